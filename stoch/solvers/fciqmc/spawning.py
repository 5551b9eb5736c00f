"""One pass over the walkers: rounding, estimators, spawning and death.

A parent with amplitude c makes x = |c| `attempts` attempts on average, at the evenly spaced numbers
(k + u) / x. Every child then has the amplitude -time_step sign(c) H / (p attempts).
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from stoch.determinants import contract
from stoch.determinants.bits import copy, fingerprint
from stoch.determinants.contract import Draws
from stoch.determinants.table import AHEAD, home, unlink
from stoch.runtime.intrinsics import prefetch
from stoch.runtime.jit import inline, lean_kernel, signed
from stoch.runtime.random import mix
from stoch.solvers.fciqmc import walkers as w
from stoch.solvers.fciqmc.walkers import ONE, Step, Walkers

BLOOM = 6 * ONE
BATCH = 8192  # attempts; they stay in cache between the three kernels
_NEGATIVE, _ROW_SHIFT = 1 << w.FLAG_BITS, w.FLAG_BITS + 1


class Attempts(NamedTuple):
    draws: Draws
    tags: np.ndarray  # the parent's row and sign, above the spawn's flags
    cursor: np.ndarray  # the next parent, and the attempts that it has already had


def attempts(words: int) -> Attempts:
    return Attempts(
        contract.draws(BATCH + 2, words), np.zeros(BATCH + 2, np.int64), np.zeros(2, np.int64)
    )


class DeterministicParents(NamedTuple):
    """Some of the deterministic space. Its attempts are dealt out in turn to the `ranks` that know it."""

    determinants: np.ndarray
    amplitudes: np.ndarray
    rank: int
    ranks: int


@inline
def _die(walkers: Walkers, row: uint64, amplitude: int, step: Step, initiator: bool) -> int:
    """c - time_step (H_ii - shift) c, with a shorter step for a stiff determinant.

    Under the adaptive shift, a non-initiator feels only a part of the shift.
    """
    floats, shift = walkers.floats[row], step.shift
    if step.adaptive > 0 and not initiator:
        tried = floats[w.float_at(walkers, w.TRIED)]
        accepted = floats[w.float_at(walkers, w.ACCEPTED)] / tried if tried > 0 else 0.0
        shift *= 1.0 - step.adaptive * (1.0 - accepted)
    diagonal = np.float64(floats[w.float_at(walkers, w.DIAGONAL)])
    return amplitude - w.nearest(
        step.time_step * w.stiffness(step.time_step, diagonal) * (diagonal - shift) * amplitude
    )


@inline
def _ask(batch: Attempts, n: int, parent: np.ndarray, number: float, tag: int) -> None:
    copy(parent, batch.draws.parents[uint64(n)], batch.draws.parents.shape[1])
    batch.draws.numbers[uint64(n)], batch.tags[uint64(n)] = number, tag


@inline
def _first_position(random: uint64) -> float:
    return (signed(random >> uint64(24)) + 0.5) * 2.0**-40


@lean_kernel
def visit_deterministic(shared: DeterministicParents, step: Step, batch: Attempts) -> int:
    """List this rank's share of their attempts. A full batch means that more are to come."""
    count, done = 0, batch.cursor[1]
    for index in range(batch.cursor[0], len(shared.amplitudes)):
        parent = shared.determinants[index]
        amplitude = shared.amplitudes[index]
        offset = _first_position(mix(fingerprint(parent, len(parent)) ^ step.stream))
        expected = abs(amplitude) * (step.attempts / ONE)
        turn = (shared.rank + index) % shared.ranks
        tag = (amplitude < 0) * _NEGATIVE | w.FROM_INITIATOR | w.FROM_DETERMINISTIC
        while turn + done * shared.ranks + offset < expected:
            if count == BATCH:
                batch.cursor[0], batch.cursor[1] = index, done
                return count
            _ask(batch, count, parent, (turn + done * shared.ranks + offset) / expected, tag)
            count, done = count + 1, done + 1
        done = 0
    batch.cursor[0] = len(shared.amplitudes)
    return count


