"""The way from a job to its result."""

import hashlib
import signal
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stoch.app import methods, planning
from stoch.app.job import Job
from stoch.app.outputs import ResultFile, check_writable, checkpoint_folder
from stoch.app.result import Result, versions
from stoch.hamiltonian.inputs import Inputs
from stoch.runtime.checkpoint import Checkpoint
from stoch.runtime.context import Context, Display
from stoch.runtime.errors import InputError
from stoch.runtime.jit import on_first_compilation
from stoch.runtime.outcome import Outcome
from stoch.runtime.world import World


@dataclass(frozen=True)
class Destination:
    output: Path | None
    resume: bool = False
    overwrite: bool = False
    job_file: Path | None = None


def _check_files(job: Job, to: Destination) -> None:
    if to.resume and to.overwrite:
        raise InputError("resume and overwrite exclude each other")
    if to.resume and job.method not in methods.CHECKPOINTED:
        raise InputError(f"cannot resume: [{job.method}] keeps no checkpoint")
    if to.resume and to.output is None:
        raise InputError("cannot resume without an output, beside which the checkpoint lies")
    reads = [*job.reads, *filter(None, [to.job_file])]
    can_resume = to.output is not None and (checkpoint_folder(to.output) / "state.h5").exists()
    remedy = (
        f"use {'--resume to continue it, ' * can_resume}--overwrite to replace it, or another name"
    )
    check_writable(
        [*filter(None, [to.output]), *job.settings.writes], reads, to.overwrite or to.resume, remedy
    )
    if to.output and can_resume and not (to.resume or to.overwrite):
        raise InputError(f"{checkpoint_folder(to.output)} holds a checkpoint; {remedy}")


def _identity(job: Job, plan: planning.Plan) -> dict[str, Any]:
    facts = {**job.identity(), "the kind of system": plan.outline.kind}
    if (mol := plan.outline.mol) is not None:
        overlap = np.abs(mol.intor_symmetric("int1e_ovlp")[:: mol.nao // 50 + 1]).sum()
        facts["the molecule"] = (
            f"{mol.nelec} electrons, {mol.nao} functions, signature {mol.energy_nuc():.7g} "
            f"{overlap:.7g}"
        )
    if job.jastrow and job.jastrow.function:
        from stoch.systems.jastrow.factor import from_settings

        samples = from_settings(job.jastrow, mol).to_arrays()["function_samples"]
        facts["jastrow.function"] = (
            f"one with signature {hashlib.sha256(samples.round(9).tobytes()).hexdigest()[:12]}"
        )
    return facts


def _checkpoint(job: Job, plan: planning.Plan, to: Destination, world: World) -> Checkpoint:
    if to.output is None or job.method not in methods.CHECKPOINTED:
        return Checkpoint(world)
    checkpoint = Checkpoint(
        world, checkpoint_folder(to.output), world.on_root(lambda: _identity(job, plan))
    )
    if to.resume:
        checkpoint.resume()
    return checkpoint


def _carry_facts(context: Context) -> None:
    """What is learnt about the inputs goes into the checkpoint, and comes back from it."""
    checkpoint = context.checkpoint
    if checkpoint.holds("details"):
        context.details.update(context.world.on_root(lambda: checkpoint.recall("details")))
    else:
        checkpoint.attach("details", context.details)


def _optimise(*arguments: Any) -> Any:
    from stoch.methods.vmc.optimisation import optimise

    return optimise(*arguments)


def execute(job: Job, mean_field: Any, to: Destination, world: World, display: Display) -> Result:
    """Collective. Every rank gets the result, and rank 0 writes it."""
    world.on_root(lambda: _check_files(job, to))
    plan = planning.plan(job, mean_field, world.size)
    plan.check_fit(world.node_size)
    file = ResultFile(to.output, to.overwrite or to.resume) if to.output else None

    def finish(outcome: Outcome) -> Result:
        warnings = context.warnings + outcome.warnings
        details = context.details | outcome.details
        result = Result(
            outcome.results, outcome.series, details, warnings, outcome.complete, job.method,
            job.filled_in(), versions(), world.size,
        )  # fmt: skip
        if file:
            file.write(result)
        return result

    context = Context(world, display, _checkpoint(job, plan, to, world), finish if file else None)
    try:
        context.catch(signal.SIGUSR1)
        _carry_facts(context)
        context.say(
            f"[{job.method}] on {world.size} rank{'s' * (world.size > 1)}: {plan.describe()}"
        )
        inputs = Inputs(plan.system, plan.outline, context, plan.mean_field, _optimise)
        with on_first_compilation(
            lambda: context.say("Compiling kernels, which are kept for later runs")
        ):
            outcome = methods.implementation(job.method).run(job.settings, context, inputs)
        result = world.on_root(lambda: finish(outcome))
        if file:
            context.say(f"Wrote {file.path} after {context.seconds:.1f} s")
        return result
    finally:
        context.close()
