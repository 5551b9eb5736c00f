"""The check of a Jastrow factor that was not fitted to this very system."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stoch.runtime.context import Context
from stoch.runtime.errors import MethodError
from stoch.runtime.notes import Noted, Notes, under, within
from stoch.runtime.result import load
from stoch.solvers.problem import Problem
from stoch.states.request import StateRequest
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.orbitals.trial_state import TrialState
from stoch.workflow.planning import Plan

if TYPE_CHECKING:
    from stoch.jastrow.suitability import Excess

_SAME_SCF = 1e-7  # Eh


def _own_errors(path: Path, request: StateRequest, orbitals: Orbitals) -> dict[str, Any] | None:
    """The stored errors of the factor in `jastrow.file`, if it was fitted to this very system.

    The SCF energy stands for the geometry, the charge, the spin, the basis and any field.
    """
    earlier = load(path)
    if "optimisation/variance" not in earlier.details or earlier.job["jastrow"].get("state"):
        return None
    system = earlier.job.get("system", {})
    if system.get("irrep") != request.irrep:
        return None
    if system.get("occupations") or request.has_occupations:
        return None
    scf_energy = earlier.details.get("orbitals/scf_energy", math.nan)
    if not math.isclose(scf_energy, orbitals.scf_energy, rel_tol=0, abs_tol=_SAME_SCF):
        return None
    return within("jastrow_error", earlier.details)


def _source(plan: Plan) -> str:
    keys = ("preset", "terms", "file", "function")
    return next(f"jastrow.{key}" for key in keys if getattr(plan.jastrow, key))


def _unchecked(plan: Plan, context: Context) -> list[str]:
    warning = (
        f"the Jastrow factor from {_source(plan)} could not be checked, because a quick fit to "
        "this system did not settle, so it may not suit the system; a larger basis may help"
    )
    context.say(f"Warning: {warning}")
    return [warning]


def _verdict(plan: Plan, excess: "Excess", context: Context) -> list[str]:
    """It is said at once, so that the user can stop the run before the costly work."""
    if excess.is_blind:
        return _unchecked(plan, context)
    if excess.suits:
        context.say(f"The Jastrow factor passes its check: misfit {1e3 * excess.misfit():.0f} mEh")
        return []
    # No figure is given, so that a scan can list the points of one warning.
    effect = "be far too high" if plan.method.real_space else "lie far below the exact one"
    warning = (
        f"the Jastrow factor from {_source(plan)} does not suit this system: it is much stronger "
        f"than one that is fitted here, so the energy may {effect}; use jastrow.optimise = true in "
        "its place"
    )
    context.say(f"Warning: {warning} (misfit {1e3 * excess.misfit():.0f} mEh)")
    return [warning]


def check_jastrow(
    plan: Plan, orbitals: Orbitals | None, state: TrialState | None, context: Context
) -> Noted[float | None]:
    """Collective. A stored factor that needs no check gives the error that it puts on an energy."""
    settings = plan.jastrow
    if settings is None or settings.optimise or orbitals is None or orbitals.mol.nelectron < 2:
        return Noted(None)
    from stoch.jastrow import chains, factor, suitability  # PySCF is slow to import

    if path := settings.file:
        errors = context.world.on_root(lambda: _own_errors(path, plan.state_request, orbitals))
        if errors is not None:
            return Noted(errors.get("total"), details=under("jastrow_error", errors))
    jastrow, trial = factor.from_settings(settings, orbitals.mol), chains.trial_of(orbitals, state)
    try:
        excess = suitability.measure(jastrow, trial, orbitals.scf_energy, context)
    except MethodError:
        return Noted(None, _unchecked(plan, context))
    details = under("jastrow_check", excess._asdict() | {"misfit": excess.misfit()})
    return Noted(None, _verdict(plan, excess, context), details)


def check_resumed(plan: Plan, recalled: Noted[Problem], context: Context) -> Noted[Problem]:
    """Collective. A checkpoint that holds no check gets one; any other's verdict is said again."""
    notes = Notes()
    problem = notes.take(recalled)
    if found := within("jastrow_check", recalled.details):
        from stoch.jastrow.suitability import Excess  # PySCF is slow to import

        _verdict(plan, Excess(*(found[name] for name in Excess._fields)), context)
    else:
        notes.take(check_jastrow(plan, problem.orbitals, problem.trial_state, context))
    return notes.around(problem)
