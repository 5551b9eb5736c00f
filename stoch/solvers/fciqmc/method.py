"""The `[fciqmc]` method: which kind of run a job gets."""

from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.memory import Memory
from stoch.runtime.method import Unused
from stoch.runtime.outcome import Outcome
from stoch.runtime.sampling import run_to_end
from stoch.solvers import properties
from stoch.solvers.building import operator_of, with_pairs
from stoch.solvers.fciqmc import selected, sign_free, walk
from stoch.solvers.fciqmc.settings import Settings
from stoch.solvers.problem import Problem
from stoch.solvers.sci import method as sci
from stoch.systems.summary import SystemSummary

OF_A_WALK = ("initiator", "adaptive_shift", "deterministic", "trial", "tau")


def _calls_sci(settings: Settings, summary: SystemSummary) -> bool:
    if not settings.covers_bias:
        return False
    return settings.states > 1 or settings.density_matrices > 0 or not sign_free.applies(summary)


def unused(settings: Settings, summary: SystemSummary) -> Unused:
    if settings.covers_bias:
        key = "accuracy" if settings.accuracy else "several states"
        yield OF_A_WALK, f"with {key}, where the run makes its own choices"
        return
    if not settings.initiator:
        yield ("adaptive_shift",), "with initiator = 0"
    if settings.deterministic in (0, 1) and settings.trial not in (0, 1):
        yield ("trial",), "without a deterministic space, from which it is taken"


def plan(settings: Settings, summary: SystemSummary, ranks: int) -> Memory:
    """With `accuracy`, this is the memory to start in; the run grows into what the node has."""
    settings.check_against(summary, "fciqmc")
    if not _calls_sci(settings, summary):
        return walk.memory(settings, summary, ranks)
    if summary.kind == "none":
        raise InputError("[fciqmc] needs a [system]")
    return sci.plan(selected.settings_of(settings), summary, ranks)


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
    if _calls_sci(settings, problem.summary):
        context.say("The solver is the selected CI of [sci], not walkers")
        return sci.run(selected.settings_of(settings), problem, context, selected.renamed)
    operator = operator_of(problem, context)
    if settings.spin_flip:
        operator = with_pairs(operator, problem)
    if settings.covers_bias:
        context.say("The solver is a growing population of walkers: there is no sign problem")
    kind = sign_free.Growth if settings.covers_bias else walk.Walk
    outcome = run_to_end(kind(settings, problem, operator, context), settings, context)
    context.world.on_root(lambda: properties.export(outcome, problem, settings.natural_orbitals))
    return outcome