@lean_kernel
def visit(walkers: Walkers, step: Step, batch: Attempts, sums: np.ndarray) -> int:
    """Round, measure and kill walkers, and list their attempts, until the batch is full."""
    words = walkers.table.words
    deterministic = walkers.counts[w.DETERMINISTIC]
    free = walkers.counts[w.FREE]
    index = batch.cursor[0]
    done = batch.cursor[1]
    used = walkers.counts[w.USED]
    count = population = numerator = determinants = 0
    while index < used and count < BATCH:
        row = uint64(index)
        parent = walkers.table.rows[row]
        amplitude = walkers.integers[row, uint64(words)]
        if amplitude == w.HOLE:
            index += 1
            continue
        initiator = True
        if index >= deterministic:
            random = mix(fingerprint(parent, words) ^ step.stream)
            amplitude = w.rounded(amplitude, random)
            initiator = abs(amplitude) > step.initiator
            expected = abs(amplitude) * (step.attempts / ONE)
            offset = _first_position(random)
            wanted = signed(np.ceil(expected - offset)) - done
            spacing = 1.0 / expected
            tag = index << _ROW_SHIFT | (amplitude < 0) * _NEGATIVE | initiator
            # Most parents want at most two attempts. Writing both spares an unpredictable branch.
            _ask(batch, count, parent, (done + offset) * spacing, tag)
            _ask(batch, count + 1, parent, (done + 1 + offset) * spacing, tag)
            granted = min(wanted, BATCH - count)
            for k in range(2, granted):
                _ask(batch, count + k, parent, (done + k + offset) * spacing, tag)
            count += granted
            if granted < wanted:
                done += granted
                break
            done = 0
        dead = (amplitude == 0) & (index >= deterministic)
        walkers.free[uint64(free)] = index
        free += dead
        population += abs(amplitude)
        numerator += w.nearest(
            np.float64(walkers.floats[row, w.float_at(walkers, w.ESTIMATOR)]) * amplitude
        )
        determinants += not dead
        walkers.integers[row, uint64(words)] = (
            _die(walkers, row, amplitude, step, initiator) + dead * w.HOLE
        )
        index += 1
    _bury(walkers, free)
    batch.cursor[0], batch.cursor[1] = index, done
    sums[w.POPULATION] += population
    sums[w.NUMERATOR] += numerator
    sums[w.DETERMINANTS] += determinants
    return count


@lean_kernel
def collect(
    batch: Attempts,
    count: int,
    step: Step,
    spawns: np.ndarray,
    parents: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Append the children of the attempts that succeeded to `spawns`, which must have room."""
    draws, words = batch.draws, batch.draws.parents.shape[1]
    filled = uint64(sums[w.SPAWNS])
    blooms = 0
    scale = -step.time_step * ONE / step.attempts
    for n in range(count):
        tag, triple = batch.tags[n], draws.excitation_levels[n] == 3
        amount = w.nearest(scale * draws.elements[n] * draws.inverse_p_gen[n]) * (
            1 - 2 * (tag & _NEGATIVE != 0)
        )
        flags = tag & w.FROM_INITIATOR | (w.TRIPLE if triple else tag & w.FROM_DETERMINISTIC)
        copy(draws.children[n], spawns[filled], words)
        spawns[filled, uint64(words)] = uint64(amount << w.FLAG_BITS | flags)
        if step.adaptive > 0:
            parents[filled] = tag >> _ROW_SHIFT
        filled += uint64(amount != 0)
        blooms += abs(amount) > BLOOM
    sums[w.SPAWNS] = filled
    sums[w.BLOOMS] += blooms


@inline
def _bury(walkers: Walkers, free: int) -> None:
    """Unlink the rows that have just joined the free stack."""
    table = walkers.table
    for n in range(walkers.counts[w.FREE], free):
        if n + 2 * AHEAD < free:
            prefetch(table.rows, walkers.free[n + 2 * AHEAD] * table.rows.shape[1])
            later = fingerprint(table.rows[walkers.free[n + AHEAD]], table.words)
            prefetch(table.slots, signed(home(table, later)))
        unlink(table, fingerprint(table.rows[walkers.free[n]], table.words), walkers.free[n])
    walkers.counts[w.FREE] = free
