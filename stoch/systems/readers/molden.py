"""From a Molden file's text to a PySCF molecule and its orbitals."""

import re
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto
from pyscf.data.elements import ELEMENTS

from stoch.runtime.errors import InputError
from stoch.runtime.notes import Noted
from stoch.systems.basis.core_potentials import holds_core
from stoch.systems.molecules.molecule import is_declined, named_potentials
from stoch.systems.molecules.settings import Sources
from stoch.systems.readers.molden_conventions import CARTESIAN_ORDER, most_orthonormal, size_of
from stoch.systems.readers.molden_electrons import occupations_of
from stoch.systems.readers.molden_sections import (
    Atom,
    Line,
    Orbital,
    Shell,
    parse_atoms,
    parse_orbitals,
    parse_shells,
    split_sections,
)


class FileOrbitals(NamedTuple):
    mol: Any
    coefficients: np.ndarray
    energies: np.ndarray
    occupations: np.ndarray
    warnings: tuple[str, ...] = ()
    beta_orbitals: int = 0  # if they are unrestricted, the last so many are the beta set


UNRESTRICTED = "the orbitals are unrestricted, which only [ccss] takes; use RHF, ROHF, RKS or ROKS"
_MOST_COEFFICIENTS = 10**9
_ORTHONORMAL = 1e-3  # files round their coefficients
_SAME_ORBITAL = 1e-5
_EVERY_SHELL = {2, 3, 4, 5, 6}
# It stands for an ECP whose terms the file cannot hold, and makes `Mole.has_ecp` true.
_NO_TERMS = [[-1, [[], [], [[1.0, 0.0]]]]]


def parse_molden(
    text: str,
    source: str,
    charge: int | None = None,
    ecp: Sources | None = None,
    unrestricted: bool = False,
) -> FileOrbitals:
    """`charge` and `ecp` are the job's, if it gives them: the format has no place for either."""
    sections = split_sections(text, source)
    atoms = _with_cores(parse_atoms(sections["atoms"][1:]), sections)
    shells = parse_shells(sections["gto"][1:], len(atoms))
    spherical = _spherical(sections)
    size = sum(size_of(shell, spherical) for shell in shells)
    orbitals = parse_orbitals(sections["mo"][1:], size)
    # Not every program writes the flags that its functions need.
    pure = sum(size_of(shell, _EVERY_SHELL) for shell in shells)
    if all(
        len(orbital.coefficients) == max(orbital.coefficients) + 1 == pure for orbital in orbitals
    ):
        spherical, size = _EVERY_SHELL, pure
    if {shell.angular for shell in shells} - spherical - {0, 1, *CARTESIAN_ORDER}:
        raise InputError(f"{source}: Molden defines no order for Cartesian shells above g")
    listed, energies, stated, beta_orbitals = _sets(orbitals, size, source, unrestricted)
    unit = _unit(sections["atoms"][0])

    def build(meant: list[Shell], cart: bool) -> Any:
        try:
            return _molecule(atoms, meant, unit, cart)
        except Exception as error:  # PySCF refuses a bad molecule with many kinds of exception
            raise InputError(f"{source}: its molecule cannot be built ({error})") from None

    orca = "orca" in text[:500].lower()
    mol, coefficients, deviation = most_orthonormal(
        shells, listed, spherical, build, orca, beta_orbitals
    )
    if deviation > _ORTHONORMAL:
        raise InputError(
            f"{source}: the orbitals are not orthonormal in the conventions of Molden, ORCA, "
            f"Turbomole, CFOUR or Psi4; the overlap is off by {deviation:.1e} at best"
        )
    coreless = len(sections.get("core", [])) == 1  # PySCF's mark of ECPs that replace no electrons
    if _set_potentials(mol, atoms, ecp, coreless, source):
        cfour = len(re.findall(r"(?i)\[molden format\]", text)) > 1
        neutral = int(mol.atom_charges().sum())
        occupations = occupations_of(
            stated, energies, neutral, charge, cfour, source, bool(beta_orbitals)
        )
    else:
        occupations = Noted(stated)
    _set_electrons(mol, occupations.value, source)
    return FileOrbitals(
        mol, coefficients, energies, occupations.value, tuple(occupations.warnings), beta_orbitals
    )


def lacks_potential(mol: Any) -> bool:
    """Whether the orbitals were made with an ECP, whose terms this molecule does not have."""
    return any(terms == _NO_TERMS for _, terms in mol.ecp.values())


