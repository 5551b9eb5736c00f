"""An operator as Python sees it: batches of elements and neighbours, and sparse matrices."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stoch.determinants import spin_flip
from stoch.determinants.bits import Scratch, scratch
from stoch.determinants.contract import Draws, Kernels
from stoch.determinants.table import Space, locate
from stoch.determinants.vector import Vector, summed

_BATCH = 1 << 18  # neighbours listed at a time


class Connections(NamedTuple):
    bras: np.ndarray  # their places
    kets: np.ndarray
    labels: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Operator:
    """Elements are those of H - reference_energy."""

    tables: Any  # what the kernels take as `h`
    kernels: Kernels
    reference_energy: float
    hermitian: bool
    unit: str = "Eh"
    sites: int = 0  # of a lattice
    n_orbitals: int = 0  # or sites, if the particles are electrons with spin
    closed_shell: bool = False  # whether the reference is one
    paired: bool = False  # whether spin-flip pairs are used, which needs a state of even spin

    @property
    def words(self) -> int:
        return len(self.tables.reference)

    @property
    def reference(self) -> np.ndarray:
        return self.tables.reference

    @property
    def has_triples(self) -> bool:
        return bool(self.tables.level_probabilities[2] > 0)

    @cached_property
    def _work(self) -> Scratch:
        return scratch(self.words)

    def zeroed(self) -> "Operator":
        """The same Hamiltonian, with the reference's diagonal element moved into its energy."""
        rest = float(self.diagonals(self.tables.reference[None])[0])
        tables = self.tables._replace(offset=self.tables.offset - rest)
        return replace(self, tables=tables, reference_energy=self.reference_energy + rest)

    def with_level_probabilities(self, level_probabilities: np.ndarray) -> "Operator":
        return replace(self, tables=self.tables._replace(level_probabilities=level_probabilities))

    def draw(self, draws: Draws, count: int) -> None:
        self.kernels.draw(self.tables, self._work, draws, count)
        self.fold(draws.children[:count])

    def fold(self, determinants: np.ndarray) -> np.ndarray:
        """Replace each, in place, by the one that stands for its pair; and count the members."""
        members = np.ones(len(determinants), np.uint8)
        if self.paired:
            spin_flip.fold(determinants, self.n_orbitals, self._work.copy, members)
        return members

    def folded(self, vector: Vector) -> Vector:
        """The same state, with each pair's two amplitudes added on the one that stands for it."""
        determinants = vector.determinants.copy()
        self.fold(determinants)
        return summed(determinants, vector.coefficients)

    def unfolded(self, vector: Vector) -> Vector:
        """Each pair's coefficient on both of its members."""
        if not self.paired:
            return vector
        partners = spin_flip.flipped(vector.determinants, self.n_orbitals)
        distinct = (partners != vector.determinants).any(axis=1)
        return Vector(
            np.vstack([vector.determinants, partners[distinct]]),
            np.concatenate([vector.coefficients, vector.coefficients[distinct]]),
        )

    def diagonals(self, determinants: np.ndarray) -> np.ndarray:
        out = np.empty(len(determinants))
        self.kernels.diagonals(self.tables, self._work, np.ascontiguousarray(determinants), out)
        return out

    def elements(self, bras: np.ndarray, kets: np.ndarray) -> np.ndarray:
        out = np.empty(len(bras))
        bras = np.ascontiguousarray(bras)
        kets = np.ascontiguousarray(kets)
        self.kernels.elements(self.tables, self._work, bras, kets, out)
        return out

    def neighbours(
        self, parents: np.ndarray, max_excitation: int = 3
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of neighbours, each beside its parent's place. A parent is never split."""
        parents = np.ascontiguousarray(parents)
        counts, done = np.zeros(len(parents), np.int64), 0
        out = np.empty((_BATCH, self.words), np.uint64)
        while done < len(parents):
            fit = self.kernels.neighbours(
                self.tables, self._work, parents[done:], max_excitation, out, counts[done:]
            )
            if fit == 0:
                out = np.empty((2 * counts[done], self.words), np.uint64)
                continue
            places = np.repeat(np.arange(done, done + fit), counts[done : done + fit])
            yield places, out[: len(places)]
            done += fit

    def connections(
        self, bras: np.ndarray, max_excitation: int, label: Callable[[np.ndarray], np.ndarray]
    ) -> Iterator[Connections]:
        """Batches of non-zero elements off the diagonal, for the kets whose label is not negative.

        With spin-flip pairs a ket may come twice, or be the bra; its elements then add.
        """
        members = self.fold(bras.copy())
        for places, kets in self.neighbours(bras, max_excitation):
            shared_by = self.fold(folded := kets.copy())
            kept = np.flatnonzero((labels := label(folded)) >= 0)
            values = (
                self.elements(bras[places[kept]], kets[kept])
                * members[places[kept]]
                / shared_by[kept]
            )
            kept = kept[values != 0]
            yield Connections(places[kept], folded[kept], labels[kept], values[values != 0])

    def matrix(
        self, bras: np.ndarray, space: Space, max_excitation: int = 3, dtype: type = float
    ) -> sparse.csr_array:
        """The `connections` between `bras` and a space."""
        counts = np.zeros(len(bras) + 1, np.int64)
        columns = [np.zeros(0, np.int32)]
        values: list[np.ndarray] = [np.zeros(0, dtype)]
        for found in self.connections(bras, max_excitation, lambda kets: locate(space.table, kets)):
            np.add.at(counts, found.bras + 1, 1)
            columns.append(found.labels.astype(np.int32))
            values.append(found.values.astype(dtype))
        starts = np.cumsum(counts).astype(np.int32 if counts.sum() < 2**31 else np.int64)
        joined = np.concatenate(values)
        del values
        return sparse.csr_array((joined, np.concatenate(columns), starts), (len(bras), space.size))


def whole_space(operator: Operator) -> Space:
    """Every determinant that singles and doubles can reach from the reference, which is first."""
    space, done = Space(operator.words), 0
    space.add(operator.reference[None])
    while done < space.size:
        frontier = space.table.rows[done : space.size].copy()
        done = space.size
        for _, found in operator.neighbours(frontier, 2):
            space.add(found)
    return space
