"""From the `[system]` table to a PySCF molecule."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import gto, symm
from scipy.spatial import KDTree

from stoch.runtime.errors import InputError
from stoch.systems.basis import basis_sets, core_potentials
from stoch.systems.basis.basis_sets import Source
from stoch.systems.molecules import atom_labels, terms
from stoch.systems.molecules.atom_labels import element_of, is_ghost
from stoch.systems.molecules.axis import frame_of
from stoch.systems.molecules.geometry import Atoms, parse_atoms
from stoch.systems.molecules.settings import Settings, Sources
from stoch.systems.readers import xyz
from stoch.systems.summary import SystemSummary

ABELIAN = ("D2h", "C2h", "C2v", "D2", "Cs", "Ci", "C2", "C1")
_SUBGROUP = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}
_HUND = (0, 1, 0, 1, 0, 1, 2, 3, 2, 1, 0, 1, 0, 1, 2, 3, 2, 1, 0)  # 2S by number of electrons


def build_molecule(settings: Settings) -> gto.Mole:
    """What the user should know about how it was read is in its `input_warnings`."""
    if (settings.atom is None) == (settings.xyz is None):
        raise InputError("[system] needs exactly one of 'atom' and 'xyz'")
    if settings.basis is None:
        raise InputError('[system] needs a basis, such as basis = "cc-pVDZ"')
    warnings: list[str] = []
    atoms = _atoms(settings, warnings)
    labels = sorted({label for label, _ in atoms})
    mol = gto.Mole(atom=atoms, unit=settings.unit, cart=settings.cart, verbose=0)
    mol.basis = basis_functions(settings.basis, labels)
    mol.ecp = _potentials(settings, mol.basis, warnings)
    if len(atoms) > 1:  # a free atom of [atomisation] has its molecule's tables
        warnings += _stray_keys(settings, labels)
    mol.charge, mol.spin = 0, None
    mol.build(False, False)
    electrons = mol.nelectron - settings.charge
    mol.charge = settings.charge
    mol.spin = _spin(settings, mol, electrons)
    if (electrons + mol.spin) // 2 > mol.nao:
        raise InputError(f"system.basis: {mol.nao} functions cannot hold {electrons} electrons")
    _build_with_symmetry(mol, settings.symmetry)
    mol.input_warnings = list(dict.fromkeys(warnings))
    return mol


def basis_functions(sources: Sources, labels: list[str]) -> dict[str, Any]:
    return {
        label: basis_sets.functions(_basis_source(sources, label), element_of(label))
        for label in labels
    }


def _source_for(sources: Sources | None, label: str) -> Source | None:
    return atom_labels.looked_up(sources, label) if isinstance(sources, dict) else sources


def _stray_keys(settings: Settings, labels: list[str]) -> list[str]:
    return [
        f"system.{name} has an entry for '{key}', but no atom has that label"
        for name, table in (("basis", settings.basis), ("ecp", settings.ecp))
        if isinstance(table, dict)
        for key in atom_labels.strays(table, labels)
    ]


def _basis_source(sources: Sources, label: str) -> Source:
    if (source := _source_for(sources, label)) is None:
        raise InputError(f"system.basis names no basis for {label}")
    return source


def is_declined(sources: Sources | None, label: str) -> bool:
    return str(_source_for(sources, label) or "").lower() == "none"


def named_potentials(sources: Sources | None, labels: list[str]) -> dict[str, Any]:
    """The ECPs that `system.ecp` asks for. One name, or a default, covers the elements it has."""
    found = {}
    wanted = [label for label in labels if not is_declined(sources, label)]
    table = sources if isinstance(sources, dict) else {}
    own = {key: source for key, source in table.items() if key.lower() != "default"}
    for label in wanted:
        source = _source_for(sources, label)
        if source and (potential := basis_sets.potential(source, element_of(label))):
            found[label] = potential
        elif atom_labels.looked_up(own, label) and not is_ghost(label):
            raise InputError(f"system.ecp: there is no potential '{source}' for {label}")
    if sources and wanted == labels and not found:
        raise InputError(f"system.ecp: there is no potential '{sources}' for any of these atoms")
    return {label: potential for label, potential in found.items() if not is_ghost(label)}


def _potentials(settings: Settings, basis: dict[str, Any], warnings: list[str]) -> dict[str, Any]:
    """The ECPs that are named, and for the other atoms those that their basis was made for."""
    assert settings.basis
    found = named_potentials(settings.ecp, list(basis))
    for label, shells in basis.items():
        if label in found or is_ghost(label) or is_declined(settings.ecp, label):
            continue
        source, element = _basis_source(settings.basis, label), element_of(label)
        paired = core_potentials.paired_with(source, shells, element)
        if paired and (paired[0] or not settings.ecp):
            found[label] = paired
            warnings.append(
                f"{source} is made for an ECP on {element}, so that ECP was used, in place of "
                f"{paired[0]} core electrons; name it in system.ecp to confirm this"
            )
        elif core_potentials.needs_pseudopotential(source) or not core_potentials.holds_core(
            shells, element
        ):
            raise InputError(
                f"system.basis: {source} cannot describe the core of {element}: it is made for an "
                "ECP, a pseudopotential or a relativistic H that it does not name. Give system.ecp, "
                f'pass your own mean field, or insist on all electrons with ecp = {{{label} = "none"}}'
            )
    # PySCF would give Na1 the ECP of Na, unless it has an entry of its own.
    bare = [label for label in basis if element_of(label) in found and not is_ghost(label)]
    return {label: [0, []] for label in bare} | found


def _atoms(settings: Settings, warnings: list[str]) -> Atoms:
    if settings.xyz is None:
        return parse_atoms(settings.atom or "")
    geometry = xyz.read(settings.xyz)
    for key, stated in (("charge", geometry.charge), ("spin", geometry.spin)):
        if stated and key not in settings.model_fields_set and (key, stated) != ("spin", 1):
            warnings.append(
                f"{settings.xyz}: its comment line means system.{key} = {stated}, but only the "
                "job sets that, and it does not"
            )
    return geometry.atoms


def _spin(settings: Settings, mol: gto.Mole, electrons: int) -> int:
    if electrons < 1:
        raise InputError(f"system.charge = {settings.charge} leaves no electrons")
    if settings.spin is None:
        real = np.flatnonzero(mol.atom_charges())
        with_core = electrons + sum(map(mol.atom_nelec_core, real))
        return _HUND[with_core] if len(real) == 1 and with_core < len(_HUND) else electrons % 2
    if settings.spin > electrons or (electrons - settings.spin) % 2:
        near = min(electrons, max(settings.spin - 1, electrons % 2))
        raise InputError(
            f"system.spin = {settings.spin} is impossible with {electrons} electrons: spin is 2S, "
            f"not the multiplicity; did you mean {near}?"
        )
    return settings.spin


def _build_with_symmetry(mol: gto.Mole, symmetry: bool | str) -> None:
    if isinstance(symmetry, str):
        named = [group for group in ABELIAN if group.lower() == symmetry.lower()]
        if not named:
            raise InputError(f"system.symmetry must be true, false or one of {', '.join(ABELIAN)}")
        symmetry = named[0]
    if _takes(mol, symmetry):
        return
    if isinstance(symmetry, str):
        raise InputError(f"system.symmetry: the molecule does not have {symmetry}")
    # Either PySCF's group is too large, or the geometry is nearly, but not quite, symmetric.
    smaller = ABELIAN[1:-1] if _has_kinds(mol) else ()
    if not any(_takes(mol, group) for group in smaller):
        _takes(mol, False)


def _takes(mol: gto.Mole, symmetry: bool | str) -> bool:
    """Build it with this symmetry; and whether it truly has that."""
    mol.symmetry = symmetry
    try:
        mol.build(False, False)
        if symmetry and mol.groupname in _SUBGROUP:
            mol.symmetry = _SUBGROUP[mol.groupname]
            mol.build(False, False)
    except (RuntimeError, IndexError, ValueError, AssertionError):
        if not symmetry:
            raise
        return False
    return not symmetry or not _has_kinds(mol) or _exchanges_only_equals(mol)


def _kinds(mol: gto.Mole) -> list[str]:
    """Atoms are equal if their nuclei, functions and ECPs are."""
    return [
        repr((element_of(label), is_ghost(label), mol._basis.get(label), mol._ecp.get(label)))
        for label, _ in mol._atom
    ]


def _has_kinds(mol: gto.Mole) -> bool:
    """Whether two atoms of one element differ."""
    return len(set(_kinds(mol))) > len({element_of(label) for label, _ in mol._atom})


def _exchanges_only_equals(mol: gto.Mole) -> bool:
    """PySCF's search for the point group overlooks ECPs, and the functions of ghost atoms."""
    kinds = np.unique(_kinds(mol), return_inverse=True)[1]
    places = (mol.atom_coords() - mol._symm_orig) @ mol._symm_axes.T
    operations = symm.geom.symm_ops(mol.groupname)
    return all(
        np.array_equal(kinds[KDTree(places).query(np.dot(places, operations[name]))[1]], kinds)
        for name in symm.param.OPERATOR_TABLE[mol.groupname]
    )


