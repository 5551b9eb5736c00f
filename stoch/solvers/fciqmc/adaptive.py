"""The adaptive shift (Ghanem, Lozovoi and Alavi, J. Chem. Phys. 151, 224108 (2019)).

A non-initiator feels only a share of the shift: that of its spawns that were accepted, each
weighted by |H_ij| / (H_jj - S).
"""

import numpy as np

from stoch.determinants.operator import Operator
from stoch.runtime.jit import lean_kernel
from stoch.solvers.fciqmc import walkers as w
from stoch.solvers.fciqmc.walkers import Walkers

_SMALLEST_GAP = 0.05


def weigh(operator: Operator, spawns: np.ndarray, shift: float) -> tuple[np.ndarray, np.ndarray]:
    """The places of the non-initiators' spawns, and their weights."""
    words = spawns[:, operator.words].view(np.int64)
    places = np.flatnonzero(words & w.FROM_INITIATOR == 0)
    gaps = np.maximum(operator.diagonals(spawns.take(places, axis=0)) - shift, _SMALLEST_GAP)
    return places, np.abs(words[places] >> w.FLAG_BITS) / (w.ONE * gaps)


@lean_kernel
def tally(walkers: Walkers, parents: np.ndarray, weights: np.ndarray, accepted: np.ndarray) -> None:
    """A parent's spawns come in the order in which it made them, on any number of ranks."""
    for n in range(len(accepted)):
        walkers.floats[parents[n], w.float_at(walkers, w.TRIED)] += weights[n]
        walkers.floats[parents[n], w.float_at(walkers, w.ACCEPTED)] += weights[n] * accepted[n]
