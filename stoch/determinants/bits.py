"""Determinants as bit strings of any number of words. Bit p + M s is orbital p with spin s.

Indices are cast to unsigned where they are hot, which spares numba's test for negative ones.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from stoch.runtime.intrinsics import lowest_bit, nth_bit, popcount
from stoch.runtime.jit import inline, signed
from stoch.runtime.random import mix

BLOCK = 128


class Scratch(NamedTuple):
    """Work space for the kernels of a Hamiltonian."""

    occupied: np.ndarray  # a determinant's set bits, in rising order
    changed: np.ndarray  # [end, bit...]: where a determinant differs from the vacuum
    signs: np.ndarray  # beside those, +1 for a particle and -1 for a hole
    moved: np.ndarray  # [2, bits]: the sources and targets of an excitation
    copy: np.ndarray  # [words]
    staged: np.ndarray  # [BLOCK, 8]: draws that are under way


def scratch(words: int) -> Scratch:
    size = 64 * words + 1
    occupied, changed, moved = (np.zeros(shape, np.int64) for shape in (size, size, (2, size)))
    return Scratch(
        occupied,
        changed,
        np.zeros(size),
        moved,
        np.zeros(words, uint64),
        np.zeros((BLOCK, 8), np.int64),
    )


def encode(occupied: np.ndarray) -> np.ndarray:
    """[..., words] from occupations [..., spin, M]."""
    flat = occupied.reshape(*occupied.shape[:-2], -1).astype(bool)
    padded = np.pad(flat, [(0, 0)] * (flat.ndim - 1) + [(0, -flat.shape[-1] % 64)])
    return np.packbits(padded, axis=-1, bitorder="little").view("<u8")


def decode(determinants: np.ndarray, n_orbitals: int) -> np.ndarray:
    """The inverse of `encode`, for two spins."""
    as_bytes = np.ascontiguousarray(determinants).view(np.uint8)
    flat = np.unpackbits(as_bytes, axis=-1, count=2 * n_orbitals, bitorder="little")
    return flat.reshape(*flat.shape[:-1], 2, n_orbitals).astype(bool)


@inline
def is_set(determinant: np.ndarray, bit: int) -> int:
    return signed((determinant[uint64(bit) >> uint64(6)] >> (uint64(bit) & uint64(63))) & uint64(1))


@inline
def flip(determinant: np.ndarray, bit: int) -> int:
    """Create or annihilate an electron, and give the parity of those that its operator passes."""
    word = uint64(bit) >> uint64(6)
    mask = uint64(1) << (uint64(bit) & uint64(63))
    below = determinant[word] & (mask - uint64(1))
    determinant[word] ^= mask
    while word:
        word -= uint64(1)
        below ^= determinant[word]
    return popcount(below)


@inline
def move(determinant: np.ndarray, source: int, target: int) -> int:
    """Apply target+ source. The sign is -1 to the power of the result."""
    return flip(determinant, source) + flip(determinant, target)


@inline
def sign_of(passed: int) -> float:
    return 1.0 - 2.0 * (passed & 1)


@inline
def copy(source: np.ndarray, target: np.ndarray, words: int) -> None:
    target[0] = source[0]
    for word in range(1, words):
        target[word] = source[word]


@inline
def same(first: np.ndarray, second: np.ndarray, words: int) -> bool:
    difference = first[0] ^ second[0]
    for word in range(1, words):
        difference |= first[word] ^ second[word]
    return difference == 0


@inline
def fingerprint(determinant: np.ndarray, words: int) -> uint64:
    """The hash that decides a determinant's owner, its slot and its random numbers."""
    state = mix(determinant[0] + uint64(0x2545F4914F6CDD1D))
    for word in range(1, words):
        state = mix(state ^ determinant[word])
    return state


@inline
def list_bits(word: uint64, offset: int, out: np.ndarray, count: int) -> int:
    """Append the positions of the set bits, plus `offset`, to out[:count]."""
    while word:
        out[uint64(count)] = offset + lowest_bit(word)
        word &= word - uint64(1)
        count += 1
    return count


@inline
def nth_particle(determinant: np.ndarray, words: int, n: int) -> int:
    word = 0
    while word + 1 < words and n >= popcount(determinant[uint64(word)]):
        n -= popcount(determinant[uint64(word)])
        word += 1
    return 64 * word + nth_bit(determinant[uint64(word)], n)


@inline
def list_particles(determinant: np.ndarray, words: int, out: np.ndarray) -> int:
    count = 0
    for word in range(words):
        count = list_bits(determinant[word], 64 * word, out, count)
    return count


@inline
def list_moves(bra: np.ndarray, ket: np.ndarray, words: int, moved: np.ndarray) -> int:
    """Put the ket's own particles in moved[0] and the bra's in moved[1], and count them."""
    sources = targets = 0
    for word in range(words):
        sources = list_bits(ket[word] & ~bra[word], 64 * word, moved[0], sources)
        targets = list_bits(bra[word] & ~ket[word], 64 * word, moved[1], targets)
    return sources
