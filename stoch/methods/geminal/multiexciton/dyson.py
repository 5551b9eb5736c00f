"""The Dyson series through second order, for Z(t) = sum over x of f_x(t) Z_x.

The matrix elements come in once. What depends on time is only phases and the f_x.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

_NODES = 12
_PHASE = 6.0  # the most that a panel may span; the rule then holds to 1e-10


class Paths(NamedTuple):
    """From the determinants n of the initial state, through those m, to the final one, m = 0."""

    initial_energies: np.ndarray  # [n], counted from the final determinant's
    middle_energies: np.ndarray  # [m]
    first: Sequence[sparse.csr_array]  # for each x, <m|Z_x|n> psi_n
    second: np.ndarray  # [x, m]: <final|Z_x|m>


def amplitudes(
    paths: Paths, strengths: Callable[[np.ndarray], np.ndarray], fastest: float, times: np.ndarray,
    watch: Callable[[float], None],
) -> np.ndarray:  # fmt: skip
    """[2, time]: the first- and second-order terms. `fastest` is the top frequency of the f_x."""
    x, weights = legendre.leggauss(_NODES)
    # running[j, k] integrates the k-th Lagrange polynomial from the panel's start to node j.
    running = legendre.legval(
        x, legendre.legint(np.linalg.inv(legendre.legvander(x, _NODES - 1)), lbnd=-1)
    ).T
    frequency = (
        np.ptp(np.concatenate([paths.initial_energies, paths.middle_energies])) + 2 * fastest
    )
    reached = np.zeros(len(paths.middle_energies), complex)
    second_order = 0j
    found = np.zeros((2, len(times)), complex)
    for row in range(1, len(times)):
        panels = int(frequency * (times[row] - times[row - 1]) / _PHASE) + 1
        half = (times[row] - times[row - 1]) / panels / 2
        for panel in range(panels):
            t = times[row - 1] + half * (2 * panel + 1 + x)
            f = strengths(t)
            phases = np.exp(1j * np.outer(paths.middle_energies, t))
            start = np.exp(-1j * np.outer(paths.initial_energies, t))
            rate = (
                -1j
                * half
                * phases
                * sum(strength * (z @ start) for strength, z in zip(f, paths.first, strict=True))
            )
            at_nodes = reached[:, None] + rate @ running.T
            second_order += -1j * half * np.sum(weights * f * (paths.second @ (at_nodes / phases)))
            reached += rate @ weights
        found[:, row] = reached[0], second_order
        watch(row / len(times))
    return found
