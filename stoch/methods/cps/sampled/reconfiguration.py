"""Stochastic reconfiguration by conjugate gradients, without the overlap matrix.

O[s, k] is d ln psi / d parameter k at sample s. A correlator's share of a row is a single 1, so
only its address is kept. Sums over samples are in fixed point, which makes them independent of how
the chains are shared over the ranks.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, cg

from stoch.methods.cps.sampled.ratios import hot
from stoch.methods.cps.sampled.walk import Record
from stoch.runtime.world import World

Array = NDArray[np.float64]
# The forces are noisy, so a tighter solution buys nothing.
TOLERANCE = 1e-2
MAX_PRODUCTS = 100
MAX_CHANGE = 0.5


class Derivatives:
    """The matrix O of all ranks' samples. Every method is collective."""

    def __init__(self, record: Record, tables: int, samples: int, world: World) -> None:
        self.record, self.tables, self.samples, self.world = record, tables, samples, world
        self.size = tables + record.slopes.shape[2]
        steepest = max(record.slopes.max(initial=0), -record.slopes.min(initial=0))
        self.largest = max(record.addresses.shape[2], world.largest(steepest))
        self.means = self.average(np.ones(record.energies.shape))

    def average(self, weights: Array) -> Array:
        """The mean over samples of weights[s] O[s, k]."""
        heaviest = self.world.largest(np.abs(weights).max(initial=1e-100))
        scale = 2.0**61 / (heaviest * self.largest * self.samples)
        totals = np.zeros(self.size, np.int64)
        _scatter(self.record, weights * scale, np.empty(self.size - self.tables), totals)
        return self.world.total(totals) / (scale * self.samples)

    def covariance(self, values: Array) -> Array:
        """The covariance of each column of O with one value per sample."""
        product = self.average(values)
        # Each sample adds one to each correlator's table, so the tables' sum gives the mean value.
        mean = product[: self.tables].sum() / self.record.addresses.shape[2]
        return product - mean * self.means

    def overlap(self, vector: Array) -> Array:
        """S vector, where S is the covariance matrix of the columns."""
        values = np.empty(self.record.energies.shape)
        _multiply(self.record, vector, values)
        return self.covariance(values)

    def solve(self, force: Array, shift: float) -> Array:
        """(S + shift)^-1 force."""
        shape = self.size, self.size
        # A pattern's count is roughly Poisson, so its mean stands for the diagonal of S.
        diagonal = np.where(np.arange(self.size) < self.tables, self.means + shift, 1.0)
        shifted = LinearOperator(shape, lambda v: self.overlap(v) + shift * v, dtype=float)
        inverse = LinearOperator(shape, lambda v: v / diagonal, dtype=float)
        solution: Array = cg(shifted, force, rtol=TOLERANCE, maxiter=MAX_PRODUCTS, M=inverse)[0]
        return solution


def forces(derivatives: Derivatives, is_complex: bool) -> list[Array]:
    """Minus half the energy's gradient: for the real parameters, and then for any phases."""
    energies = derivatives.record.energies
    parts = [energies.real, energies.imag] if is_complex else [energies.real]
    return [-derivatives.covariance(part) for part in parts]


def reconfigure(derivatives: Derivatives, is_complex: bool, step: float, shift: float) -> Array:
    """The change of the parameters that best follows exp(-step H)."""
    change = step * np.concatenate(
        [derivatives.solve(force, shift) for force in forces(derivatives, is_complex)]
    )
    # One sample near a node, or of a rare pattern, can give a force far beyond the linear range.
    return change / max(1.0, float(np.abs(change).max()) / MAX_CHANGE)


@hot
def _multiply(record: Record, vector: Array, out: Array) -> None:
    """out = O vector."""
    dense = vector[len(vector) - record.slopes.shape[2] :]
    for chain in range(out.shape[0]):
        for row in range(out.shape[1]):
            total = 0.0
            for c in range(record.addresses.shape[2]):
                total += vector[record.addresses[chain, row, c]]
            for k in range(len(dense)):
                total += record.slopes[chain, row, k] * dense[k]
            out[chain, row] = total


@hot
def _scatter(record: Record, weights: Array, dense: Array, out: NDArray[np.int64]) -> None:
    """out += O^T weights, rounded to integers."""
    first = len(out) - len(dense)
    for chain in range(weights.shape[0]):
        for k in range(len(dense)):
            dense[k] = 0.0
        for row in range(weights.shape[1]):
            weight = weights[chain, row]
            whole = np.int64(weight)
            for c in range(record.addresses.shape[2]):
                out[record.addresses[chain, row, c]] += whole
            for k in range(len(dense)):
                dense[k] += weight * record.slopes[chain, row, k]
        for k in range(len(dense)):
            out[first + k] += np.int64(dense[k])
