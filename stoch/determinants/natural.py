"""The natural orbitals of a density matrix, and a wavefunction carried over into them."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from stoch.determinants import projection
from stoch.determinants.vector import Vector

_CARRIED = 300  # determinants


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
