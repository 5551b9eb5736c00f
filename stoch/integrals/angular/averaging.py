"""Means over all the rotations that the generators make."""

import numpy as np
from scipy.linalg import expm


def transformed(tensor: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Every index is summed with the first of the matrix."""
    for _ in range(tensor.ndim):
        tensor = np.tensordot(tensor, matrix, (0, 0))
    return tensor


def _mean(
    tensor: np.ndarray, generator: np.ndarray, angles: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    total = np.zeros(tensor.shape)
    for angle, weight in zip(angles, weights / weights.sum(), strict=True):
        total += weight * transformed(tensor, expm(angle * generator))
    return total


def averaged(tensor: np.ndarray, generators: np.ndarray) -> np.ndarray:
    """Its invariant part, by a quadrature over Euler's angles that is exact."""
    order = tensor.ndim * round(np.linalg.norm(generators[0], 2)) + 1
    circle = 2 * np.pi * np.arange(order) / order, np.ones(order)
    tensor = _mean(tensor, generators[0], *circle)
    if len(generators) == 1:
        return tensor
    cosines, weights = np.polynomial.legendre.leggauss(order)
    return _mean(_mean(tensor, generators[1], np.arccos(cosines), weights), generators[0], *circle)


def leak(generators: np.ndarray, inside: np.ndarray) -> float:
    """How much of these orbitals a rotation takes into the others: 1 or more if it cuts a level."""
    return float(np.abs(np.delete(generators[:, inside], inside, axis=2)).max(initial=0))
