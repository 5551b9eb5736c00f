"""The density matrix of a small selected CI, whose natural orbitals shorten the wavefunction."""

import numpy as np

from stoch.determinants import density
from stoch.determinants.vector import Vector
from stoch.runtime.world import World
from stoch.solvers.problem import Problem
from stoch.solvers.sci.first_order import first_order_states

_DETERMINANTS = 5000  # for each state


def correlated(problem: Problem, states: int = 1) -> tuple[Vector, np.ndarray]:
    """For one process: the lowest selected-CI state, and the mean density matrix of so many.

    The matrices include the first-order part.
    """
    found, size = (
        first_order_states(problem, states, states * _DETERMINANTS),
        problem.summary.active,
    )
    mean = np.zeros((size, size))
    for parts in found:
        whole = Vector(*map(np.concatenate, zip(*parts, strict=True)))
        mean += (
            density.one_body(whole, whole, size, World()) / np.sum(whole.coefficients**2) / states
        )
    return found[0][0], mean
