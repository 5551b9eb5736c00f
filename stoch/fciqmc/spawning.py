"""One pass over the walkers: rounding, estimators, spawning and death.

A parent with amplitude c makes x = |c| `attempts` tries on average, at the evenly spaced numbers
(k + u) / x. Every child then has the amplitude -tau sign(c) H / (p attempts).
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from stoch.fciqmc import walkers as w
from stoch.fciqmc.walkers import ONE, Step, Walkers
from stoch.hamiltonian import contract
from stoch.hamiltonian.contract import Operator
from stoch.hamiltonian.determinants import Scratch, fingerprint, prepare
from stoch.hamiltonian.table import AHEAD, home, unlink
from stoch.runtime.intrinsics import prefetch
from stoch.runtime.jit import inline, lean_kernel
from stoch.runtime.random import mix

BLOOM = 6 * ONE
# Places in `Outbox.cursor`.
PARENT, FILLED, WANTED = range(3)


class Outbox(NamedTuple):
    spawns: np.ndarray  # uint64 [capacity, words + 1]
    parents: np.ndarray  # for the adaptive shift: each spawn's row
    cursor: np.ndarray


class SharedParents(NamedTuple):
    """The core, which every rank knows. Its tries are dealt out to the ranks in turn."""

    determinants: np.ndarray
    amplitudes: np.ndarray
    rank: int
    ranks: int


@inline
def _die(walkers: Walkers, row: uint64, amplitude: int, step: Step, initiator: bool) -> int:
    floats, shift = walkers.floats[row], step.shift
    if step.adaptive > 0 and not initiator:
        tried = floats[w.float_at(walkers, w.TRIED)]
        accepted = floats[w.float_at(walkers, w.ACCEPTED)] / tried if tried > 0 else 0.0
        shift *= 1.0 - step.adaptive * (1.0 - accepted)
    diagonal = np.float64(floats[w.float_at(walkers, w.DIAGONAL)])
    return amplitude - w.nearest(step.tau * w.stiffness(step.tau, diagonal) * (diagonal - shift) * amplitude)


@lean_kernel
def spawn(
    h: Operator, work: Scratch, walkers: Walkers, core: SharedParents, step: Step, outbox: Outbox,
    sums: np.ndarray,
) -> bool:  # fmt: skip
    """False if the outbox is full; enlarge it to `WANTED`, and call again."""
    words, shared, local = len(h.start), len(core.amplitudes), walkers.counts[w.CORE]
    filled, free, finished = outbox.cursor[FILLED], walkers.counts[w.FREE], True
    population = numerator = determinants = blooms = 0
    per_element = -step.tau * ONE / step.attempts
    for index in range(outbox.cursor[PARENT], shared + walkers.counts[w.USED]):
        row, in_core = uint64(index - shared), index < shared + local
        if index < shared:
            parent, amplitude = core.determinants[index], core.amplitudes[index]
            first, stride = (core.rank + index) % core.ranks, core.ranks
        else:
            parent, amplitude = walkers.table.rows[row], walkers.integers[row, uint64(words)]
            first, stride = 0, 1
            if amplitude == w.HOLE:
                continue
        random = mix(fingerprint(parent, words) ^ step.stream)
        if not in_core:
            amplitude = w.rounded(amplitude, random)
            if amplitude == 0:
                walkers.integers[row, uint64(words)] = w.HOLE
                walkers.free[uint64(free)] = row
                free += 1
                continue
        initiator = in_core or abs(amplitude) > step.initiator
        tries = abs(amplitude) * (step.attempts / ONE)
        position = first + (np.int64(random >> uint64(24)) + 0.5) * 2.0**-40
        if position < tries and not shared <= index < shared + local:
            if filled + tries / stride + 1 > len(outbox.spawns):
                outbox.cursor[PARENT], outbox.cursor[WANTED] = index, filled + int(tries / stride) + 2
                finished = False
                break
            prepare(parent, words, work)
            scale, spacing = per_element if amplitude > 0 else -per_element, 1.0 / tries
            while position < tries:
                child = outbox.spawns[uint64(filled)]
                rank, element, rarity = contract.draw(h, parent, work, position * spacing, child)
                amount = w.nearest(scale * element * rarity)
                flags = initiator + (w.TRIPLE if rank == 3 else in_core * w.WITHIN_CORE_RANK)
                child[uint64(words)] = uint64(amount << w.FLAG_BITS | flags)
                if step.adaptive > 0:
                    outbox.parents[uint64(filled)] = row
                filled += amount != 0
                blooms += abs(amount) > BLOOM
                position += stride
        if index >= shared:
            population += abs(amplitude)
            numerator += w.nearest(np.float64(walkers.floats[row, w.float_at(walkers, w.ESTIMATOR)]) * amplitude)
            determinants += 1
            walkers.integers[row, uint64(words)] = _die(walkers, row, amplitude, step, initiator)
    _bury(walkers, free)
    sums[w.POPULATION] += population
    sums[w.NUMERATOR] += numerator
    sums[w.DETERMINANTS] += determinants
    sums[w.BLOOMS] += blooms
    sums[w.SPAWNS] = outbox.cursor[FILLED] = filled
    return finished


@inline
def _bury(walkers: Walkers, free: int) -> None:
    """Unlink the rows that have just joined the free stack."""
    table = walkers.table
    for n in range(walkers.counts[w.FREE], free):
        if n + 2 * AHEAD < free:
            prefetch(table.rows, walkers.free[n + 2 * AHEAD] * table.rows.shape[1])
            later = fingerprint(table.rows[walkers.free[n + AHEAD]], table.words)
            prefetch(table.slots, np.int64(home(table, later)))
        unlink(table, fingerprint(table.rows[walkers.free[n]], table.words), walkers.free[n])
    walkers.counts[w.FREE] = free
