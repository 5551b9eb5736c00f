"""Checking the keys of `[system]` that choose a state and its orbitals against the system and the method."""

from collections.abc import Sequence
from dataclasses import replace

from stoch.runtime.errors import InputError
from stoch.runtime.method import Method, Needs, StateOptions
from stoch.systems.summary import SystemSummary
from stoch.workflow.job import FileSystem, LatticeSystem, MoleculeSystem

KEYS = ("irrep", "occupations", "orbitals", "cas", "active")
WithOrbitals = MoleculeSystem | FileSystem
System = WithOrbitals | LatticeSystem | None


def _check_occupations(occupations: Sequence[int], summary: SystemSummary) -> None:
    if len(occupations) > summary.n_orbitals:
        raise InputError(
            f"system.occupations lists {len(occupations)} orbitals, and there are {summary.n_orbitals}"
        )
    alpha, beta = (occupations.count(2) + occupations.count(lone) for lone in (1, -1))
    if (alpha, beta) != (summary.alpha, summary.beta):
        raise InputError(
            f"system.occupations has {alpha} alpha and {beta} beta electrons, but the charge and "
            f"the spin give {summary.alpha} and {summary.beta}"
        )
    closed = occupations[: summary.frozen] if summary.mol else occupations
    if closed.count(2) < summary.frozen:
        raise InputError(
            f"system.occupations must have a 2 for each of the {summary.frozen} frozen orbitals"
        )


def _core_of(key: str, size: list[int], summary: SystemSummary) -> int:
    """The doubly occupied orbitals below a window of [electrons, orbitals]."""
    electrons, n_orbitals = size
    total, lone = summary.alpha + summary.beta, abs(summary.alpha - summary.beta)
    core, odd = divmod(total - electrons, 2)
    if odd or core < summary.frozen or electrons < lone:
        raise InputError(
            f"system.{key} cannot have {electrons} electrons: of {total}, {2 * summary.frozen} are "
            f"frozen, {lone} are unpaired, and those outside it must fill whole orbitals"
        )
    if core + n_orbitals > summary.n_orbitals or electrons + lone > 2 * n_orbitals:
        raise InputError(
            f"system.{key} cannot have {n_orbitals} orbitals: its electrons need "
            f"{(electrons + lone) // 2}, and {summary.n_orbitals - core} lie above its core"
        )
    return core


def cas_size(system: WithOrbitals, summary: SystemSummary) -> list[int]:
    """[electrons, orbitals] of the CASSCF."""
    if system.cas:
        return list(system.cas)
    if summary.mol is None:
        raise InputError(
            'system.orbitals = "casscf" needs system.cas, since a file has no valence shell'
        )
    from stoch.systems.molecules.valence import valence_shell  # PySCF is slow to import

    core, shell = valence_shell(summary.mol)
    top, core = min(core + shell, summary.n_orbitals), min(max(core, system.frozen), summary.beta)
    return [summary.alpha + summary.beta - 2 * core, max(top, summary.alpha) - core]


def _check_rotation(system: WithOrbitals, summary: SystemSummary) -> None:
    if summary.three_body_bytes:
        raise InputError("system.orbitals cannot rotate three-body integrals that come from a file")
    if system.orbitals == "casscf":
        _core_of("cas", cas_size(system, summary), summary)


def with_state_keys(
    system: System, summary: SystemSummary, table: str, method: Method, state_options: StateOptions
) -> SystemSummary:
    """The summary, narrowed to `system.active`."""
    if not isinstance(system, WithOrbitals):
        return summary
    given = [key for key in KEYS if getattr(system, key) is not None]
    if given and summary.mol and method.needs < Needs.STATE:
        raise InputError(f"[{table}] treats the SCF state only; remove system.{given[0]}")
    if system.occupations is not None:
        _check_occupations(system.occupations, summary)
    if summary.terms and system.occupations is not None:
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
        _check_rotation(system, summary)
    elif state_options.natural_orbitals and system.orbitals is None:
        # Natural orbitals would make a window another Hamiltonian.
        rotated = not (system.active or summary.three_body_bytes)
    if system.active:
        core = _core_of("active", system.active, summary)
        summary = replace(
            summary, frozen=core, dropped=summary.n_orbitals - core - system.active[1]
        )
        if summary.mol and not (rotated or summary.jastrow or system.irrep or system.occupations):
            # The first orbital above the window shows whether that cuts a degenerate level.
            summary = replace(summary, unused=max(summary.dropped - 1, 0))
    # A Jastrow factor's integrals and a file need real orbitals. Complex ones lose half the group.
    high = any(term.quantum > 1 for term in summary.terms)
    pins_lz = high and state_options.holds_spin and summary.jastrow is None
    order = summary.group_order // 2 if pins_lz else summary.group_order
    return replace(
        summary,
        rotated=rotated,
        pins_lz=pins_lz,
        group_order=1 if system.orbitals == "localised" else order,
    )
