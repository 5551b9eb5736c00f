"""The walkers of all ranks, and one time step. Every method is collective."""

from collections.abc import Iterable

import numpy as np

from stoch.fciqmc import adaptive, annihilation, core, spawning, trial
from stoch.fciqmc import walkers as w
from stoch.fciqmc.routing import Post, at_least, owners
from stoch.fciqmc.settings import Settings
from stoch.fciqmc.spawning import Outbox, SharedParents
from stoch.fciqmc.tuning import Tuning
from stoch.hamiltonian.determinants import scratch
from stoch.hamiltonian.model import Model
from stoch.hamiltonian.table import locate
from stoch.runtime import random
from stoch.runtime.world import World

_ROWS_AT_ONCE = 1 << 20


class Engine:
    """It starts empty: call `populate`."""

    def __init__(self, model: Model, settings: Settings, tuning: Tuning, world: World) -> None:
        self.model, self.tuning, self.world = model, tuning, world
        self._operator = model.operator._replace(shares=tuning.shares)
        self._seed, self._work = settings.seed, scratch(model.words)
        self._threshold = int(settings.initiator * w.ONE) if settings.initiator else -1
        self._adaptive = settings.adaptive_shift if settings.initiator else 0.0
        self.walkers = w.empty(model.words, self._adaptive > 0)
        self._post = Post(world, model.words, model.words + 1)
        spawns = np.empty((0, model.words + 1), np.uint64)
        self._outbox = Outbox(spawns, np.empty(0, np.int32), np.zeros(3, np.int64))
        self._weights, self._accepted = np.empty(0, np.float32), np.empty(0, np.uint8)

    def rows(self) -> np.ndarray:
        """This rank's walkers, as `populate` takes them. Not collective."""
        return self.walkers.table.rows[self.walkers.live]

    def populate(self, space: np.ndarray, weights: np.ndarray, batches: Iterable[np.ndarray]) -> None:
        """Start afresh with a core, the trial function on its first determinants, and walkers.

        Rows may be on any rank, but all ranks must have as many batches.
        """
        model, world, words = self.model, self.world, self.model.words
        self.space, self.trial = space, weights
        self._mine = np.flatnonzero(owners(space, words, world.size) == world.rank)
        self._matrix = core.matrix(model, space, self._mine)
        self._estimator = trial.estimator(model, space, weights, world)
        self._my_trial = np.pad(weights, (0, len(space) - len(weights)))[self._mine]
        self.walkers = w.empty(words, self._adaptive > 0)
        self._admit(np.pad(space[self._mine], ((0, 0), (0, 1))), 0.0)
        self.walkers.counts[w.CORE] = len(self._mine)
        width = self.walkers.table.rows.shape[1]
        post = Post(world, words, width)
        for batch in batches:
            pieces = max(world.gather_all(len(batch))) // _ROWS_AT_ONCE + 1
            for piece in np.array_split(np.pad(batch, ((0, 0), (0, width - batch.shape[1]))), pieces):
                self._admit(arrived := post.deliver(piece), 0.0)
                if self._adaptive:
                    self.walkers.table.rows[locate(self.walkers.table, arrived), -1] = arrived[:, -1]
        self._shared = np.zeros(len(space) + w.SUMS, np.int64)
        self._parents = SharedParents(space, self._shared[: len(space)], world.rank, world.size)
        self._share(np.zeros(w.SUMS, np.int64))

    def _admit(self, rows: np.ndarray, tau: float) -> None:
        self.walkers = w.with_room(self.walkers, len(rows))
        annihilation.admit(self._operator, self._work, self.walkers, rows, tau, self._estimator)

    def _share(self, sums: np.ndarray) -> np.ndarray:
        """One reduction gives every rank the core's amplitudes and the totals of the sums."""
        self._shared[:] = 0
        self._shared[self._mine] = self.walkers.integers[: len(self._mine), self.model.words]
        self._shared[-w.SUMS :] = sums
        self.world.total_in_place(self._shared)
        self.amplitudes = self._parents.amplitudes.astype(float)
        return self._shared[-w.SUMS :]

    def _spawn(self, step: w.Step, sums: np.ndarray) -> np.ndarray:
        cursor = self._outbox.cursor
        cursor[:] = 0
        while not spawning.spawn(self._operator, self._work, self.walkers, self._parents, step, self._outbox, sums):
            old, filled = self._outbox, cursor[spawning.FILLED]
            spawns = at_least(old.spawns, cursor[spawning.WANTED] + 1000)
            self._outbox = Outbox(spawns, np.empty(len(spawns) * (self._adaptive > 0), np.int32), cursor)
            spawns[:filled], self._outbox.parents[:filled] = old.spawns[:filled], old.parents[:filled]
        return self._outbox.spawns[: cursor[spawning.FILLED]]

    def step(self, iteration: int, shift: float) -> np.ndarray:
        """c -= tau (H - shift) c. Returns sums over the walkers as they were before the step."""
        tau, sums = self.tuning.tau, np.zeros(w.SUMS, np.int64)
        stream = np.uint64(random.key(self._seed, iteration, 0))
        step = w.Step(stream, tau, shift, self.tuning.attempts, self._threshold, self._adaptive)
        spawns = self._spawn(step, sums)
        core.project(self._matrix, self.amplitudes, self.walkers, tau)
        if self._adaptive:
            self._weights = at_least(self._weights, len(spawns))
            adaptive.weigh(self._operator, self._work, spawns, shift, self._weights)
        arrived = self._post.deliver(spawns)
        if self._adaptive:
            self._accepted = at_least(self._accepted, len(arrived))
        newcomers = annihilation.merge(self.walkers, arrived, step, self._my_trial, self._accepted, sums)
        if self._adaptive:
            adaptive.tally(self.walkers, self._outbox.parents, self._weights, self._post.reply(self._accepted))
        self._admit(arrived[:newcomers], tau)
        return self._share(sums)
