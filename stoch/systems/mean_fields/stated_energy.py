"""The guard: our determinant must have the energy that the source of its orbitals states."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscf import scf

from stoch.runtime.errors import InputError
from stoch.runtime.notes import Noted
from stoch.systems.mean_fields import dispersion
from stoch.systems.mean_fields.ao_hamiltonian import AOHamiltonian

_SAME_ENERGY = 1e-6  # Eh
_FITTING_ERROR = 1e-4  # Eh for each electron, that density fitting may cost
_STATIONARY = 2e-3  # Eh; allows for a loose threshold, fitted integrals and rounded coefficients
UNCONVERGED = "mf is not converged; its orbitals were used as they are"
_CHANGED = (
    "mf.e_tot is {stated:.6f} Eh, but its orbitals give {found:.6f} with its get_hcore, energy_nuc "
    "and integrals, which are what was used: it was changed after it was run, or it has another "
    "term, which is left out"
)
_LEFT_OUT = (
    "Any relativistic term, point charge, field or solvent is not in the file, and was left out; "
    "to keep it, pass the mean field to stoch.run as mf"
)


@dataclass(frozen=True)
class Determinant:
    """Whole occupations of orbitals, and the potentials of their repulsion."""

    coefficients: np.ndarray
    occupations: np.ndarray
    densities: np.ndarray  # [spin, ao, ao]
    potentials: np.ndarray  # [spin, ao, ao]: J of both spins, less K of this one

    @staticmethod
    def of(hamiltonian: AOHamiltonian, c: np.ndarray, occupations: np.ndarray) -> "Determinant":
        densities = np.array([(c * (occupations > spin)) @ c.T for spin in (0, 1)])
        coulomb, exchange = hamiltonian.coulomb_and_exchange(densities)
        return Determinant(c, occupations, densities, coulomb.sum(axis=0) - exchange)

    def energy(self, hamiltonian: AOHamiltonian) -> float:
        electronic = np.vdot(self.densities, hamiltonian.core + self.potentials / 2)
        return float(hamiltonian.constant + electronic)

    def fock(self, hamiltonian: AOHamiltonian) -> np.ndarray:
        """Averaged over the spins."""
        return np.asarray(hamiltonian.core + self.potentials.mean(axis=0))

    def gradient(self, hamiltonian: AOHamiltonian) -> float:
        """The largest Fock element between two occupations, which Hartree-Fock makes zero."""
        c, total = self.coefficients, np.zeros((len(self.occupations),) * 2)
        for spin, potential in enumerate(self.potentials):
            occupied = self.occupations > spin
            total += c.T @ (hamiltonian.core + potential) @ c * np.outer(occupied, ~occupied)
        return float(np.abs(total).max())


def check_mean_field(mf: Any, hamiltonian: AOHamiltonian, determinant: Determinant) -> list[str]:
    """Warnings about a user's mean field; or a refusal, if its energy has a term that we lack."""
    warnings = []
    if not mf.converged:
        warnings.append(UNCONVERGED)
    ours, corrections = determinant.energy(hamiltonian), dispersion.in_energy(mf)
    warnings += dispersion.left_out(corrections)
    if abs(ours + corrections - mf.e_tot) < _SAME_ENERGY:
        constrained = mf.mol.symmetry and not hamiltonian.mol.symmetry
        gradient = determinant.gradient(hamiltonian)
        if mf.converged and not constrained and gradient > _STATIONARY:
            warnings.append(
                f"mf's orbitals do not make its energy stationary (the gradient is {gradient:.0e} "
                "Eh): it is loosely converged, or has a term in get_fock alone, which is left out"
            )
        return warnings
    scratch = mf.copy()  # PySCF's energies leave traces on the object
    scratch.scf_summary = dict(mf.scf_summary)
    open_shell = isinstance(mf, scf.rohf.ROHF)
    density = determinant.densities if open_shell else determinant.densities.sum(axis=0)
    whole = np.array_equal(np.sort(mf.mo_occ)[::-1], determinant.occupations)
    if isinstance(mf, scf.hf.KohnShamDFT):
        theirs = _kohn_sham_energy(scratch, hamiltonian, density) + corrections
    else:
        theirs = float(scratch.energy_tot(density))
        if open_shell or not mf.mol.spin:  # or else its formula is not that of our determinant
            warnings += _excused(mf, theirs - corrections - ours)
    if whole and mf.converged and not abs(theirs - mf.e_tot) < 10 * _SAME_ENERGY:
        warnings.append(_CHANGED.format(stated=mf.e_tot, found=theirs))
    return warnings


