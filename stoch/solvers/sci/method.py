"""The `[sci]` method: E = E_var + E2 in ever larger spaces, extrapolated to E2 = 0."""

from collections.abc import Callable

from stoch.determinants import density
from stoch.runtime.context import Context
from stoch.runtime.memory import Memory
from stoch.runtime.outcome import Outcome
from stoch.runtime.sampling import run_to_end
from stoch.solvers import cost, excited, properties
from stoch.solvers.building import operator_of, with_pairs
from stoch.solvers.problem import Problem
from stoch.solvers.sci import budget
from stoch.solvers.sci.run import Run
from stoch.solvers.sci.settings import Settings
from stoch.solvers.solution import Solution
from stoch.systems.summary import SystemSummary

_ELEMENTS_EACH = 150  # of the matrix, for a determinant, as a rule


def plan(settings: Settings, summary: SystemSummary, ranks: int) -> Memory:
    """What the run starts in, and its last space too if that is known. It grows into the rest."""
    settings.check_against(summary, "sci")
    bodies, size, states = settings.density_matrices, summary.active, settings.states
    held = budget.LEAST_MEMORY + properties.memory(size, states, bodies, budget.DENSITY_COPIES)
    if bodies:
        electrons = summary.alpha + summary.beta - 2 * summary.frozen
        held += density.bytes_on_rank(
            cost.determinants(summary), electrons, cost.words(summary), size, bodies
        )
    if settings.determinants:
        count = min(settings.determinants, cost.determinants(summary))
        elements = count * min(_ELEMENTS_EACH, cost.neighbours(summary, 2))
        held += budget.bytes_on_rank(
            count, elements, cost.words(summary), False, ranks, excited.with_spares(states)
        )
    return cost.memory(summary, "sci", transposed=True) + Memory(0, held)


def run(
    settings: Settings,
    problem: Problem,
    context: Context,
    renamed: Callable[[Outcome], Outcome] = lambda outcome: outcome,
) -> Solution:
    """`renamed` gives every outcome, and those on the way, the names of the caller's table."""
    operator = operator_of(problem, context)
    # A lattice's states are those of one Sz, whatever their spin.
    if settings.spin_flip and not (operator.sites and settings.states > 1):
        operator = with_pairs(operator, problem)
    running = Run(settings, problem, operator, context, renamed)
    outcome = run_to_end(running, settings, context)
    if not outcome.complete and not context.signal_seen:
        outcome = running.with_densities(outcome)
    context.world.on_root(lambda: properties.export(outcome, problem, settings.natural_orbitals))
    return Solution(**vars(outcome), space=running.space())