def point_group(mol: gto.Mole) -> str:
    """The abelian group in which irreps are numbered so that their product is XOR."""
    return _SUBGROUP.get(mol.groupname, mol.groupname) if mol.symmetry else "C1"


def irrep_number(mol: gto.Mole, name: str, key: str = "system.irrep") -> int:
    table = symm.param.IRREP_ID_TABLE[point_group(mol)]
    for known, number in table.items():
        if known.lower() == name.lower():
            return number
    raise InputError(f"{key}: {point_group(mol)} has {', '.join(table)}, and no '{name}'")


def irrep_name(mol: gto.Mole, number: int) -> str:
    return str(symm.irrep_id2name(point_group(mol), number))


def terms_of(mol: gto.Mole, name: str) -> tuple[terms.Term, ...]:
    """What `system.irrep` names, unless it is an irrep of the abelian group."""
    abelian = [known.lower() for known in symm.param.IRREP_ID_TABLE[point_group(mol)]]
    if name.lower() in abelian or not terms.is_term(name):
        irrep_number(mol, name)
        return ()
    if (frame := frame_of(mol)) is None:
        raise InputError(
            f"system.irrep: {point_group(mol)} has no '{name}', which needs a linear molecule or an "
            "atom, with its symmetry on"
        )
    found = terms.read(name, frame, "system.irrep")
    terms.check_spin(found[0], abs(mol.spin), "system.irrep")
    return found


def summary_of(mol: gto.Mole, settings: Settings, n_orbitals: int | None = None) -> SystemSummary:
    alpha, beta = max(mol.nelec), min(mol.nelec)
    named = () if settings.irrep is None else terms_of(mol, settings.irrep)
    order = len(symm.param.IRREP_ID_TABLE[point_group(mol)])
    summary = SystemSummary(
        "molecule", n_orbitals or mol.nao, alpha, beta, settings.frozen, order, mol
    )
    summary.check_frozen(beta)
    return replace(summary, terms=named)
