"""Orbitals from other programs' files, as (molecule, coefficients, energies, occupations).

PySCF's own loaders evaluate text from the file, so they are not used: only numbers and checked
element symbols reach PySCF from here.
"""

import json
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pyscf import gto

from stoch.runtime.errors import InputError
from stoch.runtime.text import read_text
from stoch.systems.molecules.settings import Settings, Sources
from stoch.systems.readers.molden import UNRESTRICTED, FileOrbitals, parse_molden

_LABEL = re.compile(r"[A-Za-z][A-Za-z0-9_:@^-]{0,15}")


def read_orbitals(settings: Settings, unrestricted: bool) -> FileOrbitals:
    """From the job's chkfile or Molden file. `unrestricted` says whether such orbitals can serve."""
    if settings.chkfile:
        return read_chkfile(settings.chkfile, unrestricted)
    assert settings.molden
    charge = settings.charge if "charge" in settings.model_fields_set else None
    return read_molden(settings.molden, charge, settings.ecp, unrestricted)


def read_molden(
    path: str | Path,
    charge: int | None = None,
    ecp: Sources | None = None,
    unrestricted: bool = False,
) -> FileOrbitals:
    """Read orbitals in a Gaussian basis from a Molden file."""
    return parse_molden(read_text(Path(path)), str(path), charge, ecp, unrestricted)


def _stored(file: h5py.File, name: str, path: str | Path) -> Any:
    """A dataset; or two stacked, since PySCF stores a tuple for the two spins as a group."""
    parts = [file.get(name)]
    if parts[0] is None:
        parts = [file.get(f"{name}__from_list__/{spin:06}") for spin in range(2)]
    datasets = [part for part in parts if isinstance(part, h5py.Dataset)]
    if len(datasets) < len(parts):
        raise InputError(f"{path}: no '{name}', so this is not the chkfile of an SCF")
    if any(part.nbytes > 2**33 for part in datasets):
        raise InputError(f"{path}: it claims more than 8 GB of orbitals")
    values = [part[()] for part in datasets]
    return values[0] if len(values) == 1 else np.stack(values)


def read_chkfile(path: str | Path, unrestricted: bool = False) -> FileOrbitals:
    """Read the SCF orbitals in a PySCF chkfile."""
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        with h5py.File(path, "r", locking=False) as file:
            names = ("mol", "scf/mo_coeff", "scf/mo_energy", "scf/mo_occ")
            text, *arrays = (_stored(file, name, path) for name in names)
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path}: not a readable HDF5 file ({error})") from None
    try:
        mol = _molecule(json.loads(text))
    except Exception as error:  # PySCF refuses a bad molecule with many kinds of exception
        raise InputError(f"{path}: its molecule cannot be read ({error})") from None
    coefficients, energies, occupations = (np.asarray(array) for array in arrays)
    beta_orbitals = 0
    if coefficients.ndim == 3 and not unrestricted:
        raise InputError(f"{path}: {UNRESTRICTED}")
    if energies.shape == occupations.shape == (2, *coefficients.shape[2:]) and energies.ndim == 2:
        beta_orbitals = energies.shape[1]
        coefficients, energies, occupations = (np.hstack(list(array)) for array in arrays)
    for array in (coefficients, energies, occupations):
        if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
            raise InputError(f"{path}: the orbitals must be finite real numbers")
    if not (energies.shape == occupations.shape and energies.ndim == 1) or (
        coefficients.shape != (mol.nao, len(energies))
    ):
        raise InputError(
            f"{path}: coefficients of shape {coefficients.shape} do not fit {mol.nao} basis "
            f"functions, {energies.size} energies and {occupations.size} occupations"
        )
    return FileOrbitals(
        mol,
        coefficients.astype(float),
        energies.astype(float),
        occupations.astype(float),
        (),
        beta_orbitals,
    )


def chkfile_energy(path: str | Path) -> float:
    """The total energy in a chkfile that `read_chkfile` accepts; NaN if it states none."""
    with h5py.File(path, "r", locking=False) as file:
        stated = file.get("scf/e_tot")
        if not isinstance(stated, h5py.Dataset) or stated.shape or stated.dtype.kind != "f":
            return np.nan
        energy = float(stated[()])
    return energy if energy and np.isfinite(energy) else np.nan  # zero if it was never run


def _label(text: Any) -> str:
    if not isinstance(text, str) or not _LABEL.fullmatch(text):
        raise ValueError(f"{text!r:.40} is not an atom's label")
    return text


def _numbers(nest: Any) -> Any:
    """Pass nested lists of finite numbers through: PySCF would parse or evaluate a string."""
    if isinstance(nest, list):
        return [_numbers(item) for item in nest]
    if not isinstance(nest, int | float) or not np.isfinite(nest):
        raise ValueError(f"{nest!r:.40} is not a number")
    return nest


def _molecule(record: dict[str, Any]) -> Any:
    """From the JSON that PySCF's `Mole.dumps` writes, using only its parsed tables."""
    if record.get("a") is not None:
        raise ValueError("periodic cells are not supported")
    tables = {
        name: {_label(k): _numbers(v) for k, v in (record.get(f"_{name}") or {}).items()}
        for name in ("basis", "ecp", "pseudo")
    }
    mol = gto.M(
        atom=[(_label(label), _numbers(position)) for label, position in record["_atom"]],
        unit="bohr",
        basis=tables["basis"],
        ecp=tables["ecp"],
        pseudo=tables["pseudo"] or None,
        charge=int(record.get("charge", 0)),
        spin=int(record.get("spin", 0)),
        cart=bool(record.get("cart", False)),
        verbose=0,
        parse_arg=False,
    )
    _restore_interactions(mol, record)
    return mol


def _restore_interactions(mol: Any, record: dict[str, Any]) -> None:
    """Finite nuclei and a range-separated repulsion, from libcint's tables in the record."""
    if "_env" not in record:
        return
    values = _numbers(record["_env"])
    if omega := values[gto.PTR_RANGE_OMEGA]:
        mol.omega = omega
    for atom, row in enumerate(_numbers(record["_atm"])):
        if row[gto.NUC_MOD_OF] == gto.NUC_GAUSS:
            mol.set_nuc_mod(atom, values[row[gto.PTR_ZETA]])
