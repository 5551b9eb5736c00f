"""One-body operators acting on a list of determinants."""

import numpy as np

from stoch.determinants import bits
from stoch.determinants.vector import Vector, summed
from stoch.integrals.angular.complex_orbitals import ComplexOrbitals

_NEGLIGIBLE = 1e-6
_AT_ONCE = 10_000_000  # pairs of a determinant and a move


def _moved(vector: Vector, matrix: np.ndarray) -> Vector:
    """The terms of sum matrix[a, i] a+ i, over spin orbitals. A determinant may come again."""
    size = len(matrix)
    a, i = np.nonzero(np.abs(matrix) > _NEGLIGIBLE)
    units = bits.encode(np.eye(size, dtype=bool).reshape(size, 2, -1))
    parts, step = [], _AT_ONCE // max(len(a), size)
    for first in range(0, max(len(vector.coefficients), 1), step):
        determinants, coefficients = (part[first : first + step] for part in vector)
        occupied = bits.decode(determinants, size // 2).reshape(-1, size)
        odd_below = np.logical_xor.accumulate(occupied, axis=1) ^ occupied
        row, move = np.nonzero(occupied[:, i] & (~occupied[:, a] | (a == i)))
        new, old = a[move], i[move]
        signs = np.where(odd_below[row, old] ^ odd_below[row, new] ^ (old < new), -1, 1)
        values = coefficients[row] * signs * matrix[new, old]
        parts.append((determinants[row] ^ units[old] ^ units[new], values))
    return Vector(*map(np.concatenate, zip(*parts, strict=True)))


def joined(vectors: list[Vector]) -> Vector:
    """Their sum."""
    return summed(*map(np.concatenate, zip(*vectors, strict=True)))


def acted_on(vector: Vector, matrix: np.ndarray) -> Vector:
    """By the spin-free operator with this matrix."""
    return summed(*_moved(vector, np.kron(np.eye(2), matrix)))


def real_component(vector: Vector, orbitals: ComplexOrbitals, imaginary: bool) -> Vector:
    """The real or the imaginary part of a state, normalised, and over the real orbitals."""
    rotation, size = orbitals.rotation, len(orbitals.momenta)
    for x, y in np.argwhere(np.triu(rotation, 1)):
        for spin in (0, 1):
            pair, swap = np.array([x, y]) + spin * size, np.zeros((2 * size,) * 2)
            swap[pair, pair[::-1]] = rotation[x, y], rotation[y, x]
            lone = bits.decode(vector.determinants, size)[:, spin, [x, y]].sum(axis=1) == 1
            staying = vector.coefficients * np.where(lone, rotation[x, x], 1.0)
            vector = joined([Vector(vector.determinants, staying), _moved(vector, swap)])
    powers = bits.decode(vector.determinants, size)[..., orbitals.imaginary].sum(axis=(1, 2))
    kept = (powers % 2 == imaginary) & (np.abs(vector.coefficients) > 1e-13)
    coefficients = (vector.coefficients * (-1.0) ** (powers // 2))[kept]
    return Vector(vector.determinants[kept], coefficients / np.linalg.norm(coefficients))
