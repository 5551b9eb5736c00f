"""Unrestricted orbitals, for a method that needs only orbitals: the alpha set, then the beta set."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyscf import scf

from stoch.runtime.errors import InputError
from stoch.runtime.notes import Noted
from stoch.systems.mean_fields import mean_field, stated_energy
from stoch.systems.molecules import molecule
from stoch.systems.molecules.settings import Settings
from stoch.systems.orbitals import occupations
from stoch.systems.orbitals.molecular import Orbitals, sign_flips
from stoch.systems.readers.molden import FileOrbitals
from stoch.systems.summary import SystemSummary


class OneSpin(NamedTuple):
    coefficients: np.ndarray
    energies: np.ndarray
    occupations: np.ndarray


class Unrestricted(NamedTuple):
    mol: Any
    alpha: OneSpin
    beta: OneSpin
    scf_energy: float
    warnings: list[str]


def is_unrestricted(mf: Any) -> bool:
    return isinstance(mf, scf.uhf.UHF) and not hasattr(mf.mol, "lattice_vectors")


def _check(mol: Any, spins: list[OneSpin], tolerance: float) -> None:
    overlap = mol.intor_symmetric("int1e_ovlp")
    for name, (c, _, filling) in zip(("alpha", "beta"), spins, strict=True):
        if c.ndim != 2 or len(c) != mol.nao or np.iscomplexobj(c) or filling.shape != c.shape[1:]:
            raise InputError(f"the {name} orbitals must be real, and each have an occupation")
        if not np.abs(filling - 0.5).max() < 0.55:
            raise InputError(f"the occupations of the {name} orbitals must lie between 0 and 1")
        if not (deviation := np.abs(c.T @ overlap @ c - np.eye(c.shape[1])).max()) < tolerance:
            raise InputError(
                f"the {name} orbitals are not orthonormal: the overlap is off by {deviation:.1e}"
            )


def _in_order(mol: Any, spins: list[OneSpin], energy: float, warnings: list[str]) -> Unrestricted:
    """With each set in its filling order, and a molecule that has their electrons and symmetry."""
    orders = [occupations.filling_order(spin.occupations, spin.energies) for spin in spins]
    if any((np.diff(order) < 0).any() for order in orders):
        warnings = [*warnings, occupations.RENUMBERED]
    alpha, beta = (
        OneSpin(*(array[..., order] for array in spin))
        for spin, order in zip(spins, orders, strict=True)
    )
    if any(mean_field.irreps_of(mol, spin.coefficients) is None for spin in spins):
        mol = mean_field.without_symmetry(mol)
    mol, up = mol.copy(), round(alpha.occupations.sum())
    mol.nelec = up, round(alpha.occupations.sum() + beta.occupations.sum()) - up
    return Unrestricted(mol, alpha, beta, energy, warnings)


def from_mean_field(mf: Any) -> Unrestricted:
    if mf.mo_coeff is None or mf.mo_occ is None:
        raise InputError("mf has no orbitals yet; call mf.run() first")
    if not mf.mol.nbas or not np.allclose(mf.get_ovlp(mf.mol), scf.hf.get_ovlp(mf.mol)):
        raise InputError("unrestricted orbitals need basis functions, and mf is a model")
    if len(mf.mo_coeff) != 2 or len(mf.mo_occ) != 2:
        raise InputError("mf is unrestricted, so it must have two sets of orbitals")
    spins = []
    for spin in range(2):
        filling = np.asarray(mf.mo_occ[spin], float)
        known = mf.mo_energy is not None and np.shape(mf.mo_energy[spin]) == filling.shape
        energies = np.asarray(mf.mo_energy[spin], float) if known else np.zeros_like(filling)
        spins.append(OneSpin(np.asarray(mf.mo_coeff[spin]), energies, filling))
    _check(mf.mol, spins, 1e-5)
    warnings = [] if mf.converged else [stated_energy.UNCONVERGED]
    return _in_order(mf.mol, spins, float(mf.e_tot), warnings)


def from_file(read: FileOrbitals, settings: Settings) -> Unrestricted:
    path, mol = settings.chkfile or settings.molden, read.mol
    spins = [
        OneSpin(read.coefficients[:, part], read.energies[part], read.occupations[part])
        for part in (slice(-read.beta_orbitals), slice(-read.beta_orbitals, None))
    ]
    try:
        _check(mol, spins, 1e-3)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    spins = [
        spin._replace(coefficients=mean_field.orthonormalised(mol, spin.coefficients))
        for spin in spins
    ]
    found = _in_order(mol, spins, np.nan, list(read.warnings))
    if settings.spin not in (None, abs(found.mol.spin)):
        raise InputError(
            f"system.spin = {settings.spin}, but the occupations in {path} give "
            f"{abs(found.mol.spin)}"
        )
    return found


def summary_of(source: Unrestricted, settings: Settings) -> SystemSummary:
    summary = molecule.summary_of(source.mol, settings, len(source.alpha.energies))
    return replace(summary, beta_orbitals=len(source.beta.energies))


def orbitals_of(source: Unrestricted) -> Noted[Orbitals]:
    mol, both = source.mol, (source.alpha, source.beta)
    coefficients, energies, filling = (np.hstack(arrays) for arrays in zip(*both, strict=True))
    spins = np.repeat([0, 1], [len(spin.energies) for spin in both])
    irreps = np.zeros(len(spins), np.int64)
    for number, spin in enumerate(both):
        if (labels := mean_field.irreps_of(mol, spin.coefficients)) is not None:
            irreps[spins == number] = labels
    flips = sign_flips(mol, coefficients, irreps)
    orbitals = Orbitals(
        mol, coefficients, energies, filling, irreps, flips, source.scf_energy, spins=spins
    )
    return Noted(orbitals, source.warnings)
