"""What can be told at once of the user's mean field or file: whether it can serve, and its sizes."""

from pathlib import Path
from typing import Any

import numpy as np
from pyscf import ao2mo, gto, lib, scf, symm

from stoch.runtime.errors import InputError
from stoch.systems.mean_fields.ao_hamiltonian import AOHamiltonian, core_of, scf_of
from stoch.systems.mean_fields.cas_spin import cas_spin
from stoch.systems.mean_fields.stated_energy import Determinant
from stoch.systems.molecules.settings import Settings
from stoch.systems.orbitals import occupations
from stoch.systems.orbitals.molecular import Orbitals, canonical, sign_flips
from stoch.systems.orbitals.span import missing_orbitals
from stoch.systems.readers.molden import UNRESTRICTED, FileOrbitals
from stoch.systems.readers.orbital_files import chkfile_energy

_EXACT = 1e-10  # in an overlap; closer than this, orbitals are left as they are
_HIGH_SPIN = 1e-3  # Eh; allows for density fitting, and is less than an exchange integral


def accepted(mf: Any, tolerance: float = 1e-5) -> Any:
    """A user's mean field, if it is a finished, restricted, molecular one; or a CAS object.

    Where its electrons are not its molecule's, this is a copy whose molecule has them.
    """
    if hasattr(mf, "ncas"):
        if mf.ci is None or isinstance(mf.ci, list | tuple) or np.ndim(mf.mo_coeff) != 2:
            raise InputError("a CAS object must be restricted, and already solved for one state")
        alpha, beta = cas_spin(mf.nelecas, getattr(mf.fcisolver, "spin", None), None)[0]
        return with_electrons(mf, (mf.ncore + alpha, mf.ncore + beta))
    if not isinstance(mf, scf.hf.SCF) or hasattr(mf.mol, "lattice_vectors"):
        raise InputError("mf must be a molecular PySCF mean field, such as scf.RHF(mol).run()")
    if mf.mo_coeff is None or mf.mo_occ is None:
        raise InputError("mf has no orbitals yet; call mf.run() first")
    if isinstance(mf, scf.uhf.UHF):
        raise InputError(f"mf is {type(mf).__name__}: {UNRESTRICTED}")
    c, overlap = np.asarray(mf.mo_coeff), mf.get_ovlp(mf.mol)
    if c.ndim != 2 or isinstance(mf, scf.ghf.GHF) or len(c) != len(overlap) or np.iscomplexobj(c):
        raise InputError(f"mf is {type(mf).__name__}; it must have real restricted orbitals")
    if np.shape(mf.mo_occ) != c.shape[1:]:
        raise InputError(f"mf has {c.shape[1]} orbitals, but {np.size(mf.mo_occ)} occupations")
    filled = mf.mol.nelec  # PySCF's SCF with a point group fills these, whatever mf.nelec is
    if getattr(mf, "nelec", None) is not None:
        mf = with_electrons(mf, mf.nelec)
    if max(mf.mol.nelec) > c.shape[1] or abs(np.sum(mf.mo_occ) - sum(filled)) > 0.5:
        filled = mf.mol.nelec
    occupations.check(np.asarray(mf.mo_occ), filled)
    if not (deviation := np.abs(c.T @ overlap @ c - np.eye(c.shape[1])).max()) < tolerance:
        raise InputError(f"the orbitals are not orthonormal: the overlap is off by {deviation:.1e}")
    return mf


def with_electrons(source: Any, electrons: tuple[int, int]) -> Any:
    """PySCF lets an object override its molecule's charge and spin; we ask only the molecule."""
    alpha, beta = map(int, electrons)
    if (alpha + beta, alpha - beta) == (source.mol.nelectron, source.mol.spin):
        return source
    source = source.copy()
    source.mol = source.mol.copy()
    _set_electrons(source.mol, alpha, beta)
    return source


def _set_electrons(mol: Any, alpha: int, beta: int) -> None:
    mol.charge += mol.nelectron - alpha - beta
    mol.nelec = alpha, beta


