"""The walkers of all ranks, and one time step. Every method is collective."""

from collections.abc import Iterable, Iterator

import numpy as np

from stoch.fciqmc import adaptive, annihilation, core, spawning, trial
from stoch.fciqmc import walkers as w
from stoch.fciqmc.routing import Post, at_least, owners
from stoch.fciqmc.settings import Settings
from stoch.fciqmc.spaces import Spaces
from stoch.fciqmc.spawning import SharedParents
from stoch.fciqmc.tuning import Tuning
from stoch.hamiltonian.model import Model
from stoch.hamiltonian.table import locate
from stoch.runtime import random
from stoch.runtime.world import World

_ROWS_AT_ONCE = 1 << 17


class Engine:
    """It starts empty: call `populate`."""

    def __init__(self, model: Model, settings: Settings, tuning: Tuning, world: World) -> None:
        self.model = model.with_shares(tuning.shares)
        self.tuning = tuning
        self.world = world
        self._seed = settings.seed
        self._threshold = int(settings.initiator * w.ONE) if settings.initiator else -1
        self._adaptive = settings.adaptive_shift if settings.initiator else 0.0
        self.walkers = w.empty(model.words, self._adaptive > 0)
        self._post = Post(world, model.words, model.words + 1)
        self._tries = spawning.tries(model.words)
        self._spawns = np.empty((1, model.words + 1), np.uint64)
        # For the adaptive shift: the row that made each spawn, and the fate of each that arrives.
        self._spawners = np.empty(1, np.int32)
        self._accepted = np.empty(0, np.uint8)

    def rows(self) -> np.ndarray:
        """This rank's walkers, holes and all, as `populate` takes them. Not collective."""
        return self.walkers.table.rows[: self.walkers.counts[w.USED]]

    def populate(self, spaces: Spaces, batches: Iterable[np.ndarray]) -> None:
        """Start afresh with these spaces and walkers.

        Rows may be on any rank, but all ranks must have as many batches.
        """
        model, world, words = self.model, self.world, self.model.words
        space, weights, tabulated = self.spaces = spaces
        self._mine = np.flatnonzero(owners(space, words, world.size) == world.rank)
        self._matrix = core.matrix(model, space, self._mine)
        self._estimator = trial.estimator(model, space, weights, tabulated, world)
        self._my_trial = np.pad(weights[tabulated:], (tabulated, len(space) - len(weights)))[
            self._mine
        ]
        self.walkers = w.empty(words, self._adaptive > 0)
        self._admit(np.pad(space[self._mine], ((0, 0), (0, 1))), 0.0)
        self.walkers.counts[w.CORE] = len(self._mine)
        width = self.walkers.table.rows.shape[1]
        post = Post(world, words, width)
        for batch in batches:
            pieces = max(world.gather_all(len(batch))) // _ROWS_AT_ONCE + 1
            for piece in np.array_split(batch, pieces):
                live = piece[piece[:, words].view(np.int64) != w.HOLE]
                self._admit(
                    arrived := post.deliver(np.pad(live, ((0, 0), (0, width - live.shape[1])))), 0.0
                )
                if self._adaptive:
                    self.walkers.table.rows[locate(self.walkers.table, arrived), -1] = arrived[
                        :, -1
                    ]
        self._shared = np.zeros(len(space) + w.SUMS, np.int64)
        self._parents = SharedParents(space, self._shared[: len(space)], world.rank, world.size)
        self._share(np.zeros(w.SUMS, np.int64))

    def _admit(self, rows: np.ndarray, tau: float) -> None:
        self.walkers = w.with_room(self.walkers, len(rows))
        annihilation.admit(self.walkers, rows, self.model.diagonals(rows), tau, self._estimator)

    def _share(self, sums: np.ndarray) -> np.ndarray:
        """One reduction gives every rank the core's amplitudes and the totals of the sums."""
        self._shared[:] = 0
        self._shared[self._mine] = self.walkers.integers[: len(self._mine), self.model.words]
        self._shared[-w.SUMS :] = sums
        self.world.total_in_place(self._shared)
        self.amplitudes = self._parents.amplitudes.astype(float)
        return self._shared[-w.SUMS :]

    def _batches(self, step: w.Step, sums: np.ndarray) -> Iterator[int]:
        for visit in (
            lambda: spawning.visit_core(self._parents, step, self._tries),
            lambda: spawning.visit(self.walkers, step, self._tries, sums),
        ):
            self._tries.cursor[:], count = 0, spawning.BATCH
            while count == spawning.BATCH:
                yield (count := visit())

    def _spawn(self, step: w.Step, sums: np.ndarray) -> np.ndarray:
        for count in self._batches(step, sums):
            if (needed := sums[w.SPAWNS] + count) > len(self._spawns):
                # In place, so that the old buffer and the new never exist side by side.
                self._spawns.resize((int(1.05 * needed), self._spawns.shape[1]), refcheck=False)
                self._spawners.resize(len(self._spawns) * (self._adaptive > 0), refcheck=False)
            self.model.draw(self._tries.draws, count)
            spawning.collect(self._tries, count, step, self._spawns, self._spawners, sums)
        return self._spawns[: sums[w.SPAWNS]]

    def step(self, iteration: int, shift: float) -> np.ndarray:
        """c -= tau (H - shift) c. Returns sums over the walkers as they were before the step."""
        tau, sums = self.tuning.tau, np.zeros(w.SUMS, np.int64)
        stream = np.uint64(random.key(self._seed, iteration, 0))
        step = w.Step(stream, tau, shift, self.tuning.attempts, self._threshold, self._adaptive)
        spawns = self._spawn(step, sums)
        core.project(self._matrix, self.amplitudes, self.walkers, tau)
        if self._adaptive:
            places, weights = adaptive.weigh(self.model, spawns, shift)
        arrived = self._post.deliver(spawns)
        if self._adaptive:
            self._accepted = at_least(self._accepted, len(arrived))
        newcomers = annihilation.merge(
            self.walkers, arrived, step, self._my_trial, self._accepted, sums
        )
        if self._adaptive:
            adaptive.tally(
                self.walkers,
                self._spawners[places],
                weights,
                self._post.reply(self._accepted)[places],
            )
        self._admit(arrived[:newcomers], tau)
        return self._share(sums)
