"""The way from a job to its result."""

import signal
import time
from functools import partial
from typing import Any

from stoch.runtime.context import Context, Display
from stoch.runtime.jit import on_first_compilation
from stoch.runtime.notes import Noted, Notes
from stoch.runtime.result import Result
from stoch.runtime.text import counted
from stoch.runtime.world import World
from stoch.solvers.problem import Problem
from stoch.workflow import allocation
from stoch.workflow.job import Job
from stoch.workflow.outputs import Destination, Reporter, check_files, claimed
from stoch.workflow.planning import Plan
from stoch.workflow.resuming import open_checkpoint
from stoch.workflow.stages import stored
from stoch.workflow.stages.integrals import bare_integrals, final_integrals
from stoch.workflow.stages.jastrow import find_jastrow
from stoch.workflow.stages.jastrow_check import check_jastrow, check_resumed
from stoch.workflow.stages.limit import basis_correction, relax_trial_state
from stoch.workflow.stages.orbitals import find_orbitals
from stoch.workflow.stages.state import find_active_space, find_state


def execute(job: Job, mean_field: Any, to: Destination, world: World, display: Display) -> Result:
    """Collective. Every rank gets the result, and rank 0 writes it."""
    start = time.monotonic()
    with claimed(to.output, job.settings.writes, world, display):
        world.on_root(lambda: check_files(job, to))
        plan = allocation.shared_plan(job, mean_field, world)
        allocation.check_fit(plan, world)
        with Context(world, display, open_checkpoint(job, plan, to, world), start) as context:
            return solve(job, plan, to, context)


def solve(job: Job, plan: Plan, to: Destination, context: Context) -> Result:
    """The costly part of `execute`."""
    with on_first_compilation(context.say_compiling):
        context.catch(signal.SIGUSR1)
        context.say(f"[{job.method}] on {counted(context.world.size, 'rank')}: {plan.describe()}")
        if warning := allocation.idle_warning(job, context.world.size):
            context.say(warning)
        for warning in plan.warnings:
            context.say(f"Warning: {warning}")
        if stored.is_kept(context.checkpoint):
            prepared = check_resumed(plan, stored.recall(plan, context), context)
        else:
            prepared = prepare(plan, context)
            stored.keep(prepared, context.checkpoint)
        prepared = Noted(prepared.value, [*plan.warnings, *prepared.warnings], prepared.details)
        reporter = Reporter(job, prepared, to, context)
        outcome = plan.method.implementation.run(job.settings, prepared.value, context)
        return reporter.finish(outcome)


def prepare(plan: Plan, context: Context) -> Noted[Problem]:
    """system -> orbitals -> bare integrals -> state -> Jastrow factor -> integrals.

    Collective. A stage that the job has no use for gives an empty value.
    """
    notes = Notes()
    orbitals = notes.take(find_orbitals(plan, context))
    bare = notes.take(bare_integrals(plan, orbitals, context))
    selection = notes.take(find_state(plan, bare, context))
    active_space = notes.take(find_active_space(plan, orbitals, selection.bare))
    trial = selection.trial_state
    stored_error = notes.take(check_jastrow(plan, orbitals, trial, context))
    relaxed = notes.take(relax_trial_state(plan, orbitals, trial, context))
    find = partial(find_jastrow, plan.jastrow, orbitals, trial, context)
    jastrow, jastrow_error = notes.take(stored.jastrow_once(plan, context, find))
    notes.take(basis_correction(plan, orbitals, relaxed, jastrow, context))
    hamiltonian, grid_error = notes.take(final_integrals(plan, selection, jastrow, context))
    known = stored.known_results(
        orbitals, grid_error, stored_error or jastrow_error, selection.origin
    )
    problem = Problem(
        plan.summary,
        orbitals=orbitals,
        jastrow=jastrow,
        hamiltonian=hamiltonian,
        known=known,
        cas=plan.cas,
        state=selection.state,
        active_space=active_space,
        trial_state=trial,
        molpro_numbers=bare.molpro_numbers if bare else None,
    )
    return notes.around(problem)