def check_terms(source: Any, table: str) -> None:
    """Refuse a mean field or a CAS object whose Hamiltonian is not a fixed, real, symmetric one."""
    for holder in (source, scf_of(source)):
        if solvent := getattr(holder, "with_solvent", None):
            raise InputError(
                f"[{table}] cannot treat a solvent model ({type(solvent).__name__}), whose potential "
                "depends on the state; add its potential to get_hcore to hold it fixed, or use "
                "mf.undo_solvent()"
            )
    eri, size = scf_of(source)._eri, len(source.mo_coeff)
    if not _is_real_and_symmetric(core_of(source), size):
        raise InputError("mf.get_hcore must give one real symmetric matrix, for both spins")
    if eri is None:
        if not has_basis(source):
            raise InputError("mf is a model Hamiltonian, so its repulsion must be in mf._eri")
    elif not _is_eightfold(np.asarray(eri), size):
        raise InputError(
            "mf._eri must be real, with eightfold symmetry; other integrals can be given as "
            "system.fcidump"
        )


def _is_real_and_symmetric(matrix: np.ndarray, size: int) -> bool:
    if matrix.shape != (size, size) or np.iscomplexobj(matrix):
        return False
    return bool(np.abs(matrix - matrix.T).max() < 1e-7 * max(1, np.abs(matrix).max()))


