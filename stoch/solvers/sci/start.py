"""The first space of a selected CI."""

import numpy as np

from stoch.determinants.operator import Operator, whole_space
from stoch.determinants.table import space_of
from stoch.determinants.vector import Vector
from stoch.runtime.world import World
from stoch.solvers import cost, excited
from stoch.solvers.building import start_of, transpose_of
from stoch.solvers.problem import Problem
from stoch.solvers.sci.second_order import Spawner
from stoch.solvers.sci.selection import Selection

_FIRST_SPACE = 600  # determinants
_OPEN_SHELL_WEIGHT = 0.9995


def _first_space(start: Vector, open_shells: bool, states: int) -> Vector:
    """Many open shells keep nearly all their weight; a smaller space would favour another coupling."""
    if open_shells and states > 1:
        return start
    count = _FIRST_SPACE
    if open_shells:
        weights = np.cumsum(np.sort(start.coefficients**2)[::-1])
        count = max(count, int(np.searchsorted(weights, _OPEN_SHELL_WEIGHT * weights[-1])) + 1)
    return start.heaviest(count)


def selection_of(
    operator: Operator,
    problem: Problem,
    seed: int,
    room: float,
    world: World,
    whole: float = 0,
    states: int = 1,
) -> Selection:
    """Collective. It starts from the screen's wavefunction, or from the reference determinant.

    No few determinants dominate a lattice, so one that has at most `whole` starts with them all.
    """
    open_shells = bool(problem.state and problem.state.open_shells)
    start = _first_space(start_of(operator, problem), open_shells, states)
    if operator.sites and cost.determinants(problem.summary) <= whole:
        every = whole_space(operator).determinants
        every = every[np.lexsort(every.T)]  # as in a tile, so that vectors are read in order
        start = Vector(every, np.random.default_rng(0).normal(size=len(every)))
    spawner = Spawner(operator, transpose_of(operator, problem, world))
    starts = [start]
    if states > 1:
        starts = world.on_root(
            lambda: excited.guesses(operator, start_of(operator, problem), states)
        )
        if open_shells:
            both = space_of(np.vstack([start.determinants, starts[0].determinants]))
            starts = excited.spread_over(starts, both.determinants)
        elif len(start.determinants) > _FIRST_SPACE:
            starts = excited.spread_over(starts, start.determinants)
    return Selection(spawner, starts, seed, room, world, states, problem.state)
