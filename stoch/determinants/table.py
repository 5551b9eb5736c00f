"""A hashed list of determinants, each the first words of a row.

Slots are open-addressed. Each holds the top half of a fingerprint, which also fixes its home, over
the row's number plus one; so a miss, a removal or a rebuild need not touch the rows.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from stoch.determinants.bits import fingerprint, same
from stoch.runtime.intrinsics import prefetch
from stoch.runtime.jit import inline, lean_kernel, signed

HALF, LOW = uint64(32), uint64(0xFFFFFFFF)
AHEAD = 16  # look-ups between a prefetch and its use
_SLOTS_PER_ROW = 2.0
MOST_ROWS = 2**31 - 2


class Table(NamedTuple):
    words: int
    rows: np.ndarray  # uint64 [capacity, words or more]
    slots: np.ndarray  # uint64


@inline
def home(table: Table, mark: uint64) -> uint64:
    return ((mark >> HALF) * uint64(len(table.slots))) >> HALF


@inline
def _next(table: Table, slot: uint64) -> uint64:
    slot += uint64(1)
    return slot if slot < uint64(len(table.slots)) else uint64(0)


@inline
def find(table: Table, determinant: np.ndarray, mark: uint64) -> int:
    """The row of a determinant whose fingerprint is `mark`, or -1."""
    slot = home(table, mark)
    while True:
        entry = table.slots[slot]
        if entry == 0:
            return -1
        if (entry ^ mark) >> HALF == 0:
            row = (entry & LOW) - uint64(1)
            if same(table.rows[row], determinant, table.words):
                return signed(row)
        slot = _next(table, slot)


@inline
def link(table: Table, mark: uint64, row: int) -> None:
    slot = home(table, mark)
    while table.slots[slot]:
        slot = _next(table, slot)
    table.slots[slot] = (mark & ~LOW) | uint64(row + 1)


@inline
def unlink(table: Table, mark: uint64, row: int) -> None:
    """Empty a row's slot, and close the gap so that no search is cut short."""
    gap = home(table, mark)
    while table.slots[gap] & LOW != uint64(row + 1):
        gap = _next(table, gap)
    slot = _next(table, gap)
    while table.slots[slot]:
        entry = table.slots[slot]
        # Unsigned differences wrap round, which puts the slots in cyclic order.
        if slot - home(table, entry) >= slot - gap:
            table.slots[gap] = entry
            gap = slot
        slot = _next(table, slot)
    table.slots[gap] = 0


@inline
def look_ahead(table: Table, queue: np.ndarray, index: int) -> None:
    """Prefetch the slot of a determinant that is further down the queue."""
    if index + AHEAD < len(queue):
        mark = fingerprint(queue[uint64(index + AHEAD)], table.words)
        prefetch(table.slots, signed(home(table, mark)))


@inline
def fetch_row(table: Table, queue: np.ndarray, index: int) -> None:
    """Prefetch the row of one that is half as far down the queue, whose slot has arrived by now."""
    if index + AHEAD // 2 < len(queue):
        mark = fingerprint(queue[uint64(index + AHEAD // 2)], table.words)
        entry = table.slots[home(table, mark)]
        row = signed(entry & LOW) - 1 if (entry ^ mark) >> HALF == 0 else 0
        prefetch(table.rows, row * table.rows.shape[1] + table.words)


@lean_kernel
def _relink(table: Table, old: np.ndarray) -> None:
    for entry in old:
        if entry:
            link(table, entry, signed(entry & LOW) - 1)


@lean_kernel
def _enter(table: Table, used: int, queue: np.ndarray, add: bool, found: np.ndarray) -> int:
    """Find each determinant's row; with `add`, append the missing ones. Returns the rows in use."""
    for n in range(len(queue)):
        look_ahead(table, queue, n)
        mark = fingerprint(queue[n], table.words)
        found[n] = find(table, queue[n], mark)
        if add and found[n] < 0:
            for word in range(table.words):
                table.rows[used, word] = queue[n, word]
            link(table, mark, used)
            found[n] = used
            used += 1
    return used


def _slots_for(capacity: int) -> np.ndarray:
    return np.zeros(int(_SLOTS_PER_ROW * capacity) + 2, uint64)


def empty(words: int, width: int, capacity: int = 64) -> Table:
    return Table(words, np.zeros((capacity, width), uint64), _slots_for(capacity))


def enlarged(table: Table, capacity: int) -> Table:
    """The rows grow in place, to spare memory; any view of them is void afterwards."""
    if capacity > MOST_ROWS:
        raise MemoryError("one rank cannot hold more than 2^31 determinants; use more ranks")
    table.rows.resize((capacity, table.rows.shape[1]), refcheck=False)
    larger = table._replace(slots=_slots_for(capacity))
    _relink(larger, table.slots)
    return larger


def locate(table: Table, determinants: np.ndarray) -> np.ndarray:
    """Their rows, or -1."""
    found = np.empty(len(determinants), np.int64)
    _enter(table, 0, np.ascontiguousarray(determinants), False, found)
    return found


class Space:
    """A growing set of determinants, numbered in order of arrival, with spare words for each."""

    def __init__(self, words: int, spare: int = 0, capacity: int = 64) -> None:
        self.table = empty(words, words + spare, capacity)
        self.size = 0

    @property
    def determinants(self) -> np.ndarray:
        return self.table.rows[: self.size, : self.table.words].copy()

    def make_room(self, more: int) -> None:
        if self.size + more > len(self.table.rows):
            self.table = enlarged(self.table, int(1.3 * self.size) + more)

    def add(self, determinants: np.ndarray) -> np.ndarray:
        """Add those that are new, and return the numbers of all."""
        self.make_room(len(determinants))
        found = np.empty(len(determinants), np.int64)
        self.size = _enter(self.table, self.size, np.ascontiguousarray(determinants), True, found)
        return found


def space_of(determinants: np.ndarray) -> Space:
    space = Space(determinants.shape[1])
    space.add(determinants)
    return space
