"""Real orbitals that each have one angular momentum, with the same shape as their partners."""

import numpy as np

from stoch.determinants import natural
from stoch.integrals.angular.averaging import averaged

_APART = 100.0  # more than the range of the weights


def symmetrising(generators: np.ndarray, irreps: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The rotation to the nearest such orbitals, each of which takes the place of its like.

    They diagonalise the mean, over all rotations, of an operator that tells the old ones apart by
    their `order`. So it leaves alone those that are already symmetric.
    """
    weights = np.sqrt(1.0 + np.argsort(np.argsort(order, kind="stable")))
    squares = -generators @ generators
    labelling = _APART * (squares[0] + np.pi * squares[1:].sum(axis=0))
    return natural.diagonalising(averaged(np.diag(weights), generators) + labelling, irreps)[0]
