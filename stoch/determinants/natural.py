"""Natural orbitals from a small selected CI, and a wavefunction carried over into them."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from stoch.determinants import density, projection
from stoch.determinants.building import ladder_of, with_pairs
from stoch.determinants.molecular import tables
from stoch.determinants.problem import Problem
from stoch.determinants.selected.ladder import Step
from stoch.determinants.vector import Vector
from stoch.runtime.world import World

_DETERMINANTS = 5000
_ATTEMPTS = 1_500_000  # which find the first-order coefficients
_CARRIED = 300  # determinants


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
    mean, lowest = np.zeros((operator.orbitals,) * 2), ladder.lowest()
    for n in lowest:
        parts = zip(ladder.vectors(n)[1], ladder.first_order(n), strict=True)
        whole = Vector(*(np.concatenate(pair) for pair in parts))
        matrix = density.one_body(whole, whole, operator.orbitals, world)
        mean += matrix / np.sum(whole.coefficients**2) / states
    return ladder.vectors(lowest[0])[1], mean


def diagonalising(matrix: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rotation to a density matrix's natural orbitals, and their occupations.

    Orbitals mix only with those of their own label, and only if the matrix joins them, which keeps
    even a symmetry that has no label. Each new orbital takes the place of the old one most like it.
    """
    joined = (np.abs(matrix) > 1e-8) & (labels[:, None] == labels)
    blocks = connected_components(joined, directed=False)[1]
    rotation, occupations = np.zeros(matrix.shape), np.zeros(len(matrix))
    for label in np.unique(blocks):
        block = np.flatnonzero(blocks == label)
        values, vectors = np.linalg.eigh(matrix[np.ix_(block, block)])
        places = linear_sum_assignment(-(vectors**2))[1]
        vectors = vectors[:, places]
        rotation[np.ix_(block, block)] = vectors * np.where(np.diag(vectors) < 0, -1, 1)
        occupations[block] = values[places]
    return rotation, occupations


def carried(state: Vector, rotation: np.ndarray) -> Vector:
    """Its heaviest part, projected onto the same occupations of the rotated orbitals.

    The norm of the result is small if the rotation is too large for that to describe the state.
    """
    heavy = state.heaviest(_CARRIED)
    found = projection.amplitudes_on(heavy, rotation, heavy.determinants)
    return Vector(heavy.determinants, found / np.linalg.norm(heavy.coefficients))
