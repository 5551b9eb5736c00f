"""Two-body integrals g[p, q, r, s], with each distinct one stored once.

They are a symmetric matrix over the pairs pq and rs, with a block for each irrep, of which the lower
triangles are kept. For a group of order n that is 4 M^4 / n bytes, or M^4 / n if they are eightfold.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stoch.integrals.pairs import Pairs, pairs_of
from stoch.runtime.jit import inline
from stoch.runtime.world import World, task_size

_MOST_ROWS = 32  # in one task
_ROUNDING = 1e-12
_SMALL = 2e9  # bytes

Formula = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # of p, q, r, s


class Lookup(NamedTuple):
    """What a kernel needs to find an integral."""

    number: np.ndarray  # [M, M]: the number of a pair
    first: np.ndarray  # [pair]: the first pair of its irrep
    row: np.ndarray  # [pair A]: adding a pair B <= A of the same irrep gives a place in `values`
    values: np.ndarray
    spin_penalty: float

    def between(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """By the numbers of two pairs, without the spin penalty."""
        high, low = np.maximum(a, b), np.minimum(a, b)
        found = self.values.take(self.row[high] + low, mode="clip")
        return np.where(low >= self.first[high], found, 0.0)

    def at(self, p: Any, q: Any, r: Any, s: Any) -> np.ndarray:
        """For orbitals, or arrays of them that broadcast."""
        found = self.between(self.number[p, q], self.number[r, s])
        if self.spin_penalty:
            found -= self.spin_penalty * ((p == s) & (q == r))
        return found

    def transposed(self) -> "Lookup":
        """g[q, p, s, r], from the same values."""
        return self._replace(number=self.number.T.copy())


@inline
def integral(g: Lookup, p: np.uint64, q: np.uint64, r: np.uint64, s: np.uint64) -> float:
    """`Lookup.at`, for a kernel."""
    a, b = g.number[p, q], g.number[r, s]
    high, low = np.uint64(max(a, b)), min(a, b)
    value = g.values[np.uint64(g.row[high] + low)] if low >= g.first[high] else 0.0
    return value - g.spin_penalty * ((p == s) & (q == r))


def distinct_count(irreps: np.ndarray, eightfold: bool) -> int:
    sizes = np.diff(pairs_of(irreps, ordered=not eightfold).start)
    return int(np.sum(sizes * (sizes + 1) // 2))


def transformation_passes(functions: int, n_orbitals: int, group_order: int) -> int:
    """How often to go over the basis functions' integrals, so that the half-transformed ones take
    less memory than a solver's tables will."""
    half = 2 * functions * (functions + 1) * n_orbitals * (n_orbitals + 1)
    return int(np.ceil(half / max(_SMALL, 9 * n_orbitals**4 / group_order)))


