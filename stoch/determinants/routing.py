"""Which rank owns a determinant, and sending rows to their owners."""

import numpy as np
from numpy import uint64

from stoch.determinants.bits import copy, fingerprint
from stoch.determinants.table import HALF, LOW
from stoch.determinants.vector import Vector
from stoch.runtime.jit import lean_kernel
from stoch.runtime.world import World


@lean_kernel
def _find_fingerprints(determinants: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(out)):
        out[n] = fingerprint(determinants[n], determinants.shape[1])


def fingerprints(determinants: np.ndarray) -> np.ndarray:
    out = np.empty(len(determinants), uint64)
    _find_fingerprints(np.ascontiguousarray(determinants), out)
    return out


@lean_kernel
def _find_owners(rows: np.ndarray, words: int, ranks: int, out: np.ndarray) -> None:
    # The table uses the other half of the fingerprint.
    for n in range(len(rows)):
        out[n] = ((fingerprint(rows[n], words) & LOW) * uint64(ranks)) >> HALF


def owners(rows: np.ndarray, words: int, ranks: int) -> np.ndarray:
    out = np.zeros(len(rows), np.uint32)
    if ranks > 1:
        _find_owners(np.ascontiguousarray(rows), words, ranks, out)
    return out


@lean_kernel
def _sort(
    rows: np.ndarray, places: np.ndarray, counts: np.ndarray, ends: np.ndarray, out: np.ndarray
) -> None:
    """A counting sort. `places` comes with each row's owner, and leaves with its place in `out`."""
    for rank in range(len(counts)):
        counts[rank] = 0
    for n in range(len(rows)):
        counts[places[n]] += 1
    start = 0
    for rank in range(len(counts)):
        ends[rank], start = start, start + counts[rank]
    for n in range(len(rows)):
        owner = places[n]
        places[n] = ends[owner]
        ends[owner] += 1
        copy(rows[n], out[places[n]], rows.shape[1])


def gathered(part: Vector, world: World) -> Vector:
    """Collective: the whole vector on every rank, in an order that does not depend on them."""
    determinants, coefficients = (world.concatenate(column) for column in part)
    order = np.lexsort(determinants.T)
    return Vector(determinants[order], coefficients[order])


def at_least(buffer: np.ndarray, length: int) -> np.ndarray:
    """The buffer, or a longer and empty one."""
    if len(buffer) >= length:
        return buffer
    return np.empty((int(1.2 * length), *buffer.shape[1:]), buffer.dtype)


class SpawnExchange:
    """Delivers rows of one width. Its buffers are kept from one delivery to the next."""

    def __init__(self, world: World, words: int, width: int) -> None:
        self._world, self._words = world, words
        self._sorted, self._inbox = np.empty((2, 0, width), uint64)
        self._places, self._count = np.empty(0, np.uint32), 0
        self._sent, self._received, self._ends = np.zeros((3, world.size), np.int64)

    def deliver(self, rows: np.ndarray) -> np.ndarray:
        """Collective: the rows that this rank owns, valid until the next delivery."""
        world = self._world
        width = rows.shape[1]
        self._count = len(rows)
        if world.size == 1:
            return rows
        self._sorted = at_least(self._sorted, len(rows))
        self._places = at_least(self._places, len(rows))
        _find_owners(rows, self._words, world.size, self._places)
        _sort(rows, self._places, self._sent, self._ends, self._sorted)
        world.exchange_counts(self._sent, self._received)
        self._inbox = at_least(self._inbox, arriving := int(self._received.sum()))
        world.exchange(self._sorted, width * self._sent, self._inbox, width * self._received)
        return self._inbox[:arriving]

    def reply(self, answers: np.ndarray) -> np.ndarray:
        """Collective: given one answer for each row delivered here, those for the rows sent."""
        if self._world.size == 1:
            return answers[: self._count]
        back = np.empty(self._count, answers.dtype)
        self._world.exchange(answers, self._received, back, self._sent)
        return back[self._places[: self._count]]
