"""Merging spawns into the walkers, in a way that does not depend on their order.

All spawns first meet the start-of-step list. Only then are new determinants let in.
"""

import numpy as np
from numpy import uint64

from stoch.determinants import bits
from stoch.determinants.bits import fingerprint
from stoch.determinants.table import Table, fetch_row, find, link, look_ahead
from stoch.runtime.intrinsics import prefetch
from stoch.runtime.jit import inline, lean_kernel, signed
from stoch.runtime.random import bits as random_bits
from stoch.solvers.fciqmc import walkers as w
from stoch.solvers.fciqmc.walkers import Step, Walkers


@inline
def _add(walkers: Walkers, row: uint64, amount: int, time_step: float) -> None:
    factor = w.stiffness(
        time_step, np.float64(walkers.floats[row, w.float_at(walkers, w.DIAGONAL)])
    )
    walkers.integers[row, uint64(walkers.table.words)] += w.nearest(factor * amount)


@lean_kernel
def merge(
    walkers: Walkers, spawns: np.ndarray, step: Step, trial: np.ndarray, accepted: np.ndarray,
    sums: np.ndarray,
) -> int:  # fmt: skip
    """Add spawns to occupied determinants, and move those that will start new ones to the front.

    `trial` holds the trial function on those rows of the deterministic space whose triples the estimator's table
    leaves out. Their part of the numerator is read from the spawns.
    """
    table = walkers.table
    words = walkers.table.words
    deterministic = walkers.counts[w.DETERMINISTIC]
    newcomers = 0
    for n in range(len(spawns)):
        look_ahead(table, spawns, n)
        fetch_row(table, spawns, n)
        spawn = spawns[uint64(n)]
        mark = fingerprint(spawn, words)
        word = signed(spawn[uint64(words)])
        row, amount = find(table, spawn, mark), word >> w.FLAG_BITS
        if step.adaptive > 0:
            accepted[n] = row >= 0
        if row >= 0:
            if row < deterministic and word & w.TRIPLE:
                sums[w.NUMERATOR] -= w.nearest(trial[row] * amount / step.time_step)
            exact = (row < deterministic) & (word & w.FROM_DETERMINISTIC != 0)
            _add(walkers, uint64(row), 0 if exact else amount, step.time_step)
        else:
            amount = w.rounded(amount, random_bits(mark ^ step.stream, word))
            bits.copy(spawn, spawns[uint64(newcomers)], words)
            spawns[uint64(newcomers), uint64(words)] = uint64(amount)
            newcomers += (amount != 0) & (word & w.FROM_INITIATOR)
    return newcomers


@lean_kernel
def admit(
    walkers: Walkers,
    newcomers: np.ndarray,
    diagonals: np.ndarray,
    time_step: float,
    estimator: Table,
) -> None:
    """Add rows of determinant and amplitude, for which there must be room."""
    table, words, counts = walkers.table, walkers.table.words, walkers.counts
    for n in range(len(newcomers)):
        look_ahead(table, newcomers, n)
        look_ahead(estimator, newcomers, n)
        new = newcomers[n]
        mark = fingerprint(new, words)
        row = find(table, new, mark)
        if row < 0:
            if counts[w.FREE]:
                counts[w.FREE] -= 1
                row = walkers.free[counts[w.FREE]]
                prefetch(table.rows, walkers.free[max(counts[w.FREE] - 4, 0)] * table.rows.shape[1])
            else:
                row = counts[w.USED]
                counts[w.USED] += 1
            bits.copy(new, table.rows[row], words)
            for spare in range(words, table.rows.shape[1]):
                table.rows[row, spare] = 0
            link(table, mark, row)
            walkers.floats[row, w.float_at(walkers, w.DIAGONAL)] = diagonals[n]
            known = find(estimator, new, mark)
            if known >= 0:
                value = uint64(estimator.rows[known, words]).view(np.float64)
                walkers.floats[row, w.float_at(walkers, w.ESTIMATOR)] = value
        _add(walkers, uint64(row), signed(new[words]), time_step)