@dataclass(frozen=True, eq=False)
class TwoBody:
    """Index it with four orbitals or arrays of them. Iterating gives each slab g[p]."""

    irreps: np.ndarray
    eightfold: bool  # whether g[p, q, r, s] = g[q, p, r, s], as in a Coulomb integral
    values: np.ndarray
    spin_penalty: float = 0.0  # taken from each g[p, q, q, p], which would spoil that symmetry

    @staticmethod
    def zeros(irreps: np.ndarray, eightfold: bool, world: World) -> "TwoBody":
        """Held once on each node, as are all that a `world` makes. Collective."""
        return TwoBody(irreps, eightfold, world.shared(distinct_count(irreps, eightfold)))

    @staticmethod
    def tabulated(irreps: np.ndarray, eightfold: bool, world: World, formula: Formula) -> "TwoBody":
        """From a formula, which is asked only for integrals that symmetry allows. Collective."""
        g = TwoBody.zeros(irreps, eightfold, world)
        p, q, batches = g.pairs.p, g.pairs.q, g.batches

        def store(task: int) -> None:
            irrep, batch = batches[task]
            others = slice(g.pairs.start[irrep], batch.stop)
            g.put_rows(batch, formula(p[batch, None], q[batch, None], p[others], q[others]))

        world.fill([g.values], len(batches), store)
        return g

    @staticmethod
    def of(dense: Any, irreps: np.ndarray, hermitian: bool = False) -> "TwoBody":
        """From [M, M, M, M] in memory or in an HDF5 file, a slab at a time. For one process.

        What the point group forbids is dropped, and so is any part that is odd under the exchange
        of the electrons, which is no part of the operator.
        """
        g = TwoBody.zeros(irreps, False, World())
        number, irrep, row = g.pairs.number, g.pairs.irrep, g.lookup.row
        for p in range(len(irreps)):
            slab = np.asarray(dense[p], float)
            q, r, s = np.nonzero(irrep[number[p], None, None] == irrep[number])
            a, b = number[p, q], number[r, s]
            places = row[np.maximum(a, b)] + np.minimum(a, b)
            np.add.at(g.values, places, np.where(a == b, 1.0, 0.5) * slab[q, r, s])
        return g._folded() if hermitian else g

    def _folded(self) -> "TwoBody":
        """The eightfold form, if the integrals bear it out."""
        p, q, number = self.pairs.p, self.pairs.q, self.pairs.number
        for irrep, batch in self.batches:
            others = np.arange(self.pairs.start[irrep], self.pairs.start[irrep + 1])
            swapped = self.lookup.between(number[q[batch], p[batch], None], others)
            if not np.abs(swapped - self.rows(irrep, batch)).max() <= _ROUNDING:
                return self
        return TwoBody.tabulated(self.irreps, True, World(), self.lookup.at)

    @cached_property
    def pairs(self) -> Pairs:
        return pairs_of(self.irreps, ordered=not self.eightfold)

    @cached_property
    def lookup(self) -> Lookup:
        pairs = self.pairs
        first = pairs.start[pairs.irrep]
        return Lookup(pairs.number, first, pairs.triangle_rows, self.values, self.spin_penalty)

    @property
    def batches(self) -> list[tuple[int, slice]]:
        """The rows of each task, and their irrep."""
        return self.pairs.batches(task_size(len(self.pairs.p), _MOST_ROWS))

    def __len__(self) -> int:
        return len(self.irreps)

    def __getitem__(self, orbitals: tuple[Any, ...]) -> np.ndarray:
        return self.lookup.at(*orbitals)

    def __iter__(self) -> Iterator[np.ndarray]:
        others = np.ix_(*[range(len(self))] * 3)
        return (self[p, *others] for p in range(len(self)))

    def dense(self, orbitals: np.ndarray | None = None) -> np.ndarray:
        """[n, n, n, n], over these orbitals or over all."""
        orbitals = np.arange(len(self)) if orbitals is None else orbitals
        out, others = np.empty((len(orbitals),) * 4), np.ix_(orbitals, orbitals, orbitals)
        for slab, p in zip(out, orbitals, strict=True):
            slab[...] = self[p, *others]
        return out

    def coulomb(self) -> np.ndarray:
        """g[p, p, q, q]."""
        p, q = np.indices((len(self),) * 2)
        return self[p, p, q, q]

    def exchange(self) -> np.ndarray:
        """g[p, q, q, p]."""
        p, q = np.indices((len(self),) * 2)
        return self[p, q, q, p]

    def fields(self, occupations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sums over k of occupations[k] g[p, q, k, k], and of occupations[k] g[p, k, k, q]."""
        p, q = np.indices((len(self),) * 2)
        direct, exchange = np.zeros((2, *p.shape))
        for k in np.flatnonzero(occupations):
            direct += occupations[k] * self[p, q, k, k]
            exchange += occupations[k] * self[p, k, k, q]
        return direct, exchange

    def rows(self, irrep: int, batch: slice) -> np.ndarray:
        """[pair in the batch, pair of its irrep], without the spin penalty."""
        others = np.arange(self.pairs.start[irrep], self.pairs.start[irrep + 1])
        return self.lookup.between(np.arange(batch.start, batch.stop)[:, None], others)

    def run_of(self, batch: slice) -> np.ndarray:
        """The part of `values` that these rows fill."""
        _, first, row, *_ = self.lookup
        return self.values[row[batch.start] + first[batch.start] : row[batch.stop - 1] + batch.stop]

    def put_rows(self, batch: slice, rows: np.ndarray) -> None:
        """The inverse of `rows`. It needs only the columns up to the end of the batch."""
        others = np.arange(self.lookup.first[batch.start], batch.stop)
        lower = np.arange(batch.start, batch.stop)[:, None] >= others
        self.run_of(batch)[:] = rows[:, : len(others)][lower]

    def put(self, orbitals: tuple[np.ndarray, ...], values: np.ndarray) -> None:
        """Set integrals that symmetry allows, and so their equals."""
        p, q, r, s = orbitals
        a, b = self.pairs.number[p, q], self.pairs.number[r, s]
        self.values[self.lookup.row[np.maximum(a, b)] + np.minimum(a, b)] = values

    def restricted(self, kept: np.ndarray, irreps: np.ndarray, world: World) -> "TwoBody":
        """Over the orbitals `kept`, with these labels, whose forbidden integrals are dropped."""
        number = self.pairs.number[np.ix_(kept, kept)]
        g = TwoBody.tabulated(
            irreps,
            self.eightfold,
            world,
            lambda p, q, r, s: self.lookup.between(number[p, q], number[r, s]),
        )
        return replace(g, spin_penalty=self.spin_penalty)

    def relabelled(self, irreps: np.ndarray, world: World) -> "TwoBody":
        return self.restricted(np.arange(len(self)), irreps, world)

    def minus(self, term: Formula, eightfold: bool, world: World) -> "TwoBody":
        """`eightfold` is whether the term is. Collective."""
        plain = self.lookup._replace(spin_penalty=0.0)
        g = TwoBody.tabulated(
            self.irreps,
            self.eightfold and eightfold,
            world,
            lambda *orbitals: plain.at(*orbitals) - term(*orbitals),
        )
        return replace(g, spin_penalty=self.spin_penalty)
