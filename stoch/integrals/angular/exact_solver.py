"""A solver for PySCF's CASSCF that keeps to one term, and keeps the orbitals symmetric."""

from typing import Any

import numpy as np
from pyscf.fci import cistring, direct_nosym, direct_spin1

from stoch.integrals.angular.averaging import averaged

_LIFT = 2.0  # Eh, for every other term
_SPREAD = 0.05  # Eh: the scale of the determinants' energies that make a first guess


def with_mean_densities(solver: Any, generators: np.ndarray) -> Any:
    """The same solver, whose densities are the mean over the components of a term."""
    own = type(solver)

    def make_rdm1(self: Any, *arguments: Any, **options: Any) -> np.ndarray:
        return averaged(own.make_rdm1(self, *arguments, **options), generators)

    def make_rdm12(self: Any, *arguments: Any, **options: Any) -> tuple[np.ndarray, ...]:
        return tuple(averaged(m, generators) for m in own.make_rdm12(self, *arguments, **options))

    methods = {"make_rdm1": make_rdm1, "make_rdm12": make_rdm12}
    solver.__class__ = type(own.__name__, (own,), methods)
    return solver


class TermSolver(direct_spin1.FCISolver):
    """Exact, for the states of one abelian irrep that have this value of Lz^2 or L^2."""

    def __init__(self, generators: np.ndarray, value: int, irreps: np.ndarray, irrep: int) -> None:
        super().__init__()
        self._generators, self._value = generators, value
        self._irreps, self._irrep = irreps, irrep
        self.davidson_only, self.pspace_size, self.max_cycle = True, 0, 300

    def _projected(self, vector: np.ndarray, size: int, electrons: Any) -> np.ndarray:
        """By Loewdin's product, with a factor for each other value that the space can have."""
        strings = [cistring.gen_occslst(range(size), count) for count in electrons]
        alpha, beta = (np.bitwise_xor.reduce(self._irreps[own], axis=1) for own in strings)
        vector = vector.reshape(len(alpha), -1) * (alpha[:, None] ^ beta == self._irrep)
        links = [cistring.gen_linkstr_index(range(size), count) for count in electrons]

        def turned(generator: np.ndarray, c: np.ndarray) -> np.ndarray:
            return np.asarray(direct_nosym.contract_1e(generator, c, size, electrons, links))

        momenta = np.linalg.eigvalsh(1j * self._generators[0])[::-1]
        most = round(sum(momenta[:count].sum() for count in electrons))
        total = len(self._generators) > 1
        for quantum in range(most, -1, -1):
            other = quantum * (quantum + total)
            if other != self._value and (total or (other - self._value) % 2 == 0):
                squared = -sum(turned(g, turned(g, vector)) for g in self._generators)
                vector = (squared - other * vector) / (self._value - other)
        return vector

    def contract_2e(
        self, eri: Any, vector: Any, size: int, electrons: Any, *arguments: Any, **options: Any
    ) -> Any:
        product = super().contract_2e(eri, vector, size, electrons, *arguments, **options)
        rest = np.ravel(vector) - self._projected(np.asarray(vector), size, electrons).ravel()
        return product + _LIFT * rest.reshape(product.shape)

    def get_init_guess(
        self, size: int, electrons: Any, count: int, diagonal: np.ndarray
    ) -> list[np.ndarray]:
        weights = (1 + (diagonal.ravel() - diagonal.min()) / _SPREAD) ** -4
        mixed = weights * np.random.default_rng(0).normal(size=(count + 2, len(weights)))
        guesses = [self._projected(vector, size, electrons).ravel() for vector in mixed]
        return list(np.linalg.svd(guesses, full_matrices=False)[2])
