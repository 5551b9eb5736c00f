"""From the user's mean field or file to our orbitals, with the Hamiltonian that came with them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyscf import scf

from stoch.runtime.notes import Noted, Notes
from stoch.systems.mean_fields import stated_energy
from stoch.systems.mean_fields.ao_hamiltonian import AOHamiltonian
from stoch.systems.mean_fields.mean_field import added_orbitals, has_orbital_energies, orbitals_of
from stoch.systems.mean_fields.stated_energy import Determinant
from stoch.systems.orbitals import occupations
from stoch.systems.orbitals.molecular import Orbitals, canonical
from stoch.systems.orbitals.span import missing_orbitals

_CLEARLY_LOWER = 0.05  # Eh; Kohn-Sham and Hartree-Fock may order closer levels differently


class _Listing(NamedTuple):
    """Orbitals in the order in which they are filled."""

    coefficients: np.ndarray
    energies: np.ndarray
    occupations: np.ndarray  # whole numbers
    names_state: bool
    reordered: bool  # by more than putting the occupied ones first


def _listing(mf: Any, energies: np.ndarray | None = None) -> _Listing:
    """By the energies that came with the orbitals, unless others are given."""
    stated = np.asarray(mf.mo_occ, float)
    if energies is None:
        known = np.shape(mf.mo_energy) == stated.shape
        energies = np.asarray(mf.mo_energy, float) if known else np.zeros(len(stated))
    order = occupations.filling_order(stated, energies)
    return _Listing(
        np.asarray(mf.mo_coeff)[:, order],
        energies[order],
        occupations.filled(len(stated), mf.mol.nelec),
        occupations.name_a_state(stated, mf.mol.nelec),
        not np.array_equal(order, occupations.filling_order(stated, np.zeros(len(stated)))),
    )


def adopt_orbitals(mf: Any, mol: Any) -> Noted[Orbitals]:
    """For a method that needs no Hamiltonian, and refers to orbitals by their numbers."""
    listing = _listing(mf)
    warnings = list(getattr(mf, "file_warnings", ()))
    if not hasattr(mf, "file_name") and not mf.converged:
        warnings.append(stated_energy.UNCONVERGED)
    if listing.reordered:
        warnings.append(occupations.RENUMBERED)
    energy = np.nan if hasattr(mf, "file_name") else mf.e_tot
    # No term of the Hamiltonian is built: an ECP's matrix can cost more than all the sampling.
    orbitals = _orbitals(scf.RHF(mol), listing, energy, 0)
    return Noted(replace(orbitals, mean_field=None), warnings)


def adopt(mf: Any, mol: Any, frozen: int) -> Noted[Orbitals]:
    """`mol` is the one that `mean_field.molecule_of` gave.

    The orbitals' `mean_field` is a plain Hartree-Fock object with the user's Hamiltonian.
    """
    notes, listing = Notes(list(getattr(mf, "file_warnings", ()))), _listing(mf)
    hamiltonian = replace(AOHamiltonian.of(mf), mol=mol)
    added = added_orbitals(mf)
    whole_set = np.hstack([listing.coefficients, added])
    filling = occupations.filled(whole_set.shape[1], mol.nelec)
    determinant = Determinant.of(hamiltonian, whole_set, filling)
    if hasattr(mf, "file_name"):
        hamiltonian = notes.take(
            stated_energy.identify(mf, hamiltonian, determinant, listing.names_state)
        )
        energy = np.nan
    elif hasattr(mf, "from_cas"):  # its terms were checked against the CAS object's own
        energy = np.nan
    else:
        notes.warnings += stated_energy.check_mean_field(mf, hamiltonian, determinant)
        energy = determinant.energy(hamiltonian)
        if abs(energy - mf.e_tot) < 1e-9:
            energy = mf.e_tot  # the user's own last digits
    fock = determinant.fock(hamiltonian)
    if not has_orbital_energies(mf):
        listing = _listing(mf, _levels(np.asarray(mf.mo_coeff), fock))
    lowest_first = _lowest_first(listing, fock, frozen)
    if lowest_first is not listing and has_orbital_energies(mf):
        notes.warnings.append(
            "system.frozen takes the lowest orbitals by their Fock energies, which are not the "
            "lowest by the energies that came with them"
        )
    listing = notes.take(_completed(lowest_first, added, fock, mol))
    plain = hamiltonian.mean_field(mf.get_ovlp(mf.mol))
    return notes.around(_orbitals(plain, listing, energy, frozen))


def _levels(coefficients: np.ndarray, fock: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("ap,ap->p", coefficients, fock @ coefficients))


def _lowest_first(listing: _Listing, fock: np.ndarray, frozen: int) -> _Listing:
    """Let the Fock matrix choose the frozen orbitals, if the listing clearly has them wrong.

    Localised or shuffled orbitals often keep the energies of those that they were made from.
    """
    levels = _levels(listing.coefficients, fock)
    closed = np.count_nonzero(listing.occupations == 2)
    highest_frozen = levels[:frozen].max(initial=-np.inf)
    if highest_frozen < levels[frozen:closed].min(initial=np.inf) + _CLEARLY_LOWER:
        return listing
    order = np.arange(len(levels))
    order[:closed] = np.argsort(levels[:closed], kind="stable")
    return listing._replace(coefficients=listing.coefficients[:, order], energies=levels[order])


def _completed(listing: _Listing, added: np.ndarray, fock: np.ndarray, mol: Any) -> Noted[_Listing]:
    """With the `added` orbitals made canonical; or with a warning, if the basis is not spanned."""
    listed, count = len(listing.energies), added.shape[1]
    if not count:
        missing = mol.nao - listed  # of a model's sites
        if mol.natm:
            missing = missing_orbitals(mol, listing.coefficients).shape[1]
        warning = (
            f"the orbitals do not span the basis: {missing} of {listed + missing} are missing, and "
            "the result is that of the smaller space"
        )
        return Noted(listing, [warning] if missing else [])
    energies, rotation = np.linalg.eigh(added.T @ fock @ added)
    empty, order = canonical(added @ rotation, energies, np.zeros(count), np.zeros(count, int))
    whole = listing._replace(
        coefficients=np.hstack([listing.coefficients, empty]),
        energies=np.append(listing.energies, energies[order]),
        occupations=np.append(listing.occupations, np.zeros(count)),
    )
    warning = (
        f"the file has no empty orbitals, so the {count} of {listed + count} that were missing "
        "from the basis were added"
    )
    return Noted(whole, [warning])


def _orbitals(plain: Any, listing: _Listing, energy: float, frozen: int) -> Orbitals:
    plain.mo_coeff, plain.mo_energy, plain.mo_occ = listing[:3]
    plain.e_tot, plain.converged = energy, True
    return replace(orbitals_of(plain, frozen, own=False), names_state=listing.names_state)
