"""The adaptive shift (Ghanem, Lozovoi and Alavi, J. Chem. Phys. 151, 224108 (2019)).

A non-initiator feels only a share of the shift: that of its spawns that were accepted, each
weighted by |H_ij| / (H_jj - S).
"""

import numpy as np

from stoch.fciqmc import walkers as w
from stoch.fciqmc.walkers import Walkers
from stoch.hamiltonian import contract
from stoch.hamiltonian.contract import Operator
from stoch.hamiltonian.determinants import Scratch
from stoch.runtime.jit import lean_kernel

_SMALLEST_GAP = 0.05


@lean_kernel
def weigh(h: Operator, work: Scratch, spawns: np.ndarray, shift: float, weights: np.ndarray) -> None:
    for n in range(len(spawns)):
        word, weights[n] = np.int64(spawns[n, len(h.start)]), 0.0
        if not word & w.FROM_INITIATOR:
            gap = max(contract.diagonal(h, spawns[n], work) - shift, _SMALLEST_GAP)
            weights[n] = abs(word >> w.FLAG_BITS) / (w.ONE * gap)


@lean_kernel
def tally(walkers: Walkers, parents: np.ndarray, weights: np.ndarray, accepted: np.ndarray) -> None:
    """A parent's spawns come in the order in which it made them, on any number of ranks."""
    for n in range(len(accepted)):
        if weights[n] > 0:
            walkers.floats[parents[n], w.float_at(walkers, w.TRIED)] += weights[n]
            walkers.floats[parents[n], w.float_at(walkers, w.ACCEPTED)] += weights[n] * accepted[n]
