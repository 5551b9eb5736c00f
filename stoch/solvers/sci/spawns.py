"""H acting on a selected state, sampled by spawning as in FCIQMC, and added up on each child.

Each determinant makes attempts in proportion to its amplitude, so the work follows the weight of
the state and not the number of its connections.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import uint64

from stoch.determinants import contract
from stoch.determinants.bits import copy, fingerprint
from stoch.determinants.contract import Draws
from stoch.determinants.operator import Operator
from stoch.determinants.routing import SpawnExchange, owners
from stoch.determinants.table import Space, Table, fetch_row, find, link, look_ahead
from stoch.runtime import random
from stoch.runtime.algebra import SpreadAlgebra
from stoch.runtime.jit import lean_kernel, signed
from stoch.runtime.world import World

COLUMNS = 4  # sums on each child, as 32-bit integers: two halves of each of two replicas
CHILDREN_PER_ATTEMPT = 0.6  # at most, as a rule
_BATCH = 8192  # attempts, which stay in cache between the kernels
_BATCHES_IN_A_DELIVERY = 8
_HEAVY = 1 / 16  # of a rank's attempts; a parent that makes more is shared among all ranks


class Pass(NamedTuple):
    """Where memory is short the same spawns are drawn several times, each for a share of the children."""

    number: int = 0
    of: int = 1


class _Parents(NamedTuple):
    """A parent's attempts are in strata of equal width, of which the last may be partial."""

    determinants: np.ndarray
    signs: np.ndarray
    expected: np.ndarray  # attempts, on average
    firsts: np.ndarray  # the first stratum that this rank samples
    ends: np.ndarray  # this rank's attempts, up to and including this parent's


@lean_kernel
def _count(determinants: np.ndarray, expected: np.ndarray, stream: uint64, out: np.ndarray) -> None:
    """The attempt of a partial stratum is made only if it falls in the part that exists."""
    for n in range(len(out)):
        own = random.bits(stream, fingerprint(determinants[n], determinants.shape[1]))
        whole = signed(expected[n])
        out[n] = whole + (whole + random.uniform(own, whole) < expected[n])


def _plan(
    determinants: np.ndarray, amplitudes: np.ndarray, attempts: float, stream: int, world: World
) -> tuple[_Parents, float]:
    """Collective: this rank's attempts, and how many there are for each unit of amplitude."""
    signs = np.sign(amplitudes)
    density = attempts / float(SpreadAlgebra(world).inner(signs, amplitudes))
    expected, counts = np.abs(amplitudes) * density, np.empty(len(signs), np.int64)
    _count(determinants, expected, uint64(stream), counts)
    heavy = counts > max(_HEAVY * attempts / world.size, _BATCH)
    own = determinants, signs, expected, counts
    shared = world.gather_all([column[heavy] for column in own])
    light = np.flatnonzero((counts > 0) & ~heavy)
    determinants, signs, expected, counts = (
        np.concatenate(parts) for parts in zip([c[light] for c in own], *shared, strict=True)
    )
    firsts, split = np.zeros_like(counts), slice(len(light), None)
    firsts[split] = counts[split] * world.rank // world.size
    counts[split] = counts[split] * (world.rank + 1) // world.size - firsts[split]
    return _Parents(determinants, signs, expected, firsts, np.cumsum(counts)), density


@lean_kernel
def _ask(
    parents: _Parents, n: int, first: int, count: int, stream: uint64, draws: Draws,
    signs: np.ndarray,
) -> None:  # fmt: skip
    """List `count` attempts from number `first`, which belongs to the parent n.

    Each falls at random within its own stratum. Evenly spaced numbers would beat against the tables
    of the excitation generator, so that children err together, which their noise does not show.
    """
    words, done = draws.parents.shape[1], 0
    while done < count:
        shift = parents.firsts[n] + first - (parents.ends[n - 1] if n else 0)
        stop, spacing = min(parents.ends[n] - first, count), 1.0 / parents.expected[n]
        own = random.bits(stream, fingerprint(parents.determinants[n], words))
        for k in range(done, stop):
            copy(parents.determinants[n], draws.parents[uint64(k)], words)
            stratum = shift + k
            draws.numbers[uint64(k)] = (stratum + random.uniform(own, stratum)) * spacing
            signs[uint64(k)] = parents.signs[n]
        done = stop
        n += 1


