"""The Hamiltonian that a PySCF object stands for, over its basis functions.

Every method takes its terms from here, and never from the molecule, which knows nothing of point
charges, fields, X2C or a model's integrals.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import ao2mo, scf

from stoch.systems.mean_fields import dispersion

_NOISE = 1e-8  # Eh, in one integral
_SLIGHTLY_OFF = 1e-3  # Eh: the most that a rounded geometry puts into a forbidden integral


def scf_of(source: Any) -> Any:
    """A mean field itself, or the one that a CAS object was built on."""
    return source._scf if hasattr(source, "ncas") else source


def core_of(source: Any) -> np.ndarray:
    """Its `get_hcore`, called as PySCF calls it."""
    return np.asarray(source.get_hcore(*([] if hasattr(source, "ncas") else [source.mol])))


@dataclass(frozen=True)
class AOHamiltonian:
    mol: Any
    constant: float
    core: np.ndarray
    eri: np.ndarray | None  # packed eightfold; None for the molecule's, made as needed

    @staticmethod
    def of(source: Any) -> "AOHamiltonian":
        """From a mean field or a CAS object."""
        core = core_of(source)
        if (eri := scf_of(source)._eri) is not None:
            eri = ao2mo.restore(8, np.ascontiguousarray(eri, float), len(core))
        return AOHamiltonian(source.mol, dispersion.constant_of(source), core, eri)

    def coulomb_and_exchange(self, densities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """J and K of one symmetric density matrix, or of a stack of them."""
        if self.eri is None:
            found = scf.hf.SCF(self.mol).get_jk(self.mol, densities)
        else:
            found = scf.hf.dot_eri_dm(self.eri, densities, hermi=1)
        return found[0], found[1]

    def potential(self, density: np.ndarray) -> np.ndarray:
        """J - K / 2, of a density that is shared equally between the spins."""
        coulomb, exchange = self.coulomb_and_exchange(density)
        return coulomb - exchange / 2

    def transformed(self, *orbitals: np.ndarray) -> np.ndarray:
        """(pq|rs) over four sets of orbitals, packed as by PySCF's `ao2mo.general`."""
        return np.asarray(ao2mo.general(self.mol if self.eri is None else self.eri, orbitals))

    def mean_field(self, overlap: np.ndarray) -> Any:
        """A plain RHF or ROHF with these terms, for PySCF's own methods to start from."""
        mf = scf.RHF(self.mol)
        mf.verbose, mf.chkfile, mf._eri = 0, None, self.eri
        mf.get_hcore = lambda *_: self.core
        mf.get_ovlp = lambda *_: overlap
        mf.energy_nuc = lambda *_: self.constant
        return mf

    def repels_by_coulombs_law(self) -> bool:
        """Whether the two-electron integrals are those of 1/r12 over the molecule's basis."""
        if self.mol.omega or self.mol.nao_nr() != len(self.core):
            return False
        if self.eri is None:
            return True
        probe = _random_symmetric(len(self.core))
        theirs = self.coulomb_and_exchange(probe)[0]
        ours = scf.hf.get_jk(self.mol, probe, with_k=False)[0]
        return bool(np.abs(theirs - ours).max() < _NOISE * len(probe))

    def keeps_symmetry(self, coefficients: np.ndarray, irreps: np.ndarray) -> bool:
        """Whether every integral vanishes that these orbitals' labels forbid."""
        product = irreps[:, None] ^ irreps

        def forbidden(matrix: np.ndarray, irrep: int = 0) -> float:
            return float(np.abs(coefficients.T @ matrix @ coefficients * (product != irrep)).max())

        # PySCF accepts a geometry that is slightly off, and so do we.
        noise = _NOISE + min(2 * forbidden(self.mol.intor_symmetric("int1e_nuc")), _SLIGHTLY_OFF)
        if forbidden(self.core) > noise:
            return False
        if self.eri is None:
            return True
        # A density of one irrep has a Coulomb potential of that irrep alone.
        probe = _random_symmetric(len(irreps))
        for irrep in np.unique(product):
            density = coefficients @ (probe * (product == irrep)) @ coefficients.T
            coulomb = scf.hf.dot_eri_dm(self.eri, density, hermi=1, with_k=False)[0]
            if forbidden(coulomb, irrep) > noise * len(irreps):
                return False
        return True


def _random_symmetric(size: int) -> np.ndarray:
    matrix = np.random.default_rng(0).normal(size=(size, size))
    return (matrix + matrix.T) / 2