def _is_eightfold(eri: np.ndarray, size: int) -> bool:
    pairs = size * (size + 1) // 2
    if np.iscomplexobj(eri) or eri.size not in (pairs * (pairs + 1) // 2, pairs**2, size**4):
        return False
    if eri.size == pairs * (pairs + 1) // 2:
        return True
    packed = ao2mo.restore(8, np.ascontiguousarray(eri, float), size)
    unpacked = ao2mo.restore(1 if eri.size == size**4 else 4, packed, size)
    return bool(np.abs(unpacked.ravel() - eri.ravel()).max() < 1e-8)


def has_basis(source: Any) -> bool:
    """Whether the orbitals are over the molecule's Gaussians, and not a model's sites."""
    mf, mol = scf_of(source), source.mol
    if not mol.nbas or mol.nao_nr() != len(source.mo_coeff):
        return False
    return bool(np.allclose(mf.get_ovlp(mol), mol.intor_symmetric("int1e_ovlp"), atol=1e-10))


def has_orbital_energies(mf: Any) -> bool:
    """Natural orbitals have none, though a file lists zeros or the like."""
    if np.shape(mf.mo_energy) != np.shape(mf.mo_occ) or not np.any(mf.mo_energy):
        return False
    return occupations.name_a_state(np.asarray(mf.mo_occ), mf.mol.nelec)


def molecule_of(source: Any, orbitals_suffice: bool = False) -> Any:
    """The user's molecule, without its point group if the orbitals or the Hamiltonian break it.

    For a model Hamiltonian it has the electrons, and no atoms.
    """
    mol, c = source.mol, np.asarray(source.mo_coeff)
    if not has_basis(source):
        model = gto.M(verbose=0, parse_arg=False)
        model.nelectron, model.spin, model.nao = mol.nelectron, mol.spin, len(c)
        model.incore_anyway = True
        return model
    if not mol.symmetry:
        return mol
    if (irreps := irreps_of(mol, c)) is None:
        return without_symmetry(mol)
    if orbitals_suffice or AOHamiltonian.of(source).keeps_symmetry(c, irreps):
        return mol
    return without_symmetry(mol)


def without_symmetry(mol: Any) -> Any:
    mol = mol.copy()  # building it again would undo what the user has set by hand
    mol.symmetry, mol.topgroup, mol.groupname = False, "C1", "C1"
    mol.symm_orb = mol.irrep_id = mol.irrep_name = None
    return mol


def from_file(read: FileOrbitals, settings: Settings) -> Any:
    """The orbitals of a chkfile or a Molden file, as a mean field whose energy may be unknown."""
    path = settings.chkfile or settings.molden
    assert path
    mol, warnings = read.mol, list(read.warnings)
    if settings.molden:
        warnings += _set_spin(mol, read.occupations, settings)
    else:
        warnings += _follow_occupations(mol, read, path)
    mf = scf.RHF(mol)
    mf.mo_coeff, mf.mo_energy, mf.mo_occ = read.coefficients, read.energies, read.occupations
    mf.e_tot = chkfile_energy(path) if settings.chkfile else np.nan
    mf.file_name, mf.file_warnings = str(path), warnings
    try:
        accepted(mf, 1e-3)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    mf.mo_coeff = orthonormalised(mol, mf.mo_coeff)
    return mf


def _follow_occupations(mol: Any, read: FileOrbitals, chkfile: Path) -> list[str]:
    """A chkfile does not record `mf.nelec`, but its occupations and its energy show it."""
    alpha, beta = (int(np.sum(read.occupations > least)) for least in (0.5, 1.5))
    whole = occupations.name_a_state(read.occupations, (alpha, beta))
    if not whole or sorted(mol.nelec) == [beta, alpha] or not alpha:
        return []
    if alpha + beta == mol.nelectron:  # a singlet of fractional occupations can look the same
        plain = AOHamiltonian.of(scf.RHF(mol))
        high_spin = Determinant.of(plain, read.coefficients, read.occupations.round())
        if not abs(high_spin.energy(plain) - chkfile_energy(chkfile)) < _HIGH_SPIN:
            return [
                f"{chkfile}: its occupations have {alpha - beta} unpaired electrons, but its "
                f"molecule has 2S = {abs(mol.spin)}, which was taken; if mf.nelec was set, pass "
                "the mean field to stoch.run as mf"
            ]
    _set_electrons(mol, alpha, beta)
    return []


def orthonormalised(mol: Any, coefficients: np.ndarray) -> np.ndarray:
    """A text file rounds its coefficients; Loewdin's step moves them least."""
    overlap = coefficients.T @ mol.intor_symmetric("int1e_ovlp") @ coefficients
    if np.abs(overlap - np.eye(len(overlap))).max() < _EXACT:
        return coefficients
    values, vectors = np.linalg.eigh(overlap)
    return np.asarray(coefficients @ (vectors / np.sqrt(values)) @ vectors.T)


def _set_spin(mol: Any, stated: np.ndarray, settings: Settings) -> list[str]:
    """A Molden file states no spin. The warning is for occupations that allow several."""
    electrons = mol.nelectron
    if (spin := settings.spin) is None:
        mol.spin, doubtful = occupations.likely_spin(stated, electrons)
        warning = (
            f"{settings.molden}: its occupations allow more than one spin; 2S = {mol.spin} was "
            "taken, so give system.spin"
        )
        return [warning] if doubtful else []
    if spin > electrons or (electrons - spin) % 2:
        raise InputError(
            f"system.spin = {spin} is impossible with the {electrons} electrons of "
            f"{settings.molden}: spin is 2S, not the multiplicity"
        )
    mol.spin = spin
    return []


def added_orbitals(mf: Any) -> np.ndarray:
    """[ao, n]: the rest of the basis, for a file that lists no empty orbital.

    Any other short set may have been cut on purpose.
    """
    if hasattr(mf, "file_name") and np.all(mf.mo_occ > 0):
        return missing_orbitals(mf.mol, mf.mo_coeff)
    return np.zeros((len(mf.mo_coeff), 0))


def irreps_of(mol: Any, coefficients: np.ndarray) -> np.ndarray | None:
    """None unless the molecule has a point group, and every orbital belongs to one irrep."""
    if not mol.symmetry:
        return None
    try:
        ids = symm.label_orb_symm(mol, mol.irrep_id, mol.symm_orb, coefficients, tol=1e-11)
    except ValueError:
        return None
    return np.asarray(ids, np.int64) % 10  # PySCF's numbering of linear groups and atoms


def orbitals_of(mf: Any, frozen: int = 0, own: bool = True) -> Orbitals:
    """Orbitals from our `own` SCF are put in canonical form; others are taken as they are."""
    coefficients = np.ascontiguousarray(mf.mo_coeff)
    filling, energies = np.asarray(mf.mo_occ, float), np.asarray(mf.mo_energy)
    if (irreps := irreps_of(mf.mol, np.asarray(mf.mo_coeff))) is None:
        irreps = np.zeros(len(filling), np.int64)
    mf = mf.copy()
    if own:
        mf._eri = None  # they are large, and are made again when they are needed
        coefficients, order = canonical(coefficients, energies, filling, irreps)
        energies, filling, irreps = energies[order], filling[order], irreps[order]
    mf.mo_coeff, mf.mo_energy, mf.mo_occ = coefficients, energies, filling
    if own and mf.mol.symmetry:
        mf.mo_coeff = lib.tag_array(coefficients, orbsym=irreps)
    flips = sign_flips(mf.mol, coefficients, irreps) if mf.mol.natm else np.ones((1, 3))
    return Orbitals(
        mf.mol, coefficients, energies, filling, irreps, flips, float(mf.e_tot), frozen, mf
    )
