"""The wavefunction to which a Jastrow factor is fitted: one determinant, or a CASSCF state."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stoch.systems.orbitals.molecular import Orbitals


@dataclass(frozen=True)
class TrialState:
    """Doubly occupied orbitals, and a CI vector over the active orbitals that follow them."""

    coefficients: np.ndarray  # [ao, orbital]
    irreps: np.ndarray
    closed: int
    electrons: np.ndarray  # alpha and beta, in the active orbitals
    vector: np.ndarray  # [alpha string, beta string], in PySCF's order

    @staticmethod
    def of_determinant(orbitals: Orbitals) -> "TrialState":
        occupied, closed = (int(np.count_nonzero(orbitals.occupations > n)) for n in (0, 1))
        return TrialState(
            orbitals.coefficients[:, :occupied],
            orbitals.irreps[:occupied],
            closed,
            np.array([occupied - closed, 0]),
            np.ones((1, 1)),
        )

    @property
    def active(self) -> int:
        return len(self.irreps) - self.closed

    @property
    def is_determinant(self) -> bool:
        return self.vector.size == 1

    def active_densities(self) -> tuple[np.ndarray, np.ndarray]:
        """<p+ q> and <p+ r+ s q> as [p, q, r, s], summed over spin."""
        from pyscf.fci import direct_spin1  # PySCF is slow to import

        if not self.active:
            return np.zeros((0, 0)), np.zeros((0, 0, 0, 0))
        one, two = direct_spin1.make_rdm12(self.vector, self.active, tuple(self.electrons))
        return one, two

    def density(self) -> np.ndarray:
        """<p+ q> over all its orbitals."""
        matrix = 2 * np.eye(len(self.irreps))
        matrix[self.closed :, self.closed :] = self.active_densities()[0]
        return matrix

    def density_in(self, orbitals: Orbitals) -> np.ndarray:
        """<p+ q> over other orbitals, which span its own."""
        overlap = orbitals.mol.intor_symmetric("int1e_ovlp")
        turn = orbitals.coefficients.T @ overlap @ self.coefficients
        return turn @ self.density() @ turn.T

    def to_arrays(self) -> dict[str, Any]:
        return dict(vars(self))
