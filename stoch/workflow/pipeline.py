"""The way from a job to its result."""

import signal
import time
from typing import Any

from stoch.runtime.context import Context, Display
from stoch.runtime.jit import on_first_compilation
from stoch.runtime.method import Needs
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
from stoch.workflow.stages.active_space import find_active_space
from stoch.workflow.stages.integrals import bare_integrals, final_integrals
from stoch.workflow.stages.jastrow import find_jastrow
from stoch.workflow.stages.jastrow_check import check_jastrow, check_resumed
from stoch.workflow.stages.limit import reference_correction, relax_reference
from stoch.workflow.stages.orbitals import find_orbitals
from stoch.workflow.stages.reference import screen_for_reference
from stoch.workflow.stages.settling import settle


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
        prepared = Noted(prepared.value, [*plan.warnings, *prepared.warnings], prepared.details)
        reporter = Reporter(job, prepared, to, context)
        outcome = plan.method.implementation.run(job.settings, prepared.value, context)
        return reporter.finish(outcome)


def prepare(plan: Plan, context: Context) -> Noted[Problem]:
    """system -> orbitals -> bare integrals -> state -> reference -> Jastrow factor -> integrals."""
    notes = Notes()
    orbitals = solved_in = notes.take(find_orbitals(plan, context))
    bare = state = reference = hamiltonian = space = numbers = None
    if plan.method.needs >= Needs.INTEGRALS and not plan.summary.lattice:
        bare = notes.take(bare_integrals(plan, orbitals, context))
        numbers = bare.molpro_numbers
    if bare and plan.method.needs >= Needs.STATE:
        bare, solved_in, state, reference = notes.take(settle(plan, bare, orbitals, context))
    elif orbitals:
        reference = notes.take(screen_for_reference(plan, orbitals, context))
    if bare and plan.state_options.densities:
        space = notes.take(find_active_space(plan, bare.window, orbitals, solved_in, notes))
    notes.take(check_jastrow(plan, orbitals, reference, context))
    relaxed = notes.take(relax_reference(plan, orbitals, reference, context))
    jastrow = notes.take(
        stored.jastrow_once(plan, context, lambda: find_jastrow(plan, orbitals, reference, context))
    )
    if relaxed and orbitals and jastrow:
        notes.take(reference_correction(plan, orbitals, relaxed, jastrow, context))
    if bare:
        hamiltonian = notes.take(
            final_integrals(plan, bare, solved_in, jastrow, state, reference, context)
        )
    known = stored.results_among(notes.details)
    prepared = notes.around(
        Problem(
            plan.summary, orbitals, jastrow, hamiltonian, known, plan.cas, state, space, reference,
            molpro_numbers=numbers,
        )
    )  # fmt: skip
    stored.keep(prepared, context.checkpoint)
    return prepared
