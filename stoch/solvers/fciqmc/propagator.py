"""What all populations under one Hamiltonian share: its tables, the rules and the work space."""

import numpy as np

from stoch.determinants.operator import Operator
from stoch.determinants.routing import SpawnExchange
from stoch.runtime import random
from stoch.runtime.world import World
from stoch.solvers.fciqmc import deterministic, spawning, trial
from stoch.solvers.fciqmc.settings import Settings
from stoch.solvers.fciqmc.spaces import Spaces
from stoch.solvers.fciqmc.tuning import Tuning
from stoch.solvers.fciqmc.walkers import ONE, Step


class Propagator:
    """1 - time_step (H - shift), applied exactly within `spaces.deterministic`. Collective."""

    def __init__(
        self, operator: Operator, spaces: Spaces, settings: Settings, tuning: Tuning, world: World
    ) -> None:
        self.operator = operator.with_level_probabilities(tuning.level_probabilities)
        self.spaces, self.tuning, self.world = spaces, tuning, world
        self.adaptive_shift = settings.adaptive_shift if settings.initiator else 0.0
        self._seed = settings.seed
        self._threshold = int(settings.initiator * ONE) if settings.initiator else -1
        words = operator.words
        self.part = deterministic.Part(operator, spaces.deterministic, world)
        places = self.part.places
        self.projection = trial.projection(operator, *spaces, places, world)
        self.own_trial = spaces.trial[places[places < len(spaces.trial)]]
        self.attempts = spawning.attempts(words)
        self.exchange = SpawnExchange(world, words, words + 1)
        self.spawns = np.empty((1, words + 1), np.uint64)
        self.spawners = np.empty(1, np.int32)  # for the adaptive shift: the row behind each spawn

    def rules(self, iteration: int, population: int, shift: float) -> Step:
        """Each population has its own random stream, so replicas are independent."""
        stream = np.uint64(random.key(self._seed, iteration, population))
        time_step, attempts, _ = self.tuning
        return Step(stream, time_step, shift, attempts, self._threshold, self.adaptive_shift)

    def make_room(self, spawns: int) -> None:
        # In place, so that the old buffer and the new never exist side by side.
        if spawns > len(self.spawns):
            self.spawns.resize((int(1.05 * spawns), self.spawns.shape[1]), refcheck=False)
            if self.adaptive_shift:
                self.spawners.resize(len(self.spawns), refcheck=False)