def check_cas(cas: Any, ours: float) -> list[str]:
    """Warnings about a CAS object, whose density matrices have the energy `ours`."""
    warnings = [] if np.all(cas.converged) else [UNCONVERGED]
    corrections = dispersion.in_energy(cas)
    warnings += dispersion.left_out(corrections)
    fitted = getattr(cas, "with_df", None) or getattr(cas._scf, "with_df", None)
    tolerance = _FITTING_ERROR * cas.mol.nelectron if fitted else 10 * _SAME_ENERGY
    if not abs(ours + corrections - cas.e_tot) < tolerance:
        warnings.append(_CHANGED.format(stated=cas.e_tot, found=ours))
    return warnings


def _kohn_sham_energy(mf: Any, hamiltonian: AOHamiltonian, density: np.ndarray) -> float:
    """With the user's functional and grid, but nothing that they may have added to the class."""
    from pyscf import dft

    potential = (dft.uks if density.ndim == 3 else dft.rks).get_veff(mf, mf.mol, density)
    one_body = np.sum(density * hamiltonian.core)
    return float(hamiltonian.constant + one_body + potential.ecoul + potential.exc)


def _excused(mf: Any, excess: float) -> list[str]:
    """Only fitted integrals excuse a Hartree-Fock energy that exceeds ours for the same density."""
    if abs(excess) < _SAME_ENERGY:
        return []
    if not getattr(mf, "with_df", None):
        raise InputError(
            f"mf ({type(mf).__name__}) has a term of {excess:.6f} Eh that is not in its get_hcore, "
            "energy_nuc or _eri, such as a changed get_veff, get_jk or energy_elec; put it in one "
            "of those three, since no other can be honoured"
        )
    if abs(excess) < _FITTING_ERROR * mf.mol.nelectron:
        return []
    return [
        f"mf's density fitting changes its energy by {excess:.6f} Eh; exact integrals were used"
    ]


def identify(
    mf: Any, plain: AOHamiltonian, determinant: Determinant, whole: bool
) -> Noted[AOHamiltonian]:
    """The Hamiltonian behind the orbitals of a file, which holds none, and what is in doubt.

    Unless their occupations were `whole`, our determinant is not the file's state.
    """
    name, stated = mf.file_name, mf.e_tot
    found = _best_fit(plain, determinant, stated) if whole else plain
    warnings = []
    if found is not plain:
        warnings.append(f"{name} was made with spin-free X2C, so that was used here too")
    ours, gradient = determinant.energy(found), determinant.gradient(found)
    if abs(ours - stated) > _SAME_ENERGY:
        warnings.append(
            f"{name} states an energy of {stated:.6f} Eh, but its determinant has {ours:.6f}, as "
            f"with density fitting, or Kohn-Sham or natural orbitals. {_LEFT_OUT}"
        )
    elif whole and gradient > _STATIONARY:
        causes = "an unconverged SCF"
        if np.isnan(stated):
            causes = f"Kohn-Sham orbitals or {causes}. {_LEFT_OUT}"
        warnings.append(
            f"{name}: the orbitals are not Hartree-Fock ones (the gradient is {gradient:.0e} Eh), "
            f"as with {causes}"
        )
    return Noted(found, warnings)


def _best_fit(plain: AOHamiltonian, determinant: Determinant, stated: float) -> AOHamiltonian:
    """`plain`, unless X2C fits, and fits far better: by the stated energy, or else the gradient."""

    def misfit(candidate: AOHamiltonian) -> float:
        if np.isnan(stated):
            return determinant.gradient(candidate)
        return abs(determinant.energy(candidate) - stated)

    if misfit(plain) < _SAME_ENERGY:
        return plain
    best = min(_with_x2c(plain), key=misfit, default=plain)
    if misfit(best) > misfit(plain) / 10:
        return plain
    # A fit that is only close, as after density fitting, could be a DFT energy's by chance.
    close = misfit(best) < _FITTING_ERROR * plain.mol.nelectron
    stationary = determinant.gradient(best) < _STATIONARY
    return best if misfit(best) < _SAME_ENERGY or (close and stationary) else plain


def _with_x2c(plain: AOHamiltonian) -> list[AOHamiltonian]:
    """PySCF's spin-free X2C, and its atomic approximation. It allows neither with an ECP."""
    if plain.mol.has_ecp():
        return []
    found = []
    for approximation in ("1e", "atom1e"):
        mf = scf.hf.RHF(plain.mol).sfx2c1e()
        mf.with_x2c.approx = approximation
        found.append(replace(plain, core=mf.get_hcore()))
    return found
