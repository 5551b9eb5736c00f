"""What a Hamiltonian adds to point nuclei, as a potential that can be sampled in real space."""

from typing import Any, NamedTuple

import numpy as np
from pyscf import gto, scf
from scipy.special import erf

from stoch.systems.mean_fields.ao_hamiltonian import AOHamiltonian


class ExternalPotential(NamedTuple):
    """constant + sum over electrons of [field . r - sum_A q_A erf(sqrt(zeta_A) r_A) / r_A]"""

    constant: float  # beyond the nuclei's repulsion
    field: np.ndarray  # [3]
    charges: np.ndarray  # [n, 5]: x, y, z, q and zeta, which is infinite for a point

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        """[chain], from positions[electron, chain, 3]."""
        total = self.constant + positions.sum(axis=0) @ self.field
        for *centre, charge, zeta in self.charges:
            r = np.linalg.norm(positions - centre, axis=2)
            total -= charge * (erf(np.sqrt(zeta) * r) / r).sum(axis=0)
        return np.asarray(total)

    def to_array(self) -> np.ndarray:
        return np.concatenate(([self.constant], self.field, self.charges.ravel()))

    @staticmethod
    def from_array(array: np.ndarray) -> "ExternalPotential":
        return ExternalPotential(array[0], array[1:4], array[4:].reshape(-1, 5))


def local_form(mf: Any, hamiltonian: AOHamiltonian) -> ExternalPotential | str:
    """The potential; or, if the Hamiltonian has no such form, the name of the term that lacks it.

    Charges are read from the mean field. A uniform field is recognised by its integrals.
    """
    mol = hamiltonian.mol
    if not hamiltonian.repels_by_coulombs_law():
        return "two-electron integrals of your own"
    if getattr(mf, "with_x2c", None):
        return "X2C"
    charges, known = _finite_nuclei(mol), scf.hf.get_hcore(mol)
    if (outside := getattr(mf, "mm_mol", None)) is not None:
        from pyscf import qmmm

        gaussian = outside.charge_model == "gaussian"
        zetas = outside.get_zetas() if gaussian else np.full(outside.natm, np.inf)
        charges += np.column_stack([outside.atom_coords(), outside.atom_charges(), zetas]).tolist()
        known = qmmm.itrf.qmmm_for_scf(scf.hf.RHF(mol), outside).get_hcore()
    operators = np.array([mol.intor_symmetric("int1e_ovlp"), *mol.intor_symmetric("int1e_r")])
    rest = (hamiltonian.core - known).ravel()
    weights = np.linalg.lstsq(operators.reshape(4, -1).T, rest, rcond=1e-10)[0]
    if np.abs(weights @ operators.reshape(4, -1) - rest).max() > 1e-9:
        return "a one-electron term, such as X2C, that is not a uniform field or QM/MM charges"
    constant = hamiltonian.constant - mol.energy_nuc() + weights[0] * mol.nelectron
    return ExternalPotential(constant, weights[1:], np.reshape(charges, (-1, 5)))


def _finite_nuclei(mol: Any) -> list[list[float]]:
    """A Gaussian charge for each, and the opposite of the point that it replaces."""
    rows = []
    for atom, centre, charge in zip(mol._atm, mol.atom_coords(), mol.atom_charges(), strict=True):
        if atom[gto.NUC_MOD_OF] == gto.NUC_GAUSS and (zeta := mol._env[atom[gto.PTR_ZETA]]):
            rows += [[*centre, charge, zeta], [*centre, -charge, np.inf]]
    return rows
