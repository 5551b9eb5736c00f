"""The work of the stages, kept in a checkpoint so that a resumed job need not repeat it."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from stoch.integrals.hamiltonian import from_arrays
from stoch.runtime.checkpoint import Checkpoint
from stoch.runtime.context import Context
from stoch.runtime.notes import Noted, under, within
from stoch.runtime.outcome import Quantity
from stoch.solvers.problem import Problem
from stoch.solvers.state import State
from stoch.systems.orbitals.active_space import ActiveSpace
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.orbitals.trial_state import TrialState
from stoch.workflow.planning import Plan

if TYPE_CHECKING:
    from stoch.jastrow.factor import Jastrow

_RESULTS = {
    "scf_energy": "orbitals/scf_energy",
    "quadrature_error": "quadrature/error",
    "jastrow_error": "jastrow_error/total",
    "reference_energy": "rotation/reference_energy",
    "casscf_energy": "rotation/casscf_energy",
}


def results_among(details: Mapping[str, Any]) -> dict[str, Quantity]:
    """The details that are also reported as results."""
    return {
        name: Quantity(details[detail], details.get(f"{detail}_error"))
        for name, detail in _RESULTS.items()
        if np.isfinite(details.get(detail, np.nan))
    }


def keep(prepared: Noted[Problem], checkpoint: Checkpoint) -> None:
    """Collective. The details hold the orbitals and the factor."""
    inputs = {"details": prepared.details, "warnings": {"lines": "\n".join(prepared.warnings)}}
    if hamiltonian := prepared.value.hamiltonian:
        inputs["hamiltonian"] = hamiltonian.to_arrays()
    checkpoint.save_inputs(inputs)


def is_kept(checkpoint: Checkpoint) -> bool:
    """Whether the checkpoint holds the work of every stage."""
    return checkpoint.holds("details")


def jastrow_once(
    plan: Plan, context: Context, find: "Callable[[], Noted[Jastrow | None]]"
) -> "Noted[Jastrow | None]":
    """An optimised factor has a checkpoint of its own, because the quadrature is still to come."""
    checkpoint = context.checkpoint
    if checkpoint.holds("jastrow"):
        stored = context.world.on_root(lambda: checkpoint.recall("jastrow"))
        details = within("details", stored)
        return Noted(_jastrow(plan, details), stored["warnings"].splitlines(), details)
    found = find()
    if plan.summary.jastrow and plan.summary.jastrow.optimise:
        stored = {"warnings": "\n".join(found.warnings), **under("details", found.details)}
        checkpoint.save_inputs({"jastrow": stored})
    return found


def recall(plan: Plan, context: Context) -> Noted[Problem]:
    """The inverse of `keep`."""
    world, checkpoint, summary = context.world, context.checkpoint, plan.summary
    details = world.on_root(lambda: checkpoint.recall("details"))
    orbitals = hamiltonian = None
    if arrays := within("orbitals", details):
        orbitals = Orbitals(
            summary.mol, **arrays, frozen=summary.frozen, mean_field=plan.mean_field
        )
    if checkpoint.holds("hamiltonian"):
        integrals: dict[str, Any] = {}
        world.on_root(lambda: integrals.update(checkpoint.recall("hamiltonian")))
        hamiltonian = from_arrays(integrals, world)
    state = State.from_arrays(within("state", details)) if within("state", details) else None
    space = ActiveSpace(**arrays) if (arrays := within("active_space", details)) else None
    reference = within("reference_state", details)
    problem = Problem(
        summary,
        orbitals,
        _jastrow(plan, details),
        hamiltonian,
        results_among(details),
        state=state,
        active_space=space,
        trial_state=TrialState(**reference) if reference else None,
    )
    return Noted(problem, world.on_root(lambda: _warnings(checkpoint, details)), details)


def _jastrow(plan: Plan, details: Mapping[str, Any]) -> "Jastrow | None":
    if (settings := plan.summary.jastrow) is None:
        return None
    from stoch.jastrow import factor

    if settings.function:  # a function is never stored
        return factor.from_settings(settings, plan.summary.mol)
    return factor.Jastrow.from_arrays(within("jastrow", details))


def _warnings(checkpoint: Checkpoint, details: Mapping[str, Any]) -> list[str]:
    if checkpoint.holds("warnings"):
        return checkpoint.recall("warnings")["lines"].splitlines()
    if "quadrature/error" not in details:
        return []
    # Format 1 kept no warnings, but this one follows from the details.
    from stoch.integrals.quadrature.transcorrelate import warnings_for

    return warnings_for(details["quadrature/error"])
