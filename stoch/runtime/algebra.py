"""Products of long vectors: by BLAS, or spread over the ranks with bits that do not depend on them."""

import numpy as np
from numpy import uint64

from stoch.runtime.jit import lean_kernel
from stoch.runtime.world import World

_CHUNK = 1024  # elements, which stay in cache from one row to the next
_DIGIT = 2.0**30
_OFFSET = 1.5 * 2.0**52  # adding it rounds a number to an integer, which the low bits then hold


class Algebra:
    """For vectors that one process holds whole. Several vectors are the rows of an array."""

    def inner(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        return rows @ others.T

    def combine(self, weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return weights @ rows

    def norm(self, vector: np.ndarray) -> float:
        return float(np.linalg.norm(vector))


@lean_kernel
def _add_products(rows: np.ndarray, vector: np.ndarray, scale: float, digits: np.ndarray) -> None:
    """Each product is rounded to two integer digits, whose sums have no order."""
    zero = np.float64(_OFFSET).view(uint64)
    for start in range(0, len(vector), _CHUNK):
        part = vector[start : start + _CHUNK]
        for k in range(len(rows)):
            row, high, low = rows[k, start : start + _CHUNK], uint64(0), uint64(0)
            for n in range(len(part)):
                term = row[n] * part[n] * scale
                whole = term + _OFFSET
                rest = (term - (whole - _OFFSET)) * _DIGIT + _OFFSET
                high += np.float64(whole).view(uint64) - zero
                low += np.float64(rest).view(uint64) - zero
            digits[0, k] += high
            digits[1, k] += low


@lean_kernel
def _combine(weights: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """BLAS may round an element differently according to its place in the vector."""
    for start in range(0, rows.shape[1], _CHUNK):
        for j in range(len(weights)):
            total = out[j, start : start + _CHUNK]
            for k in range(len(rows)):
                row, weight = rows[k, start : start + _CHUNK], weights[j, k]
                for n in range(len(total)):
                    total[n] += weight * row[n]


def _as_rows(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.atleast_2d(array), float)


class SpreadAlgebra(Algebra):
    """Each rank holds some of the elements, in any order. `inner` and `norm` are collective."""

    def __init__(self, world: World) -> None:
        self._world = world

    def _largest(self, vector: np.ndarray) -> float:
        return self._world.largest(max(vector.max(initial=1e-140), -vector.min(initial=0)))

    def _products(self, rows: np.ndarray, vector: np.ndarray, unit: float) -> np.ndarray:
        digits = np.zeros((2, len(rows)), uint64)
        _add_products(rows, vector, _DIGIT / unit, digits)
        high, low = self._world.total(digits.view(np.int64))
        return (high + low / _DIGIT) * (unit / _DIGIT)

    def inner(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        """`others` may have any size. The norms of the `rows` should be between 1e-3 and 1e5."""
        found = [self._products(_as_rows(rows), v, self._largest(v)) for v in _as_rows(others)]
        return np.transpose(found).reshape(rows.shape[:-1] + others.shape[:-1])

    def combine(self, weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
        out = np.zeros((len(_as_rows(weights)), rows.shape[1]))
        _combine(_as_rows(weights), _as_rows(rows), out)
        return out if weights.ndim == 2 else out[0]

    def norm(self, vector: np.ndarray) -> float:
        rows = _as_rows(vector)
        return float(np.sqrt(self._products(rows, rows[0], self._largest(vector) ** 2)[0]))
