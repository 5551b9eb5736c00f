"""A mean field's Hamiltonian in its orbitals, with the work dealt out over the ranks.

The tasks depend on the basis alone, so the bits do not depend on who ran them.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf import lib, scf
from pyscf.gto import moleintor
from threadpoolctl import threadpool_limits

from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.reference import irrep_of, lowest_determinant
from stoch.integrals.two_body import TwoBody, transformation_passes
from stoch.runtime.world import World, task_size
from stoch.systems.mean_fields.ao_hamiltonian import AOHamiltonian
from stoch.systems.orbitals.molecular import Orbitals

_ROWS = 16  # that are transformed at once
Rows = Iterator[tuple[np.ndarray, np.ndarray]]  # the numbers of some pairs ij, and their (ij|kl)


def _triangle(count: Any) -> Any:
    return count * (count + 1) // 2


class _Direct:
    """(ij|kl) over the basis functions, made when they are needed. A task is a pair of shells."""

    def __init__(self, mol: Any) -> None:
        self._name = "int2e_cart" if mol.cart else "int2e_sph"
        self._tables = mol._atm, mol._bas, mol._env
        self._optimiser = moleintor.make_cintopt(*self._tables, self._name)
        self._first, self._shells = mol.ao_loc_nr(), mol.nbas
        self.tasks = np.transpose(np.tril_indices(mol.nbas))[::-1].tolist()

    def rows(self, task: int) -> Rows:
        (a, b), first = self.tasks[task], self._first
        which = (a, a + 1, b, b + 1, 0, self._shells, 0, self._shells)
        block = moleintor.getints4c(
            self._name, *self._tables, which, aosym="s2kl", cintopt=self._optimiser
        )
        for i in range(first[a], first[a + 1]):
            j = np.arange(first[b], min(first[b + 1], i + 1))
            yield _triangle(i) + j, block[i - first[a], : len(j)]


class _Stored:
    """The same, from a mean field's own integrals."""

    def __init__(self, packed: np.ndarray, functions: int) -> None:
        self._packed, count = packed, _triangle(functions)
        self.tasks = np.array_split(np.arange(count), count // task_size(count, _ROWS))

    def rows(self, task: int) -> Rows:
        numbers = self.tasks[task]
        yield numbers, np.array([lib.unpack_row(self._packed, n) for n in numbers.tolist()])


def _over_orbitals(rows: np.ndarray, c: np.ndarray, p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """From [n, kl] over pairs of basis functions to [n, pq] over these pairs of orbitals."""
    return (c.T @ lib.unpack_tril(np.ascontiguousarray(rows)) @ c)[:, p, q]


def _transform(
    source: _Direct | _Stored, c: np.ndarray, g: TwoBody, batches: list[tuple[int, slice]],
    world: World,
) -> None:  # fmt: skip
    """One pass over the source, which fills in these consecutive rows of g."""
    p, q = g.pairs.p, g.pairs.q
    span = slice(batches[0][1].start, batches[-1][1].stop)
    half = world.shared((_triangle(len(c)), span.stop - span.start))  # (ij|pq)

    def first_half(task: int) -> None:
        for numbers, rows in source.rows(task):
            half[numbers] = _over_orbitals(rows, c, p[span], q[span])

    def second_half(task: int) -> None:
        irrep, batch = batches[task]
        columns = half[:, batch.start - span.start : batch.stop - span.start]
        others = g.pairs.of_irrep(irrep)
        g.put_rows(batch, _over_orbitals(columns.T, c, p[others], q[others]))

    world.fill([half], len(source.tasks), first_half)
    world.fill([g.run_of(span)], len(batches), second_half)
    world.release(half)


def _two_body(
    source: _Direct | _Stored, c: np.ndarray, irreps: np.ndarray, world: World
) -> TwoBody:
    g = TwoBody.zeros(irreps, True, world)
    batches = g.batches
    passes = transformation_passes(len(c), len(irreps), len(np.unique(g.pairs.irrep)))
    step = -(-len(batches) // passes)
    for first in range(0, len(batches), step):
        _transform(source, c, g, batches[first : first + step], world)
    return g


def coulomb_hamiltonian(
    orbitals: Orbitals, irrep: int | None, world: World, count: int | None = None
) -> Hamiltonian:
    """Over the first `count` orbitals, or all. Collective.

    The SCF determinant is the reference if it has this irrep.
    """
    mol, c = orbitals.mol, np.ascontiguousarray(orbitals.coefficients[:, :count])
    irreps, occupations = (
        np.asarray(orbitals.irreps[:count], np.int64),
        orbitals.occupations[:count],
    )
    stored = []  # the mean field's own integrals, which only rank 0 has

    def one_electron() -> tuple[float, np.ndarray, bool]:
        # One thread sums in one order, however many ranks there are.
        with threadpool_limits(1):
            terms = AOHamiltonian.of(orbitals.mean_field or scf.RHF(mol))
            h = c.T @ terms.core @ c * (irreps[:, None] == irreps)
        stored.append(terms.eri)
        return terms.constant, (h + h.T) / 2, terms.eri is not None

    constant, one_body, has_own = world.on_root(one_electron)
    if has_own:
        packed = world.share(stored.pop() if stored else None)
        two_body = _two_body(_Stored(packed, len(c)), c, irreps, world)
        world.release(packed)
    else:
        two_body = _two_body(_Direct(mol), c, irreps, world)
    reference = np.array([occupations > 0, occupations > 1])
    if irrep is not None and irrep != irrep_of(reference, irreps):
        electrons = tuple(reference.sum(axis=1))
        reference = world.on_root(
            lambda: lowest_determinant(
                one_body, two_body, irreps, electrons, irrep, orbitals.frozen
            )
        )
    return Hamiltonian(constant, one_body, two_body, None, irreps, reference, True)
