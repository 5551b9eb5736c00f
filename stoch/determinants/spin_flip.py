"""Pairing each determinant with the one whose alpha and beta strings are exchanged.

In a state of even spin, the two have the same amplitude. The lesser of the two
then stands for both, and holds the sum of their amplitudes.
"""

import numpy as np
from numpy import uint64

from stoch.determinants.bits import encode
from stoch.runtime.jit import inline, lean_kernel


@inline
def _window(determinant: np.ndarray, start: int) -> uint64:
    """The 64 bits from `start` on, with zeros beyond either end."""
    word = start >> 6
    shift = uint64(start & 63)
    words = len(determinant)
    low = determinant[uint64(word)] if 0 <= word < words else uint64(0)
    high = determinant[uint64(word + 1)] if 0 <= word + 1 < words else uint64(0)
    return low >> shift | high << uint64(1) << (uint64(63) - shift)


@lean_kernel
def fold(determinants: np.ndarray, n_orbitals: int, other: np.ndarray, members: np.ndarray) -> None:
    """Replace each by the one that stands for its pair, and count the members: 1 or 2."""
    words, size = determinants.shape[1], uint64(n_orbitals)
    last = ~uint64(0) >> uint64(64 * words - 2 * n_orbitals)
    if words == 1:
        for n in range(len(determinants)):
            own = determinants[n, 0]
            flipped = (own >> size | own << size) & last
            determinants[n, 0] = min(own, flipped)
            members[n] = 1 + (own != flipped)
        return
    for n in range(len(determinants)):
        row, order = determinants[n], 0
        for word in range(words):
            other[word] = _window(row, 64 * word + n_orbitals) | _window(
                row, 64 * word - n_orbitals
            )
        other[words - 1] &= last
        for word in range(words):
            order = 2 * order + (other[word] > row[word]) - (other[word] < row[word])
        for word in range(words):
            row[word] = other[word] if order < 0 else row[word]
        members[n] = 1 + (order != 0)


@lean_kernel
def _flip(determinants: np.ndarray, n_orbitals: int, out: np.ndarray) -> None:
    words = determinants.shape[1]
    for n in range(len(determinants)):
        row = determinants[n]
        for word in range(words):
            out[n, word] = _window(row, 64 * word + n_orbitals) | _window(
                row, 64 * word - n_orbitals
            )
        out[n, words - 1] &= ~uint64(0) >> uint64(64 * words - 2 * n_orbitals)


def flipped(determinants: np.ndarray, n_orbitals: int) -> np.ndarray:
    """Each one's partner."""
    out = np.empty(determinants.shape, uint64)
    _flip(np.ascontiguousarray(determinants), n_orbitals, out)
    return out


def strings_of(determinants: np.ndarray, n_orbitals: int, spin: int) -> np.ndarray:
    """The electrons of one spin, as if they were a determinant's only ones, and alpha."""
    alpha = encode(np.array([[True], [False]]).repeat(n_orbitals, axis=1))
    return (flipped(determinants, n_orbitals) if spin else determinants) & alpha
