"""Checking the keys of `[system]` that choose a state and its orbitals against the system and the method."""

from dataclasses import replace
from typing import Any

from stoch.runtime.errors import InputError
from stoch.runtime.method import Method, Needs, Wishes
from stoch.systems.outline import Outline

KEYS = ("irrep", "occupations", "orbitals", "cas", "active")


def _check_occupations(occupations: list[int], outline: Outline) -> None:
    if len(occupations) > outline.orbitals:
        raise InputError(
            f"system.occupations lists {len(occupations)} orbitals, and there are {outline.orbitals}"
        )
    alpha, beta = (occupations.count(2) + occupations.count(lone) for lone in (1, -1))
    if (alpha, beta) != (outline.alpha, outline.beta):
        raise InputError(
            f"system.occupations has {alpha} alpha and {beta} beta electrons, but the charge and "
            f"the spin give {outline.alpha} and {outline.beta}"
        )
    closed = occupations[: outline.frozen] if outline.mol else occupations
    if closed.count(2) < outline.frozen:
        raise InputError(
            f"system.occupations must have a 2 for each of the {outline.frozen} frozen orbitals"
        )


def _core_of(key: str, size: list[int], outline: Outline) -> int:
    """The doubly occupied orbitals below a window of [electrons, orbitals]."""
    electrons, orbitals = size
    total, lone = outline.alpha + outline.beta, abs(outline.alpha - outline.beta)
    core, odd = divmod(total - electrons, 2)
    if odd or core < outline.frozen or electrons < lone:
        raise InputError(
            f"system.{key} cannot have {electrons} electrons: of {total}, {2 * outline.frozen} are "
            f"frozen, {lone} are unpaired, and those outside it must fill whole orbitals"
        )
    if core + orbitals > outline.orbitals or electrons + lone > 2 * orbitals:
        raise InputError(
            f"system.{key} cannot have {orbitals} orbitals: its electrons need "
            f"{(electrons + lone) // 2}, and {outline.orbitals - core} lie above its core"
        )
    return core


def cas_size(system: Any, outline: Outline) -> list[int]:
    """[electrons, orbitals] of the CASSCF."""
    if system.cas:
        return list(system.cas)
    if outline.mol is None:
        raise InputError(
            'system.orbitals = "casscf" needs system.cas, since a file has no valence shell'
        )
    from stoch.systems.valence import valence_shell  # PySCF is slow to import

    core, shell = valence_shell(outline.mol)
    top, core = min(core + shell, outline.orbitals), min(max(core, system.frozen), outline.beta)
    return [outline.alpha + outline.beta - 2 * core, max(top, outline.alpha) - core]


def _check_rotation(system: Any, outline: Outline) -> None:
    if outline.three_body_bytes:
        raise InputError("system.orbitals cannot rotate three-body integrals that come from a file")
    if system.orbitals == "casscf":
        _core_of("cas", cas_size(system, outline), outline)


def with_state_keys(
    system: Any, outline: Outline, table: str, method: Method, wishes: Wishes
) -> Outline:
    """The outline, narrowed to `system.active`."""
    if not hasattr(system, "occupations"):
        return outline
    given = [key for key in KEYS if getattr(system, key) is not None]
    if given and outline.mol and method.needs < Needs.STATE:
        raise InputError(f"[{table}] treats the SCF state only; remove system.{given[0]}")
    if system.occupations is not None:
        _check_occupations(system.occupations, outline)
    if outline.terms and system.occupations is not None:
        raise InputError(
            f"system.occupations cannot go with the irrep {system.irrep}, whose states may need "
            "several determinants; give one or the other"
        )
    if system.cas and system.orbitals != "casscf":
        raise InputError(
            'system.cas goes with system.orbitals = "casscf"; to solve within a window, give system.active'
        )
    rotated = system.orbitals not in (None, "scf")
    if rotated:
        _check_rotation(system, outline)
    elif wishes.natural_orbitals and system.orbitals is None:
        # Natural orbitals would make a window another Hamiltonian.
        rotated = not (system.active or outline.three_body_bytes)
    if system.active:
        core = _core_of("active", system.active, outline)
        outline = replace(outline, frozen=core, dropped=outline.orbitals - core - system.active[1])
        if outline.mol and not (rotated or outline.jastrow or system.irrep or system.occupations):
            # The first orbital above the window shows whether that cuts a degenerate level.
            outline = replace(outline, unused=max(outline.dropped - 1, 0))
    # A Jastrow factor's integrals and a file need real orbitals. Complex ones lose half the group.
    high = any(term.quantum > 1 for term in outline.terms)
    pins_lz = high and wishes.holds_spin and outline.jastrow is None
    order = outline.group_order // 2 if pins_lz else outline.group_order
    return replace(
        outline,
        rotated=rotated,
        pins_lz=pins_lz,
        group_order=1 if system.orbitals == "localised" else order,
    )