@lean_kernel
def _collect(
    draws: Draws, signs: np.ndarray, count: int, scale: float, out: np.ndarray, filled: int
) -> int:
    """A spawn is a child and then one word: twice its amplitude, plus one for a triple."""
    words = draws.children.shape[1]
    for n in range(count):
        amount = signed(np.rint(scale * signs[n] * draws.elements[n] * draws.inverse_p_gen[n]))
        copy(draws.children[n], out[uint64(filled)], words)
        out[uint64(filled), uint64(words)] = uint64(2 * amount + (draws.excitation_levels[n] == 3))
        filled += amount != 0
    return filled


@lean_kernel
def _add(
    table: Table,
    sums: np.ndarray,
    inside: int,
    used: int,
    spawns: np.ndarray,
    column: int,
    admit: bool,
) -> int:
    """The first `inside` rows are the selected space, whose matrix has all but the triples."""
    words = table.words
    for n in range(len(spawns)):
        look_ahead(table, spawns, n)
        fetch_row(table, spawns, n)
        spawn = spawns[uint64(n)]
        mark = fingerprint(spawn, words)
        row, word = find(table, spawn, mark), signed(spawn[uint64(words)])
        if row < 0:
            if not admit:
                continue
            row = used
            used += 1
            copy(spawn, table.rows[uint64(row)], words)
            link(table, mark, row)
        sums[uint64(row), uint64(2 * words + column)] += (word >> 1) * (
            (row >= inside) | (word & 1)
        )
    return used


class Children:
    """The sums on the determinants that this rank owns: first the selected ones, then the rest.

    `unit` is the value of one in those sums, and `attempts` all that may bring new children.
    `poll` is called often, on all ranks at once, and may raise an exception to stop the work.
    """

    def __init__(
        self,
        selected: np.ndarray,
        unit: float,
        attempts: int,
        share: Pass,
        poll: Callable[[], None],
        world: World,
    ) -> None:
        self._selected, self._unit, self._world = selected, unit, world
        self._share, self._poll = share, poll
        words = selected.shape[1]
        self.mine = np.flatnonzero(self._in_pass(selected))
        self._space = Space(
            words,
            COLUMNS // 2,
            len(self.mine) + int(CHILDREN_PER_ATTEMPT * attempts / (world.size * share.of)),
        )
        self._space.add(selected[self.mine])
        self._exchange = SpawnExchange(world, words, words + 1)
        self._draws, self._signs = contract.draws(_BATCH, words), np.empty(_BATCH)
        self._spawns = np.empty((_BATCH * _BATCHES_IN_A_DELIVERY, words + 1), uint64)

    def _in_pass(self, rows: np.ndarray) -> np.ndarray:
        share, ranks = self._share, self._world.size
        return owners(rows, self._selected.shape[1], ranks * share.of) % share.of == share.number

    @property
    def determinants(self) -> np.ndarray:
        return self._space.table.rows[: self._space.size, : self._selected.shape[1]]

    @property
    def sums(self) -> np.ndarray:
        """[child, column]"""
        return self._space.table.rows[: self._space.size].view(np.int32)[:, -COLUMNS:]

    def spawn(
        self, operator: Operator, amplitudes: np.ndarray, attempts: float, stream: int, column: int,
        admit: bool,
    ) -> None:  # fmt: skip
        """Add an unbiased sample of H amplitudes to a column. Collective.

        Unless `admit`, spawns onto determinants that have had none so far are dropped.
        """
        parents, density = _plan(self._selected, amplitudes, attempts, stream, self._world)
        total, stride = int(parents.ends.max(initial=0)), _BATCH * _BATCHES_IN_A_DELIVERY
        for start in range(0, int(self._world.largest(total)), stride):
            filled = 0
            for first in range(start, min(start + stride, total), _BATCH):
                count = min(_BATCH, total - first)
                parent = int(np.searchsorted(parents.ends, first, "right"))
                _ask(parents, parent, first, count, uint64(stream), self._draws, self._signs)
                operator.draw(self._draws, count)
                filled = _collect(
                    self._draws,
                    self._signs,
                    count,
                    1 / (density * self._unit),
                    self._spawns,
                    filled,
                )
            spawns = self._spawns[:filled]
            if self._share.of > 1:
                spawns = spawns.compress(self._in_pass(spawns), axis=0)
            self._poll()
            arrived, space = self._exchange.deliver(spawns), self._space
            if admit:
                space.make_room(len(arrived))
            sums = space.table.rows.view(np.int32)
            space.size = _add(space.table, sums, len(self.mine), space.size, arrived, column, admit)