def _table(orbitals: list[Orbital], size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    listed = np.zeros((size, len(orbitals)))
    for column, orbital in enumerate(orbitals):
        listed[list(orbital.coefficients), column] = list(orbital.coefficients.values())
    energies, occupations = (
        np.array([orbital.line.real(orbital.fields[name]) for orbital in orbitals])
        for name in ("ene", "occup")
    )
    return listed, energies, occupations


def _sets(
    orbitals: list[Orbital], size: int, source: str, unrestricted: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Coefficients, energies, occupations, and how many of them are a beta set of its own.

    Some programs list each restricted orbital once for each spin.
    """
    alpha = [orbital for orbital in orbitals if orbital.fields.get("spin") != "beta"]
    beta = [orbital for orbital in orbitals if orbital.fields.get("spin") == "beta"]
    if max(len(alpha), len(beta)) > size or len(orbitals) * size > _MOST_COEFFICIENTS:
        raise InputError(
            f"{source}: {len(orbitals)} orbitals are too many for {size} basis functions"
        )
    listed, energies, occupations = _table(alpha, size)
    again, beta_energies, more = _table(beta, size)
    repeated = len(beta) <= len(alpha) and np.allclose(
        again, listed[:, : len(beta)], 0, _SAME_ORBITAL
    )
    if unrestricted and alpha and not repeated:
        both = np.append(energies, beta_energies), np.append(occupations, more)
        return np.hstack([listed, again]), *both, len(beta)
    for orbital, column, occupation in zip(beta, again.T, more, strict=True):
        if occupation == 0:
            continue
        gaps = np.minimum(*(np.abs(listed.T + sign * column).max(axis=1) for sign in (1, -1)))
        if not (gaps < _SAME_ORBITAL).any():
            raise orbital.line.refuse(UNRESTRICTED)
        occupations[gaps.argmin()] += occupation
    if not alpha:
        raise InputError(f"{source}: it has only beta orbitals")
    return listed, energies, occupations, 0


def _unit(heading: Line) -> str:
    word = heading.text.strip("() ")
    if word.startswith("ang"):
        return "angstrom"
    if word in ("au", "a.u.", "bohr"):
        return "bohr"
    raise heading.refuse("[Atoms] must be followed by its unit, AU or Angs")


def _with_cores(atoms: list[Atom], sections: dict[str, list[Line]]) -> list[Atom]:
    """Lower the charges by the electrons that [Core] or [Pseudo] says an ECP replaced."""
    for name in ("core", "pseudo"):
        for line in sections.get(name, [])[1:]:
            words = Line(line.where, line.text.replace(":", " ")).words("atom electrons", 2, 3)
            index = line.whole(words[-2], 1, len(atoms)) - 1
            full = ELEMENTS.index(atoms[index].symbol)
            count = line.whole(words[-1], 0, full)
            atoms[index] = atoms[index]._replace(charge=full - count if name == "core" else count)
    return atoms


def _spherical(sections: dict[str, list[Line]]) -> set[int]:
    flags = {"5d": {2, 3}, "5d7f": {2, 3}, "5d10f": {2}, "7f": {3}, "9g": {4, 5, 6}}
    spherical: set[int] = set().union(*(flags[name] for name in flags if name in sections))
    return spherical - {3} if "10f" in sections else spherical


def _label(atom: Atom, index: int) -> str:
    """Its number lets two atoms of one element carry different bases."""
    return f"{atom.symbol if atom.charge else 'X'}{index + 1}"


def _molecule(atoms: list[Atom], shells: list[Shell], unit: str, cart: bool) -> Any:
    labels = [_label(atom, index) for index, atom in enumerate(atoms)]
    basis: dict[str, list[Any]] = {}
    for shell in shells:
        basis.setdefault(labels[shell.atom], []).append([shell.angular, *shell.primitives])
    return gto.M(
        atom=[(label, atom.position) for label, atom in zip(labels, atoms, strict=True)],
        unit=unit,
        basis=basis,
        cart=cart,
        spin=None,
        verbose=0,
        parse_arg=False,
    )


def _set_potentials(
    mol: Any, atoms: list[Atom], ecp: Sources | None, coreless: bool, source: str
) -> bool:
    """Give the job's ECPs to the atoms, and mark those that lack one. True if all cores are known.

    ORCA and Turbomole write the full nuclear charge, so that only the basis shows an ECP.
    """
    nuclei = {_label(atom, index): atom for index, atom in enumerate(atoms) if atom.charge}
    named, known = named_potentials(ecp, list(nuclei)), True
    mol.ecp = {}
    for label, atom in nuclei.items():
        core = ELEMENTS.index(atom.symbol) - atom.charge
        unmarked = not (
            core or is_declined(ecp, label) or holds_core(mol.basis.get(label, []), atom.symbol)
        )
        if label in named and (unmarked or named[label][0] == core):
            mol.ecp[label] = named[label]
        elif label in named and core:
            raise InputError(
                f"system.ecp replaces {named[label][0]} electrons of {atom.symbol}, but the ECP of "
                f"{source} replaced {core}"
            )
        elif core or unmarked or (coreless and not ecp):
            mol.ecp[label] = [core, _NO_TERMS]
            known = known and not unmarked
    mol.spin = None
    mol.build(False, False)
    return known


def _set_electrons(mol: Any, occupations: np.ndarray, source: str) -> None:
    electrons = round(float(occupations.sum()))
    if electrons < 1:
        raise InputError(f"{source}: its orbitals hold no electrons")
    unpaired = int(np.isclose(occupations, 1.0).sum())
    mol.charge = int(mol.atom_charges().sum()) - electrons
    mol.spin = unpaired if (electrons - unpaired) % 2 == 0 else electrons % 2
