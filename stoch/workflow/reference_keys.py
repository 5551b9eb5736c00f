"""Checking the keys of `[jastrow]` that concern its reference state, and the memory that they add."""

from dataclasses import replace
from typing import Any

from stoch.runtime.errors import InputError
from stoch.runtime.memory import Memory
from stoch.runtime.method import Method, Needs
from stoch.runtime.text import counted
from stoch.solvers import cost
from stoch.systems.summary import SystemSummary

# Orbitals. A method that needs no integrals gets them for the screen alone only up to this size.
MOST_SCREENED = 100


def uses_reference(settings: Any, method: Method) -> bool:
    """Whether anything in the job depends on the reference state."""
    if settings is None:
        return False
    if method.needs < Needs.STATE:
        return settings.optimise or (method.real_space and settings.reference == "casscf")
    normal_ordered = settings.three_body == "normal-ordered"
    return bool(settings.optimise or settings.reference_basis or normal_ordered)


def needs_own_screen(summary: SystemSummary, method: Method) -> bool:
    """Whether integrals are made only to find the reference state."""
    if method.needs >= Needs.STATE or not uses_reference(summary.jastrow, method):
        return False
    choice = summary.jastrow.reference
    return choice == "casscf" or (choice == "auto" and summary.n_orbitals <= MOST_SCREENED)


def check_state(summary: SystemSummary, table: str, states: int) -> None:
    if summary.jastrow and summary.jastrow.state >= states:
        raise InputError(
            f"jastrow.state = {summary.jastrow.state} counts from 0, and [{table}] solves for "
            f"{counted(states, 'state')}; [fci] and [fciqmc] can be given more `states`"
        )


def larger_molecule(system: Any, summary: SystemSummary, table: str, method: Method) -> Any:
    """The molecule in `jastrow.reference_basis`, or None."""
    if summary.jastrow is None or summary.jastrow.reference_basis is None:
        return None
    if method.needs < Needs.STATE:
        raise InputError(
            f"jastrow.reference_basis corrects an energy in a basis, which [{table}] does not give"
        )
    if system.active:
        raise InputError(
            "jastrow.reference_basis cannot make up for the orbitals that system.active leaves out"
        )
    from stoch.systems.orbitals import larger_basis  # PySCF is slow to import

    return larger_basis.larger_molecule(summary.mol, summary.jastrow.reference_basis)


def memory(summary: SystemSummary, method: Method, larger: Any) -> Memory:
    if needs_own_screen(summary, method):
        return cost.memory(replace(summary, jastrow=None), "jastrow", solved=False)
    if larger is not None:
        return Memory(16.0 * larger.nao**3 + 100e6)  # the fitted integrals, and their buffers
    return Memory()
