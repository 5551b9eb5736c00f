"""The `[fciqmc]` method: which kind of run a job gets."""

from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.memory import Memory
from stoch.runtime.method import Unused
from stoch.runtime.outcome import Outcome
from stoch.runtime.sampling import run_to_end
from stoch.solvers import properties
from stoch.solvers.building import operator_of, with_pairs
from stoch.solvers.fciqmc import sign_free, walk
from stoch.solvers.fciqmc.settings import Settings
from stoch.solvers.problem import Problem
from stoch.solvers.sci import climb
from stoch.systems.summary import SystemSummary

OF_A_WALK = ("initiator", "adaptive_shift", "deterministic", "trial", "tau")


def _is_sign_free(settings: Settings, summary: SystemSummary) -> bool:
    return settings.states == 1 and not settings.density_matrices and sign_free.applies(summary)


def unused(settings: Settings, summary: SystemSummary) -> Unused:
    if settings.covers_bias:
        key = "accuracy" if settings.accuracy else "several states"
        yield OF_A_WALK, f"with {key}, where the run sets its own course"
        return
    if not settings.initiator:
        yield ("adaptive_shift",), "with initiator = 0"
    if settings.deterministic in (0, 1) and settings.trial not in (0, 1):
        yield ("trial",), "without a deterministic space, from which it is taken"


def plan(settings: Settings, summary: SystemSummary, ranks: int) -> Memory:
    """With `accuracy`, this is the memory to start in; the run grows into what the node has."""
    settings.check_against(summary, "fciqmc")
    if not settings.covers_bias or _is_sign_free(settings, summary):
        return walk.memory(settings, summary, ranks)
    return climb.memory_for(settings, summary, ranks)


def _check_resumable(settings: Settings, context: Context) -> None:
    """A checkpoint of an earlier release does not record the keys that came later."""
    if (stored := context.checkpoint.load()) is None:
        return
    start = f"cannot resume from {context.checkpoint.folder}"
    if ("report" in stored) != settings.covers_bias:
        key = "states" if settings.states > 1 else "accuracy"
        raise InputError(f"{start}: fciqmc.{key} cannot be added or removed")
    if settings.density_matrices and not (settings.covers_bias or "density/count" in stored):
        raise InputError(f"{start}: fciqmc.density_matrices cannot be added")


def run(settings: Settings, problem: Problem, context: Context) -> Outcome:
    _check_resumable(settings, context)
    operator = operator_of(problem, context)
    # A lattice's states are those of one Sz, whatever their spin.
    if settings.spin_flip and not (operator.sites and settings.states > 1):
        operator = with_pairs(operator, problem)
    if not settings.covers_bias:
        outcome = run_to_end(walk.Walk(settings, problem, operator, context), settings, context)
    elif _is_sign_free(settings, problem.summary):
        growth = sign_free.Growth(settings, problem, operator, context)
        outcome = run_to_end(growth, settings, context)
    else:
        course = climb.Climb(settings, problem, operator, context)
        outcome = run_to_end(course, settings, context)
        if not outcome.complete and not context.signal_seen:
            outcome = course.with_densities(outcome)
    context.world.on_root(lambda: properties.export(outcome, problem, settings.natural_orbitals))
    return outcome
