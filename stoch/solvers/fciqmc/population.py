"""One vector of walkers, spread over the ranks, and its time step."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from stoch.determinants.routing import SpawnExchange
from stoch.determinants.table import locate
from stoch.solvers.fciqmc import adaptive, annihilation, deterministic, spawning
from stoch.solvers.fciqmc import walkers as w
from stoch.solvers.fciqmc.propagator import Propagator

_ROWS_AT_ONCE = 1 << 17
Watcher = Callable[["Population", np.ndarray], None]  # sees the spawns that arrive on this rank


def rows_of(determinants: np.ndarray, walkers: np.ndarray) -> np.ndarray:
    """The rows that put these signed numbers of walkers on these determinants."""
    amplitudes = np.rint(walkers * w.ONE).astype(np.int64)
    return np.column_stack([determinants, amplitudes.view(np.uint64)])[amplitudes != 0]


class Population:
    """Making one, and stepping it, are collective.

    Rows may come on any rank, but all ranks must give as many batches.
    """

    def __init__(
        self, propagator: Propagator, batches: Iterable[np.ndarray], number: int = 0
    ) -> None:
        self.propagator, self.number = propagator, number
        space, world = propagator.spaces.deterministic, propagator.world
        self._words = propagator.operator.words
        self.walkers = w.empty(self._words, propagator.adaptive_shift > 0)
        part = propagator.part
        own = space[part.places]
        self._admit(np.pad(own, ((0, 0), (0, 1))), 0.0)
        self.walkers.counts[w.DETERMINISTIC] = len(own)
        self._receive(batches)
        self._own = np.zeros(len(own), np.int64)  # their amplitudes at the start of the step
        self._shared = np.zeros(part.known + 1 + w.SUMS, np.int64)
        self.amplitudes = self._shared[: part.known]  # those that every rank knows
        self._known_parents = spawning.DeterministicParents(
            space[: part.known], self.amplitudes, world.rank, world.size
        )
        self._own_parents = spawning.DeterministicParents(
            own[part.own_known :], self._own[part.own_known :], 0, 1
        )
        self._share(np.zeros(w.SUMS, np.int64))

    def rows(self) -> np.ndarray:
        """This rank's walkers, holes and all, as a new population takes them."""
        return self.walkers.table.rows[: self.walkers.counts[w.USED]]

    def amplitudes_on(self, determinants: np.ndarray) -> np.ndarray:
        """In fixed point; zero for those that are empty, or that another rank owns."""
        rows = locate(self.walkers.table, determinants)
        return np.where(rows >= 0, self.walkers.integers[rows, self._words], 0)

    def step(self, iteration: int, shift: float, watchers: Iterable[Watcher] = ()) -> None:
        """c -= time_step (H - shift) c. `sums` are then those of the walkers before the step."""
        propagator, sums = self.propagator, np.zeros(w.SUMS, np.int64)
        step = propagator.rules(iteration, self.number, shift)
        spawns = self._spawn(step, sums)
        deterministic.project(propagator.part.matrix, self._operand, self.walkers, step.time_step)
        if step.adaptive:
            places, weights = adaptive.weigh(propagator.operator, spawns, shift)
        arrived = propagator.exchange.deliver(spawns)
        for watch in watchers:
            watch(self, arrived)
        accepted = np.empty(len(arrived) if step.adaptive else 0, np.uint8)
        newcomers = annihilation.merge(
            self.walkers, arrived, step, propagator.projection.from_spawns, accepted, sums
        )
        if step.adaptive:
            fates = propagator.exchange.reply(accepted)[places]
            adaptive.tally(self.walkers, propagator.spawners[places], weights, fates)
        self._admit(arrived[:newcomers], step.time_step)
        self._share(sums)

    def _receive(self, batches: Iterable[np.ndarray]) -> None:
        """Send rows to the ranks that own them, a piece at a time to bound the memory."""
        world, width = self.propagator.world, self.walkers.table.rows.shape[1]
        exchange = SpawnExchange(world, self._words, width)
        for batch in batches:
            pieces = int(world.largest(len(batch))) // _ROWS_AT_ONCE + 1
            for piece in np.array_split(batch, pieces):
                live = piece[piece[:, self._words].view(np.int64) != w.HOLE]
                arrived = exchange.deliver(np.pad(live, ((0, 0), (0, width - live.shape[1]))))
                self._admit(arrived, 0.0)
                if self.propagator.adaptive_shift:
                    table = self.walkers.table
                    table.rows[locate(table, arrived), -1] = arrived[:, -1]

    def _admit(self, rows: np.ndarray, time_step: float) -> None:
        self.walkers = w.with_room(self.walkers, len(rows))
        diagonals = self.propagator.operator.diagonals(rows)
        annihilation.admit(
            self.walkers, rows, diagonals, time_step, self.propagator.projection.table
        )

    def _share(self, sums: np.ndarray) -> None:
        """One reduction gives all ranks the heaviest amplitudes, <T|c> and the totals of the sums."""
        part, trial, own = self.propagator.part, self.propagator.own_trial, self._own
        own[:] = self.walkers.integers[: len(own), self._words]
        self._shared[:] = 0
        self._shared[part.places[: part.own_known]] = own[: part.own_known]
        self._shared[part.known] = np.rint(trial * own[: len(trial)]).astype(np.int64).sum()
        self._shared[-w.SUMS :] = sums
        self.propagator.world.total_in_place(self._shared)
        self._operand = part.operand(own, self.amplitudes)
        self.trial_overlap = int(self._shared[part.known]) / w.ONE
        self.sums: list[int] = self._shared[-w.SUMS :].tolist()

    def _batches(self, step: w.Step, sums: np.ndarray) -> Iterator[int]:
        """Fill the attempts again and again, deterministic parents first; yield each batch's size."""
        attempts = self.propagator.attempts
        for visit in (
            lambda: spawning.visit_deterministic(self._known_parents, step, attempts),
            lambda: spawning.visit_deterministic(self._own_parents, step, attempts),
            lambda: spawning.visit(self.walkers, step, attempts, sums),
        ):
            attempts.cursor[:] = 0
            count = spawning.BATCH
            while count == spawning.BATCH:
                count = visit()
                if count:
                    yield count

    def _spawn(self, step: w.Step, sums: np.ndarray) -> np.ndarray:
        """This rank's spawns for one step. Rounding and death happen on the same pass."""
        shared = self.propagator
        for count in self._batches(step, sums):
            shared.make_room(sums[w.SPAWNS] + count)
            shared.operator.draw(shared.attempts.draws, count)
            spawning.collect(shared.attempts, count, step, shared.spawns, shared.spawners, sums)
        return shared.spawns[: sums[w.SPAWNS]]
