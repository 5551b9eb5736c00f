"""A rank's part of the matrix of a selected space, and the amplitudes that it needs.

The ranks form a grid. A bra's alpha string chooses the row of the grid, and a ket's beta string the
column. So of N determinants, a rank among P meets a few times N / sqrt(P).
"""

from math import isqrt

import numpy as np

from stoch.determinants.operator import Operator
from stoch.determinants.routing import owners
from stoch.determinants.spin_flip import flipped, strings_of
from stoch.runtime.world import World

_IDLE = 1 / 16  # the share of the ranks that may be left off the grid, to make it squarer


def grid(ranks: int) -> tuple[int, int]:
    """Its rows and columns."""
    columns = max(n for n in range(1, isqrt(ranks) + 1) if ranks % n <= _IDLE * ranks)
    return ranks // columns, columns


def share_held(ranks: int) -> float:
    """Of all determinants, on average. A spin-flip pair is two kets."""
    rows, columns = grid(ranks)
    return 1 - (1 - 1 / rows) * (1 - 1 / columns) ** 2


def lines(operator: Operator, determinants: np.ndarray, spin: int, count: int) -> np.ndarray:
    """Which of `count` rows or columns each one's string of this spin belongs to."""
    if count > 1 and not operator.sites:
        determinants = strings_of(determinants, operator.n_orbitals, spin)
    return owners(determinants, operator.words, count).astype(np.int32)


class _Traffic:
    """Places in an array, grouped by the rank that each is sent to or comes from."""

    def __init__(self, ranks: int) -> None:
        self.places, self.counts = np.zeros(0, np.int32), np.zeros(ranks, np.int64)

    def extend(self, places: np.ndarray, counts: np.ndarray) -> None:
        self.places = np.insert(self.places, np.repeat(np.cumsum(self.counts), counts), places)
        self.counts = self.counts + counts


class Tile:
    """It holds copies of some determinants, which all ranks keep in the same relative order."""

    def __init__(self, operator: Operator, world: World) -> None:
        self._operator, self._world = operator, world
        self._rows, self._columns = grid(world.size)
        # Shuffled, or the tiles of a busy row would fill the memory of one node.
        self._tiles = np.random.default_rng(0).permutation(world.size).tolist()
        self._row, self._column = divmod(self._tiles[world.rank], self._columns)
        self._owned, self._held = _Traffic(world.size), _Traffic(world.size)
        self.determinants = np.zeros((0, operator.words), np.uint64)

    def bras(self, determinants: np.ndarray) -> np.ndarray:
        """The places of those in this rank's row."""
        return np.flatnonzero(lines(self._operator, determinants, 0, self._rows) == self._row)

    def kets(self, determinants: np.ndarray) -> np.ndarray:
        """The places of those in this rank's column."""
        return np.flatnonzero(lines(self._operator, determinants, 1, self._columns) == self._column)

    def wanted(self, new: np.ndarray) -> list[np.ndarray]:
        """For each rank, the places of those that it needs."""
        rows = _grouped(lines(self._operator, new, 0, self._rows), self._rows)
        columns = _grouped(lines(self._operator, new, 1, self._columns), self._columns)
        if self._operator.paired and self._columns > 1:
            partners = _grouped(lines(self._operator, new, 0, self._columns), self._columns)
            columns = [_union(*pair) for pair in zip(columns, partners, strict=True)]
        wanted = [_union(row, column) for row in rows for column in columns]
        return [wanted[n] if n < len(wanted) else np.zeros(0, int) for n in self._tiles]

    def add(self, new: np.ndarray, first: int) -> None:
        """Collective. `new` are this rank's own determinants, from the place `first` on."""
        operator, world, wanted = self._operator, self._world, self.wanted(new)
        places, sent = np.concatenate(wanted), np.array([len(part) for part in wanted], np.int64)
        world.exchange_counts(sent, received := np.empty_like(sent))
        arrived = world.exchanged(new[places], sent, received)
        # By alpha string, which is the order in which the links are found.
        order = np.lexsort((arrived if operator.sites else flipped(arrived, operator.n_orbitals)).T)
        sorted_places = np.empty_like(order)
        sorted_places[order] = len(self.determinants) + np.arange(len(order))
        self._owned.extend(first + places, sent)
        self._held.extend(sorted_places, received)
        self.determinants = np.vstack([self.determinants, arrived[order]])

    def fetch(self, vector: np.ndarray) -> np.ndarray:
        """Collective: from values on each rank's own determinants, those on the tile's."""
        owned, held, values = self._owned, self._held, np.empty(len(self.determinants))
        values[held.places] = self._world.exchanged(vector[owned.places], owned.counts, held.counts)
        return values

    def add_back(self, sums: np.ndarray, out: np.ndarray) -> None:
        """Collective: add integers on the tile's determinants to those on their owners."""
        owned, held = self._owned, self._held
        arrived = self._world.exchanged(sums[held.places], held.counts, owned.counts)
        np.add.at(out, owned.places, arrived)


def _grouped(labels: np.ndarray, count: int) -> list[np.ndarray]:
    """The places of each label, rising."""
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends[:-1])


def _union(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of two rising lists, which a stable sort merges in one pass."""
    both = np.sort(np.concatenate([first, second]), kind="stable")
    return both[np.diff(both, prepend=-1) > 0]
