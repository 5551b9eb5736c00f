"""The determinants that one rank owns, with their amplitudes."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from stoch.determinants import table as tables
from stoch.determinants.table import Table
from stoch.runtime.jit import inline, signed

ONE = 1 << 24  # one walker, in the fixed point of all amplitudes and sums
HOLE = np.iinfo(np.int64).min  # the amplitude of a row that is free
_GROWTH = 1.15

# Places in `Walkers.counts`.
USED, FREE, DETERMINISTIC = range(3)
# Places in a row's floats, after its amplitude.
DIAGONAL, ESTIMATOR, TRIED, ACCEPTED = range(4)
# Places in the sums of one step.
POPULATION, NUMERATOR, DETERMINANTS, SPAWNS, BLOOMS = range(SUMS := 5)
# A spawn is a determinant and then one word: its amplitude, above these flags.
FROM_INITIATOR, FROM_DETERMINISTIC, TRIPLE, FLAG_BITS = 1, 2, 4, 3


class Walkers(NamedTuple):
    """A row holds a determinant, its amplitude and some floats. The deterministic space's rows come first."""

    table: Table
    integers: np.ndarray  # the same rows, as int64
    floats: np.ndarray  # and as float32
    free: np.ndarray  # a stack of the rows that are holes
    counts: np.ndarray

    @property
    def live(self) -> np.ndarray:
        """The numbers of the rows in use."""
        return np.flatnonzero(self.integers[: self.counts[USED], self.table.words] != HOLE)


class Step(NamedTuple):
    stream: uint64
    time_step: float
    shift: float
    attempts: float  # per walker
    initiator: int  # the threshold; -1 when every determinant is an initiator
    adaptive: float


def _around(table: Table, free: np.ndarray, counts: np.ndarray) -> Walkers:
    return Walkers(table, table.rows.view(np.int64), table.rows.view(np.float32), free, counts)


def empty(words: int, adaptive: bool) -> Walkers:
    table = tables.empty(words, words + (3 if adaptive else 2))
    return _around(table, np.zeros(len(table.rows) + 1, np.int32), np.zeros(3, np.int64))


def with_room(walkers: Walkers, more: int) -> Walkers:
    """These walkers, moved to a larger table if `more` new determinants would not fit."""
    needed = walkers.counts[USED] - walkers.counts[FREE] + more
    if needed <= len(walkers.table.rows):
        return walkers
    table = tables.enlarged(walkers.table, int(_GROWTH * needed))
    free = np.zeros(len(table.rows) + 1, np.int32)
    free[: walkers.counts[FREE]] = walkers.free[: walkers.counts[FREE]]
    return _around(table, free, walkers.counts)


@inline
def float_at(walkers: Walkers, which: int) -> uint64:
    return uint64(2 * walkers.table.words + 2 + which)


@inline
def nearest(amount: float) -> int:
    return signed(np.rint(amount))


@inline
def stiffness(time_step: float, diagonal: float) -> float:
    """The factor by which a determinant's own time step is cut, so that death cannot overshoot.

    Scaling one row of H - S leaves the stationary state as it is.
    """
    return 1.0 if time_step * diagonal <= 1.0 else 1.0 / (time_step * diagonal)


@inline
def rounded(amount: int, random: uint64) -> int:
    """An amplitude below one walker becomes a whole one or nothing, with the same mean."""
    whole = ONE if amount > 0 else -ONE
    small = whole if signed(random & uint64(ONE - 1)) < abs(amount) else 0
    return amount if abs(amount) >= ONE else small
