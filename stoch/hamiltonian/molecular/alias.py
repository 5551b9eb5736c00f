"""Walker's alias method, with each entry in one word.

From the top: the cut (24 bits), the alias within the row (20), and an outcome (20).
"""

import numpy as np
from numpy import uint64

from stoch.runtime.jit import inline, kernel
from stoch.runtime.random import choose

_CUTS = 1 << 24
_FIELD = uint64((1 << 20) - 1)


@kernel
def build(weights: np.ndarray, outcomes: np.ndarray, entries: np.ndarray) -> np.ndarray:
    """Fill one row's entries. Return the exact probabilities of its rounded cuts, none zero."""
    count = len(weights)
    scale, scaled = 0.0, np.empty(count)
    for n in range(count):
        scale += weights[n] / count
    # The small ones stack up from the front and the large ones from the back.
    stack, small, large = np.empty(count, np.int64), 0, count
    for n in range(count):
        scaled[n] = weights[n] / scale
        entries[n] = uint64(n) << uint64(20) | uint64(outcomes[n])
        if scaled[n] < 1.0:
            stack[small] = n
            small += 1
        else:
            large -= 1
            stack[large] = n
    probabilities = np.full(count, 1.0 / count)
    while small > 0 and large < count:
        small -= 1
        n, donor = stack[small], stack[large]
        cut = min(max(int(scaled[n] * _CUTS), 1), _CUTS - 1)
        entries[n] = uint64(cut) << uint64(40) | uint64(donor) << uint64(20) | uint64(outcomes[n])
        given = 1.0 - cut / _CUTS
        probabilities[n] -= given / count
        probabilities[donor] += given / count
        scaled[donor] -= given
        if scaled[donor] < 1.0:
            large += 1
            stack[small] = donor
            small += 1
    return probabilities


@inline
def pick(start: np.ndarray, entries: np.ndarray, row: int, u: float) -> tuple[int, int]:
    """An entry of a row and its outcome. The entry is -1 if the row is empty."""
    first = start[uint64(row)]
    count = start[uint64(row + 1)] - first
    if count == 0:
        return -1, 0
    index, rest = choose(count, u)
    entry = entries[uint64(first + index)]
    kept = np.int64(rest * _CUTS) < np.int64(entry >> uint64(40))
    chosen = first + (index if kept else np.int64(entry >> uint64(20) & _FIELD))
    return chosen, np.int64(entries[uint64(chosen)] & _FIELD)
