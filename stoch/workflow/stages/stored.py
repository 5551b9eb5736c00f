"""The work of the stages, kept in a checkpoint so that a resumed job need not repeat it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stoch.integrals.hamiltonian import from_arrays
from stoch.runtime.checkpoint import Checkpoint
from stoch.runtime.context import Context
from stoch.runtime.notes import Noted, under, within
from stoch.runtime.outcome import Quantity
from stoch.runtime.result import upgraded
from stoch.solvers.problem import Problem
from stoch.solvers.state import State
from stoch.states.bare import Origin
from stoch.systems.orbitals.active_space import ActiveSpace
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.orbitals.trial_state import TrialState
from stoch.workflow.planning import Plan
from stoch.workflow.stages.jastrow import Factor


def known_results(
    orbitals: Orbitals | None,
    quadrature_error: float | None,
    jastrow_error: float | None,
    origin: Origin,
) -> dict[str, Quantity]:
    """What the stages add to the method's results."""
    results = {
        "scf_energy": Quantity(orbitals and orbitals.scf_energy),
        "quadrature_error": Quantity(quadrature_error),
        "jastrow_error": Quantity(jastrow_error),
    } | origin.results()
    return {name: q for name, q in results.items() if q.value is not None and np.isfinite(q.value)}


def keep(prepared: Noted[Problem], checkpoint: Checkpoint) -> None:
    """Collective. The details hold the orbitals and the factor."""
    inputs = {"details": prepared.details, "warnings": {"lines": "\n".join(prepared.warnings)}}
    if hamiltonian := prepared.value.hamiltonian:
        inputs["hamiltonian"] = hamiltonian.to_arrays()
    checkpoint.save_inputs(inputs)


def is_kept(checkpoint: Checkpoint) -> bool:
    """Whether the checkpoint holds the work of every stage."""
    return checkpoint.holds("details")


def jastrow_once(plan: Plan, context: Context, find: Callable[[], Noted[Factor]]) -> Noted[Factor]:
    """An optimised factor has a checkpoint of its own, because the quadrature is still to come."""
    checkpoint = context.checkpoint
    if checkpoint.holds("jastrow"):
        stored = context.world.on_root(lambda: checkpoint.recall("jastrow"))
        details = within("details", stored)
        return Noted(_factor(plan, details), stored["warnings"].splitlines(), details)
    found = find()
    if plan.jastrow and plan.jastrow.optimise:
        stored = {"warnings": "\n".join(found.warnings), **under("details", found.details)}
        checkpoint.save_inputs({"jastrow": stored})
    return found


def recall(plan: Plan, context: Context) -> Noted[Problem]:
    """The inverse of `keep`."""
    world, checkpoint, summary = context.world, context.checkpoint, plan.summary
    details = upgraded(world.on_root(lambda: checkpoint.recall("details")))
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
    trial = TrialState(**arrays) if (arrays := within("reference_state", details)) else None
    factor, origin = _factor(plan, details), Origin(**within("rotation", details))
    problem = Problem(
        summary,
        orbitals=orbitals,
        jastrow=factor.jastrow,
        hamiltonian=hamiltonian,
        known=known_results(orbitals, details.get("quadrature/error"), factor.error, origin),
        state=state,
        active_space=space,
        trial_state=trial,
    )
    return Noted(problem, world.on_root(lambda: _warnings(checkpoint, details)), details)


def _factor(plan: Plan, details: Mapping[str, Any]) -> Factor:
    if plan.jastrow is None:
        return Factor()
    from stoch.jastrow.factor import Jastrow, from_settings  # PySCF is slow to import

    if plan.jastrow.function:  # a function is never stored
        return Factor(from_settings(plan.jastrow, plan.summary.mol))
    jastrow = Jastrow.from_arrays(within("jastrow", details))
    return Factor(jastrow, details.get("jastrow_error/total"))


def _warnings(checkpoint: Checkpoint, details: Mapping[str, Any]) -> list[str]:
    if checkpoint.holds("warnings"):
        return checkpoint.recall("warnings")["lines"].splitlines()
    if "quadrature/error" not in details:
        return []
    # Format 1 kept no warnings, but this one follows from the details.
    from stoch.integrals.quadrature.transcorrelate import warnings_for

    return warnings_for(details["quadrature/error"])
