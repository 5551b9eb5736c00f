"""A wavefunction seen from other orbitals. A rotation is a matrix [old, new].

The overlap of two strings of one spin is a minor of the rotation.
"""

from itertools import combinations
from math import comb

import numpy as np

from stoch.determinants import bits
from stoch.determinants.vector import Vector

_MOST_STRINGS = 1000  # of each spin, onto which a state is projected
_MOST_MINORS = 3e5  # for each spin


def _strings(vector: Vector, n_orbitals: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each spin, the different strings [string, orbital] and each determinant's number."""
    occupied = np.moveaxis(bits.decode(vector.determinants, n_orbitals), 1, 0)
    return [np.unique(side, axis=0, return_inverse=True) for side in occupied]


def _minors(old: np.ndarray, new: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    lists = np.nonzero(new)[1].reshape(len(new), -1)
    return np.array([np.linalg.det(rotation[string][:, lists].swapaxes(0, 1)) for string in old])


def amplitudes_on(state: Vector, rotation: np.ndarray, determinants: np.ndarray) -> np.ndarray:
    """The coefficients that a state of the old orbitals has on these determinants of the new."""
    size, overlaps = len(rotation), 1.0
    targets = _strings(Vector(determinants, np.zeros(0)), size)
    for (old, rows), (new, columns) in zip(_strings(state, size), targets, strict=True):
        overlaps = overlaps * _minors(old, new, rotation)[np.ix_(rows, columns)]
    return state.coefficients @ overlaps


def overlap(old: Vector, rotation: np.ndarray, new: Vector) -> float:
    """Of the two as they are, whatever their norms."""
    return float(amplitudes_on(old, rotation, new.determinants) @ new.coefficients)


def _likely_strings(occupations: np.ndarray) -> np.ndarray:
    """All those of as many of the most partly filled orbitals as there is room for."""
    electrons, order = round(occupations.sum()), np.argsort(-occupations, kind="stable")
    first = last = electrons
    while first > 0 or last < len(order):
        hole = 1 - occupations[order[first - 1]] if first else -1
        particle = occupations[order[last]] if last < len(order) else -1
        wider = (first - 1, last) if hole > particle else (first, last + 1)
        if comb(wider[1] - wider[0], electrons - wider[0]) > _MOST_STRINGS:
            break
        first, last = wider
    chosen = list(combinations(order[first:last], electrons - first))
    strings = np.zeros((len(chosen), len(order)), bool)
    strings[:, order[:first]] = True
    np.put_along_axis(strings, np.array(chosen, int), True, axis=1)
    return strings


def projected(state: Vector, rotation: np.ndarray, count: int) -> Vector:
    """Its `count` heaviest determinants in the new orbitals, as far as they can be found.

    The norm is small if it spreads over many more.
    """
    size = len(rotation)
    while max(len(old) for old, _ in _strings(state, size)) * _MOST_STRINGS > _MOST_MINORS:
        state = state.heaviest(3 * len(state.coefficients) // 4)
    (alpha, rows), (beta, columns) = sides = _strings(state, size)
    matrix = np.zeros((len(alpha), len(beta)))
    matrix[rows, columns] = state.coefficients
    weights = state.coefficients**2 / np.sum(state.coefficients**2)
    new = [_likely_strings(weights @ old[numbers] @ rotation**2) for old, numbers in sides]
    matrix = _minors(alpha, new[0], rotation).T @ matrix @ _minors(beta, new[1], rotation)
    heaviest = np.argsort(-np.abs(matrix.ravel()), kind="stable")[:count]
    rows, columns = np.unravel_index(heaviest, matrix.shape)
    occupied = np.stack([new[0][rows], new[1][columns]], axis=1)
    return Vector(bits.encode(occupied), matrix[rows, columns])
