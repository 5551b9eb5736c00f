"""The `[cps]` method."""

from threadpoolctl import threadpool_limits

from stoch.methods.cps.ansatz import choose
from stoch.methods.cps.projected import cost
from stoch.methods.cps.projected import solver as projected
from stoch.methods.cps.sampled import solver as sampled
from stoch.methods.cps.settings import Settings
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.memory import Memory
from stoch.runtime.method import Unused
from stoch.runtime.outcome import Outcome
from stoch.solvers.problem import Problem
from stoch.systems.summary import SystemSummary


def unused(settings: Settings, summary: SystemSummary) -> Unused:
    if settings.solver == "projected":
        keys = ("seed", "target_error", "samples", "final_samples", "chains", "step", "shift")
        yield keys, 'with solver = "projected", which samples nothing'
    elif settings.iterations == 0:
        yield ("samples", "step", "shift", "optimise_reference"), "with iterations = 0"
    lattice = summary.lattice
    assert lattice
    if settings.reference == "uniform" or not (settings.reference or lattice.fermions):
        yield ("restricted",), "with the uniform reference"
    elif lattice.model == "spinless":
        yield ("restricted",), "on spinless fermions"


def plan(settings: Settings, summary: SystemSummary, ranks: int) -> Memory:
    if summary.lattice is None:
        raise InputError("[cps] needs a lattice: give system.lattice, system.shape and the model")
    ansatz = choose(settings, summary.lattice)
    if settings.solver == "projected":
        return cost.memory(ansatz, settings.density_matrices)
    return sampled.memory(settings, ansatz, ranks)


def run(settings: Settings, problem: Problem, context: Context) -> Outcome:
    assert problem.summary.lattice
    ansatz = choose(settings, problem.summary.lattice)
    context.say(f"{len(ansatz.correlators.domains)} correlators, {ansatz.reference} reference")
    solver = projected if settings.solver == "projected" else sampled
    # Every rank repeats the linear algebra and must reach the same bits, whatever its cores.
    with threadpool_limits(1):
        outcome: Outcome = solver.solve(settings, ansatz, context)
    return outcome
