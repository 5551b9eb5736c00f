"""Sums over subsets and supersets of a cluster's bit patterns."""

import numpy as np
from numpy.typing import NDArray

from stoch.methods.cps.projected.weights import Weights
from stoch.runtime.jit import inline, kernel

Array = NDArray[np.float64]
Integers = NDArray[np.int64]
GROUP_SHIFT = 32
COLUMNS = 16


@inline
def _count(bits: int) -> int:
    bits -= bits >> 1 & 0x55555555
    bits = (bits & 0x33333333) + (bits >> 2 & 0x33333333)
    return ((bits + (bits >> 4) & 0x0F0F0F0F) * 0x01010101 >> 24) & 0xFF


@inline
def _add(values: Array, out: int, first: int, second: int, length: int) -> None:
    # Unsigned indices need no wrap-round test, so the loop vectorises.
    o, a, b = np.uint64(out), np.uint64(first), np.uint64(second)
    for i in range(np.uint64(length)):
        values[o + np.uint64(i)] = values[a + np.uint64(i)] + values[b + np.uint64(i)]


@kernel
def sum_subsets(values: Array, width: int) -> None:
    """Turn a polynomial's coefficients into its values, in place: v[c] = sum_{m in c} v[m].

    Each entry is `width` consecutive numbers.
    """
    half = width
    while half < len(values):
        for start in range(0, len(values), 2 * half):
            for i in range(start, start + half):
                values[np.uint64(i + half)] += values[np.uint64(i)]
        half *= 2


@kernel
def sum_supersets(values: Array, bits: int, weights: Weights, targets: Integers) -> Array:
    """out[t] = sum of w(c, group) values[c] over the patterns c that contain a mask.

    values is [2^bits, columns]; targets are (group << GROUP_SHIFT | mask), sorted. The sum takes
    one bit at a time, the highest first, and neighbouring targets share their first steps.
    """
    out = np.empty((len(targets), values.shape[1]))
    work = np.empty(min(COLUMNS, values.shape[1]) << bits + 1)
    position = np.empty(bits + 1, np.int64)
    for start in range(0, values.shape[1], COLUMNS):
        width = min(COLUMNS, values.shape[1] - start)
        position[bits] = width << bits
        for t in range(len(targets)):
            target, group = targets[t], targets[t] >> GROUP_SHIFT
            level = bits
            if t and group == targets[t - 1] >> GROUP_SHIFT:
                while not (target ^ targets[t - 1]) >> level - 1:
                    level -= 1
            else:
                for c in range(1 << bits):
                    if weights.by_count:
                        weight = weights.table[group, _count(c)]
                        weight *= 1 - 2 * (_count(c & weights.string) & 1)
                    else:
                        weight = weights.table[group, c]
                    row = position[bits] + c * width
                    for i in range(width):
                        work[np.uint64(row + i)] = weight * values[c, np.uint64(start + i)]
            for bit in range(level - 1, -1, -1):
                half, above = width << bit, position[bit + 1]
                if target >> bit & 1:
                    position[bit] = above + half
                else:
                    position[bit] = half
                    _add(work, half, above, above + half, half)
            for i in range(width):
                out[t, start + i] = work[position[0] + i]
    return out


@kernel
def collect(
    sums: Array, up: Integers, down: Integers, rows: Integers, columns: Integers, out: Array
) -> None:
    """out[a, b] += sign * sums[down[i_down, j_down], up[i_up, j_up]], over rows and columns.

    A row is (a, i_up, i_down) and a column (b, j_up, j_down, sign). The last axis of sums and out
    holds the real part, and the imaginary part if there is one.
    """
    for r in range(len(rows)):
        for c in range(len(columns)):
            u = up[rows[r, 1], columns[c, 1]]
            d = down[rows[r, 2], columns[c, 2]]
            for part in range(out.shape[2]):
                out[rows[r, 0], columns[c, 0], part] += columns[c, 3] * sums[d, u, part]
