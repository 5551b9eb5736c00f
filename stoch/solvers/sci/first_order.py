"""Wavefunctions to first order, from a small selected CI that needs no extrapolated energy."""

import numpy as np

from stoch.determinants.molecular import tables
from stoch.determinants.vector import Vector
from stoch.runtime.world import World
from stoch.solvers.building import with_pairs
from stoch.solvers.problem import Problem
from stoch.solvers.sci.selection import Step
from stoch.solvers.sci.start import selection_of

_ATTEMPTS = 1_500_000  # which find the first-order coefficients


def first_order_states(problem: Problem, states: int, size: int) -> list[tuple[Vector, Vector]]:
    """For one process: each state in a space of at least `size`, and its part outside that."""
    assert problem.hamiltonian
    operator = with_pairs(tables.build(problem.hamiltonian, World()), problem)
    selection = selection_of(operator, problem, 0, np.inf, World(), states=states)
    step = selection.next_step(np.inf)
    while not selection.iterations or (step.added and selection.iterations[-1].determinants < size):
        selection.take(step, 1.0)
        step = selection.growth(3.0, 30)
    selection.take(Step(0, _ATTEMPTS), 1.0, growth=12)
    return [(selection.vectors(n)[1], selection.first_order(n)) for n in selection.lowest()]
