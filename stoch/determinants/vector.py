"""A wavefunction as a list of determinants and their coefficients."""

from typing import NamedTuple

import numpy as np

from stoch.determinants.table import Space, locate, space_of


class Vector(NamedTuple):
    determinants: np.ndarray  # [n, words], all different
    coefficients: np.ndarray

    def on(self, determinants: np.ndarray) -> np.ndarray:
        """The coefficients of these determinants."""
        rows = locate(space_of(self.determinants).table, determinants)
        return np.append(self.coefficients, 0.0)[rows]  # one that is missing has row -1

    def heaviest(self, count: int) -> "Vector":
        order = np.argsort(-np.abs(self.coefficients), kind="stable")[:count]
        return Vector(self.determinants[order], self.coefficients[order])


def summed(determinants: np.ndarray, coefficients: np.ndarray) -> Vector:
    """From a list in which a determinant may come more than once."""
    space = Space(determinants.shape[1])
    rows = space.add(determinants)
    return Vector(space.determinants, np.bincount(rows, coefficients, space.size))
