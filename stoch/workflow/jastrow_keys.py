"""The keys of `[jastrow]` that concern its trial state and its large basis, and their memory."""

from dataclasses import replace
from typing import TYPE_CHECKING

from stoch.jastrow.settings import Settings
from stoch.runtime.errors import InputError
from stoch.runtime.memory import Memory
from stoch.runtime.method import Method, Needs
from stoch.runtime.text import counted
from stoch.solvers import cost
from stoch.systems.summary import SystemSummary
from stoch.workflow.job import Job

if TYPE_CHECKING:
    from pyscf.gto import Mole

# Orbitals. A method that needs no integrals gets them for its trial state alone only up to this size.
_MOST_SCREENED = 100


def uses_trial_state(settings: Settings | None, method: Method) -> bool:
    """Whether anything in the job depends on the trial state."""
    if settings is None:
        return False
    if method.needs < Needs.STATE:
        return settings.optimise or (method.real_space and settings.reference == "casscf")
    normal_ordered = settings.three_body == "normal-ordered"
    return bool(settings.optimise or settings.reference_basis or normal_ordered)


def searches_for_trial_state(settings: Settings | None, n_orbitals: int, method: Method) -> bool:
    """Whether a method that solves for no state has one found all the same."""
    if settings is None or method.needs >= Needs.STATE or not uses_trial_state(settings, method):
        return False
    choice = settings.reference
    return choice == "casscf" or (choice == "auto" and n_orbitals <= _MOST_SCREENED)


def unchecked_trial_state(settings: Settings | None, method: Method) -> list[str]:
    """The warnings of a job that makes no search."""
    if not (settings and uses_trial_state(settings, method)) or settings.reference == "determinant":
        return []
    return [
        f"with over {_MOST_SCREENED} orbitals, the SCF determinant was taken unchecked as the "
        "Jastrow factor's reference, which is wrong for a stretched bond; set jastrow.reference"
    ]


def check_state(settings: Settings | None, table: str, states: int) -> None:
    if settings and settings.state >= states:
        raise InputError(
            f"jastrow.state = {settings.state} counts from 0, and [{table}] solves for "
            f"{counted(states, 'state')}; [fci] and [fciqmc] can be given more `states`"
        )


def in_large_basis(job: Job, summary: SystemSummary, method: Method) -> "Mole | None":
    """The molecule in `jastrow.reference_basis`, or None."""
    if job.jastrow is None or job.jastrow.reference_basis is None:
        return None
    if method.needs < Needs.STATE:
        raise InputError(
            f"jastrow.reference_basis corrects an energy in a basis, which [{job.method}] "
            "does not give"
        )
    if job.system and job.system.active:
        raise InputError(
            "jastrow.reference_basis cannot make up for the orbitals that system.active leaves out"
        )
    from stoch.systems.orbitals import larger_basis  # PySCF is slow to import

    return larger_basis.larger_molecule(summary.mol, job.jastrow.reference_basis)


def memory(job: Job, summary: SystemSummary, method: Method, large: "Mole | None") -> Memory:
    if searches_for_trial_state(job.jastrow, summary.n_orbitals, method):
        return cost.memory(replace(summary, jastrow=None), "jastrow", solved=False)
    if large is not None:
        return Memory(16.0 * large.nao**3 + 100e6)  # the fitted integrals, and their buffers
    return Memory()
