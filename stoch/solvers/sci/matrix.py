"""H among a growing list of determinants, up to double excitations, spread over the ranks.

Only the elements left of the diagonal are found, so a new determinant adds a row and changes no
other. With spin-flip pairs a basis function is the normalised sum of a pair's members.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import uint64

from stoch.determinants.operator import Operator
from stoch.determinants.routing import owners
from stoch.determinants.spin_flip import flipped
from stoch.determinants.table import Space, locate, space_of
from stoch.determinants.vector import Vector
from stoch.runtime.algebra import SpreadAlgebra
from stoch.runtime.intrinsics import popcount
from stoch.runtime.jit import LEAN, kernel, lean_kernel, signed
from stoch.runtime.polling import Poll, never, polled
from stoch.runtime.world import World
from stoch.solvers.sci.links import Links, links
from stoch.solvers.sci.tile import Tile

_NEGLIGIBLE = 1e-9
# Products are added as integers, so that their sum does not depend on who holds which row.
_FIXED_POINT = 2.0**48


class _Rows(NamedTuple):
    rows: np.ndarray
    starts: np.ndarray
    columns: np.ndarray
    lower: np.ndarray  # H[row, column]
    upper: np.ndarray  # H[column, row]; the same array if H is Hermitian


@lean_kernel
def _gather(found: Links, determinants: np.ndarray, bras: np.ndarray, kets: np.ndarray) -> None:
    start = 0
    for k in range(len(found.bras)):
        for word in range(determinants.shape[1]):
            for n in range(start, found.ends[k]):
                bras[uint64(n), word] = determinants[uint64(found.bras[k]), word]
                kets[uint64(n), word] = determinants[uint64(found.kets[uint64(n)]), word]
        start = found.ends[k]


@lean_kernel
def _drop_beyond_doubles(bras: np.ndarray, kets: np.ndarray, values: np.ndarray) -> None:
    """Zero the elements between determinants that differ by more than two moves."""
    for n in range(len(values)):
        changes = 0
        for word in range(bras.shape[1]):
            changes += popcount(bras[n, word] ^ kets[n, word])
        if changes > 4:
            values[n] = 0.0


@lean_kernel
def _compress(
    found: Links,
    numbers: np.ndarray,
    roots: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    out: _Rows,
) -> None:
    """`roots` are the square roots of the numbers of members."""
    count = start = 0
    for k in range(len(found.bras)):
        for n in range(start, found.ends[k]):
            column = numbers[uint64(found.kets[uint64(n)])]
            scale = roots[uint64(found.bras[k])] / roots[uint64(column)]
            out.columns[uint64(count)] = column
            out.lower[uint64(count)] = scale * lower[uint64(n)]
            out.upper[uint64(count)] = scale * upper[uint64(n)]
            count += abs(lower[uint64(n)]) + abs(upper[uint64(n)]) > _NEGLIGIBLE
        start = found.ends[k]
        out.starts[k + 1] = count


@kernel(**LEAN)
def _multiply(block: _Rows, vector: np.ndarray, out: np.ndarray) -> None:
    """`vector` is already in the units of the fixed point."""
    for k in range(len(block.rows)):
        own, total = vector[block.rows[k]], 0
        for n in range(block.starts[k], block.starts[k + 1]):
            column = block.columns[n]
            total += signed(block.lower[n] * vector[column])
            out[column] += signed(block.upper[n] * own)
        out[block.rows[k]] += total


class Matrix:
    """A rank owns the determinants that hash to it, and their part of every vector.

    It stores the elements of its `Tile`. All is collective.
    """

    def __init__(self, operator: Operator, world: World) -> None:
        self.operator, self.world = operator, world
        self.algebra = SpreadAlgebra(world)
        self.space = Space(operator.words)
        self.determinants = self.space.determinants
        self.ends: list[int] = []  # the number of this rank's determinants after each `add`
        self.diagonal = np.zeros(0)
        self.roots = np.zeros(0)  # the square root of the number of members
        self.size = self.elements = 0  # on all ranks together
        self._tile = Tile(operator, world)
        self._blocks: list[_Rows] = []

    def __len__(self) -> int:
        return self.space.size

    def add(self, determinants: np.ndarray, poll: Poll = never) -> None:
        """Each rank keeps, in their order, those of its list that it owns.

        If `poll` raises an exception, the matrix is of no further use.
        """
        operator, world, first = self.operator, self.world, len(self)
        determinants = determinants.copy()
        operator.fold(determinants)
        self.space.add(determinants[owners(determinants, operator.words, world.size) == world.rank])
        self.determinants = self.space.determinants
        self.ends = [*self.ends, len(self)]
        new = self.determinants[first:].copy()
        members = operator.fold(new)
        diagonal = operator.diagonals(new)
        if operator.paired:
            partners = flipped(new, operator.n_orbitals)
            coupled = np.flatnonzero(np.bitwise_count(new ^ partners).sum(axis=1) == 4)
            diagonal[coupled] += operator.elements(new[coupled], partners[coupled])
        self.diagonal = np.concatenate([self.diagonal, diagonal])
        self.roots = np.concatenate([self.roots, np.sqrt(members, dtype=float)])
        held = len(self._tile.determinants)
        self._tile.add(new, first)
        self._blocks += polled(self._new_rows(held), poll, world)
        stored = sum(len(block.columns) for block in self._blocks)
        self.size, self.elements = world.total(np.array([len(self), stored])).tolist()

    def _new_rows(self, first: int) -> Iterator[_Rows]:
        """Those of the tile's determinants from this place on."""
        operator, tile, held = self.operator, self._tile, self._tile.determinants
        bras = (first + tile.bras(held[first:])).astype(np.int32)
        if not len(bras):
            return
        roots = np.sqrt(operator.fold(held), dtype=float)
        every, numbers = operator.unfolded(Vector(held, np.arange(len(held), dtype=np.uint32)))
        if operator.sites:
            batches = self._hops(bras, tile.kets(every))
        else:
            batches = links(every, numbers, bras, tile.kets(every), operator.n_orbitals)
        for found in batches:
            yield self._rows(found, every, numbers, roots)

    def _hops(self, rows: np.ndarray, kets: np.ndarray) -> Iterator[Links]:
        """On a lattice the neighbours are few, and are simply looked up."""
        held = self._tile.determinants
        table, numbers = space_of(held[kets]).table, np.append(kets, len(held))
        for places, neighbours in self.operator.neighbours(held[rows], 2):
            columns = numbers[locate(table, neighbours)]  # one that is missing comes after all
            kept = columns < rows[places]
            bras, counts = np.unique(rows[places[kept]], return_counts=True)
            yield Links(bras, np.cumsum(counts), columns[kept].astype(np.int32))

    def _rows(
        self, found: Links, every: np.ndarray, numbers: np.ndarray, roots: np.ndarray
    ) -> _Rows:
        operator, count = self.operator, len(found.kets)
        bras, kets = np.empty((2, count, operator.words), uint64)
        _gather(found, every, bras, kets)
        lower = operator.elements(bras, kets)
        upper = lower if operator.hermitian else operator.elements(kets, bras)
        if operator.has_triples:
            _drop_beyond_doubles(bras, kets, lower)
            _drop_beyond_doubles(bras, kets, upper)
        starts = np.zeros(len(found.bras) + 1, uint64)
        room = _Rows(
            found.bras.copy(), starts, np.empty(count, np.uint32), *np.empty((2, count), np.float32)
        )
        _compress(found, numbers, roots, lower, upper, room)
        kept = slice(int(starts[-1]))
        lower = room.lower[kept].copy()
        upper = lower if operator.hermitian else room.upper[kept].copy()
        return _Rows(room.rows, starts, room.columns[kept].copy(), lower, upper)

    def times(self, vector: np.ndarray, transposed: bool = False) -> np.ndarray:
        """H - reference_energy, acting on a vector whose norm is about one."""
        scaled = self._tile.fetch(vector * _FIXED_POINT)
        sums, out = np.zeros(len(scaled), np.int64), np.zeros(len(self), np.int64)
        for block in self._blocks:
            if transposed:
                block = block._replace(lower=block.upper, upper=block.lower)
            _multiply(block, scaled, sums)
        self._tile.add_back(sums, out)
        return self.diagonal * vector + out / _FIXED_POINT

    def vector(self, coefficients: np.ndarray) -> Vector:
        """This rank's part of the same state, over plain determinants."""
        return self.operator.unfolded(Vector(self.determinants, coefficients / self.roots))

    def coefficients(self, vector: Vector) -> np.ndarray:
        """Of a whole vector, on this rank's determinants."""
        return self.operator.folded(vector).on(self.determinants) / self.roots
