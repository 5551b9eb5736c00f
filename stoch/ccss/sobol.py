"""Sobol points with a hashed nested scramble: every point is uniform, every block stratified."""

import numpy as np

from stoch.runtime.jit import inline, kernel
from stoch.runtime.random import key, mix

# Primitive polynomials and starting values from Joe and Kuo, SIAM J. Sci. Comput. 30, 2635 (2008).
_RECURRENCES = (
    (3, (1,)),
    (7, (1, 3)),
    (11, (1, 3, 1)),
    (13, (1, 1, 1)),
    (19, (1, 1, 3, 3)),
    (25, (1, 3, 5, 13)),
    (37, (1, 1, 5, 5, 17)),
    (41, (1, 1, 5, 5, 5)),
)
BITS = 48


def _directions() -> np.ndarray:
    """[dimension, bit], mirrored: the lowest bit is the first binary digit of the coordinate."""
    rows = [[1] * BITS]
    for polynomial, start in _RECURRENCES:
        m, degree = list(start), len(start)
        while len(m) < BITS:
            value = m[-degree]
            for k in range(1, degree + 1):
                value ^= (polynomial >> (degree - k) & 1) * m[-k] << k
            m.append(value)
        rows.append(m)
    mirrored = [[int(f"{m:0{k + 1}b}"[::-1], 2) for k, m in enumerate(row)] for row in rows]
    return np.array(mirrored, dtype=np.uint64)


DIRECTIONS = _directions()


@inline
def _swap(x: np.uint64, width: int, mask: int) -> np.uint64:
    shift, bits = np.uint64(width), np.uint64(mask)
    return (x >> shift) & bits | (x & bits) << shift


@inline
def _mirror(x: np.uint64) -> np.uint64:
    x = _swap(_swap(x, 1, 0x5555555555555555), 2, 0x3333333333333333)
    x = _swap(_swap(x, 4, 0x0F0F0F0F0F0F0F0F), 8, 0x00FF00FF00FF00FF)
    return _swap(_swap(x, 16, 0x0000FFFF0000FFFF), 32, 0x00000000FFFFFFFF)


@kernel
def sobol_block(seed: int, replicate: int, block: int, size: int, dimensions: int) -> np.ndarray:
    """Points block * size onward of one scrambled sequence, as (dimensions, size) in (0, 1).

    `size` is a power of two. Sums and products only carry upward, so each mirrored digit is
    flipped by a hash of the digits before it: Owen's scramble, after Laine and Karras.
    """
    points = np.empty((dimensions, size))
    plain = np.empty(size, dtype=np.uint64)
    for axis in range(dimensions):
        plain[0] = 0
        for bit in range(BITS):
            if (block * size) >> bit & 1:
                plain[0] ^= DIRECTIONS[axis, bit]
        filled, bit = 1, 0
        while filled < size:
            for i in range(filled):
                plain[filled + i] = plain[i] ^ DIRECTIONS[axis, bit]
            filled, bit = 2 * filled, bit + 1
        a = key(seed, replicate, axis)
        b = mix(a)
        c = mix(b)
        d = mix(c)
        one = np.uint64(1)
        for i in range(size):
            x = plain[i] + a
            x ^= x * (b << one)
            x *= c | one
            x ^= x * (d << one)
            x ^= x * np.uint64(0x9E3779B97F4A7C16)
            points[axis, i] = (np.int64(_mirror(x) >> np.uint64(12)) + 0.5) * 2.0**-52
    return points
