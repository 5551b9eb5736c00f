"""What the chains need of the wavefunction beside the Jastrow factor, and the SCF determinant."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from stoch.runtime import random
from stoch.runtime.jit import kernel
from stoch.systems.basis.basis_table import orbital_table
from stoch.systems.basis.basis_values import orbital_values
from stoch.systems.orbitals.molecular import Orbitals

# Decides one electron's move in each chain, given the orbitals' values there, the logarithm of any
# further odds, and a random stream.
Mover = Callable[[int, np.ndarray, np.ndarray, np.uint64], np.ndarray]


class Grid(NamedTuple):
    points: np.ndarray
    values: np.ndarray  # [point, orbital], times the root of the point's weight


class Trial(ABC):
    """An antisymmetric function of the electrons' positions. Alpha electrons come first."""

    def __init__(self, orbitals: Orbitals, coefficients: np.ndarray, alpha: int, beta: int) -> None:
        self.mol, real = orbitals.mol, orbitals.mol.atom_charges() > 0
        self.table = orbital_table(self.mol, coefficients)
        self.nuclei = np.column_stack([self.mol.atom_coords(), self.mol.atom_charges()])[real]
        self.external = orbitals.external
        self.spins = [slice(0, alpha), slice(alpha, alpha + beta)] if beta else [slice(0, alpha)]

    @abstractmethod
    def mover(self, positions: np.ndarray, spin: slice) -> Mover:
        """For the electrons of one spin, counted from its first."""

    @abstractmethod
    def ratios(self, found: np.ndarray) -> np.ndarray:
        """[electron, chain, 4]: its gradient and Laplacian over its value.

        found[electron, chain, 5, orbital] holds the orbitals' values, gradients and Laplacians.
        """

    @abstractmethod
    def start(self, grid: Grid, chains: int, rng: np.random.Generator) -> np.ndarray:
        """[electron, chain]: numbers of points, drawn from its square."""


@kernel(fastmath={"contract"})
def _accept(
    inverse: np.ndarray, electron: int, values: np.ndarray, gain: np.ndarray, stream: np.uint64
) -> np.ndarray:
    """Decide each move, and update inverse[chain, electron, orbital] by Sherman and Morrison."""
    chains, size, _ = inverse.shape
    accepted, overlaps = np.zeros(chains, np.bool_), np.empty(size)
    for n in range(chains):
        for j in range(size):
            overlaps[j] = 0.0
            for p in range(size):
                overlaps[j] += inverse[n, j, p] * values[p, n]
        ratio = overlaps[electron]
        if random.uniform(stream, 4 * n + 3) < ratio * ratio * np.exp(gain[n]):
            accepted[n] = True
            for p in range(size):
                scaled = inverse[n, electron, p] / ratio
                for j in range(size):
                    inverse[n, j, p] -= overlaps[j] * scaled
                inverse[n, electron, p] = scaled
    return accepted


@kernel(fastmath={"contract"})
def _inverses(matrices: np.ndarray) -> np.ndarray:
    """Of matrices[chain], by Gauss and Jordan. LAPACK's calls cost far more than such small ones."""
    out = matrices.copy()
    chains, size, _ = out.shape
    pivots = np.empty(size, np.int64)
    for n in range(chains):
        for k in range(size):
            best = k
            for i in range(k + 1, size):
                if abs(out[n, i, k]) > abs(out[n, best, k]):
                    best = i
            pivots[k] = best
            for j in range(size):
                out[n, k, j], out[n, best, j] = out[n, best, j], out[n, k, j]
            scale, out[n, k, k] = 1 / out[n, k, k], 1.0
            for j in range(size):
                out[n, k, j] *= scale
            for i in range(size):
                if i != k:
                    factor, out[n, i, k] = out[n, i, k], 0.0
                    for j in range(size):
                        out[n, i, j] -= factor * out[n, k, j]
        for k in range(size - 1, -1, -1):
            for i in range(size):
                out[n, i, k], out[n, i, pivots[k]] = out[n, i, pivots[k]], out[n, i, k]
    return out


@kernel(fastmath={"contract"})
def _ratios(found: np.ndarray, inverse: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(found)):
        for n in range(len(inverse)):
            for k in range(4):
                total = 0.0
                for p in range(len(found)):
                    total += found[i, n, k + 1, p] * inverse[n, i, p]
                out[i, n, k] = total


@kernel
def _scatter(values: np.ndarray, chains: int, stream: np.uint64) -> np.ndarray:
    """[electron, chain]: points drawn from the square of the determinant of values[point, p].

    The columns are orthonormal. A point is proposed by its density, and accepted by the share of
    that which is orthogonal to the rows of the earlier electrons.
    """
    count, size = values.shape
    cumulative, total = np.empty(count), 0.0
    for i in range(count):
        for p in range(size):
            total += values[i, p] ** 2
        cumulative[i] = total
    chosen, used, draws = np.empty((size, chains), np.int64), np.empty((size, size)), 0
    for n in range(chains):
        k = 0
        while k < size:
            draws += 2
            drawn, i, above = random.uniform(stream, draws) * total, 0, count - 1
            while i < above:
                middle = (i + above) // 2
                i, above = (middle + 1, above) if cumulative[middle] < drawn else (i, middle)
            whole = left = 0.0
            for p in range(size):
                used[k, p] = values[i, p]
                whole += values[i, p] ** 2
            for j in range(k):
                overlap = 0.0
                for p in range(size):
                    overlap += used[j, p] * used[k, p]
                for p in range(size):
                    used[k, p] -= overlap * used[j, p]
            for p in range(size):
                left += used[k, p] ** 2
            if random.uniform(stream, draws + 1) * whole < left:
                for p in range(size):
                    used[k, p] /= np.sqrt(left)
                chosen[k, n] = i
                k += 1
    return chosen


def scattered(trial: Trial, grid: Grid, chains: int, rng: np.random.Generator) -> np.ndarray:
    """As `Trial.start`, for the determinant of the first orbitals."""
    values, chosen = np.linalg.qr(grid.values)[0], []
    for spin in trial.spins:
        own = np.array(values[:, : spin.stop - spin.start], order="C")
        chosen.append(_scatter(own, chains, np.uint64(rng.integers(1 << 63))))
    return np.vstack(chosen)


class Determinant(Trial):
    """The SCF determinant."""

    def __init__(self, orbitals: Orbitals) -> None:
        alpha, beta = (int(np.count_nonzero(orbitals.occupations > n)) for n in (0, 1))
        super().__init__(orbitals, orbitals.coefficients[:, :alpha], alpha, beta)

    def mover(self, positions: np.ndarray, spin: slice) -> Mover:
        size = spin.stop - spin.start
        matrix = orbital_values(self.table, positions[spin].reshape(-1, 3))[:size]
        return partial(_accept, _inverses(matrix.reshape(size, size, -1).transpose(2, 0, 1).copy()))

    def ratios(self, found: np.ndarray) -> np.ndarray:
        ratios = np.empty((*found.shape[:2], 4))
        for spin in self.spins:
            matrices = found[spin, :, 0, : spin.stop - spin.start].transpose(1, 2, 0)
            _ratios(found[spin], _inverses(matrices.copy()), ratios[spin])
        return ratios

    def start(self, grid: Grid, chains: int, rng: np.random.Generator) -> np.ndarray:
        return scattered(self, grid, chains, rng)
