"""The density matrix of a small selected CI, whose natural orbitals shorten the wavefunction."""

import numpy as np

from stoch.determinants import density
from stoch.determinants.molecular import tables
from stoch.determinants.vector import Vector
from stoch.runtime.world import World
from stoch.solvers.building import ladder_of, with_pairs
from stoch.solvers.problem import Problem
from stoch.solvers.sci.ladder import Step

_DETERMINANTS = 5000
_ATTEMPTS = 1_500_000  # which find the first-order coefficients


def correlated(problem: Problem, states: int = 1) -> tuple[Vector, np.ndarray]:
    """For one process: the lowest selected-CI state, and the mean density matrix of so many.

    The matrices include the first-order part.
    """
    assert problem.hamiltonian
    world = World()
    operator = with_pairs(tables.build(problem.hamiltonian, world), problem)
    ladder = ladder_of(operator, problem, 0, np.inf, world, states=states)
    step = ladder.next_step(np.inf)
    while not ladder.rungs or (
        step.added and ladder.rungs[-1].determinants < states * _DETERMINANTS
    ):
        ladder.take(step, 1.0)
        step = ladder.growth(3.0, 30)
    ladder.take(Step(0, _ATTEMPTS), 1.0, growth=12)
    mean, lowest = np.zeros((operator.n_orbitals,) * 2), ladder.lowest()
    for n in lowest:
        parts = zip(ladder.vectors(n)[1], ladder.first_order(n), strict=True)
        whole = Vector(*(np.concatenate(pair) for pair in parts))
        matrix = density.one_body(whole, whole, operator.n_orbitals, world)
        mean += matrix / np.sum(whole.coefficients**2) / states
    return ladder.vectors(lowest[0])[1], mean
