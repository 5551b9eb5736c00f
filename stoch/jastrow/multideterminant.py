"""A CASSCF state at the electrons' positions: Psi = sum of C[a, b] D_a(alpha) D_b(beta).

All determinants of one spin are found together. Rotations of the electrons' rows first clear the
closed orbitals, which they share. What is left are the minors of a small matrix, each of which is
built from the smaller ones by Laplace's expansion. No matrix is inverted, so nothing is lost where
single determinants vanish, as they do when a bond is broken.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from stoch.jastrow.determinant import Grid, Trial, scattered
from stoch.runtime import random
from stoch.runtime.jit import kernel
from stoch.systems.basis.basis_values import orbital_values
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.orbitals.trial_state import TrialState

_JUMPS = 40  # of each electron, before a chain starts


class _Strings(NamedTuple):
    """Sets of active orbitals as bit masks, by rising size. The last are the spin's strings."""

    closed: int
    masks: np.ndarray
    sizes: np.ndarray
    wanted: int


def _strings(state: TrialState, electrons: int) -> _Strings:
    masks = np.arange(1 << state.active)
    sizes = np.bitwise_count(masks).astype(np.int64)
    order = np.argsort(sizes, kind="stable")[: np.count_nonzero(sizes <= electrons)]
    return _Strings(state.closed, masks[order], sizes[order], int(np.sum(sizes == electrons)))


@kernel(fastmath={"contract"})
def _determinants(strings: _Strings, work: np.ndarray) -> np.ndarray:
    """[string, chain], from the orbitals' values as work[electron, orbital, chain], which it uses up."""
    (rows, columns, chains), closed = work.shape, strings.closed
    cosine, sine, shared = np.empty(chains), np.empty(chains), np.ones(chains)
    for p in range(closed):
        pivot = work[p, p]
        for i in range(p + 1, rows):
            below = work[i, p]
            for n in range(chains):
                top = pivot[n] + 1e-150  # so that two zeros give the identity
                pivot[n] = np.sqrt(top * top + below[n] * below[n])
                scale = 1.0 / pivot[n]
                cosine[n], sine[n] = top * scale, below[n] * scale
            for q in range(p + 1, columns):
                upper, lower = work[p, q], work[i, q]
                for n in range(chains):
                    a, b = upper[n], lower[n]
                    upper[n] = cosine[n] * a + sine[n] * b
                    lower[n] = cosine[n] * b - sine[n] * a
        for n in range(chains):
            shared[n] *= pivot[n]
    minors = np.zeros((len(strings.masks), chains))
    place = np.empty(1 << (columns - closed), np.int64)
    place[0] = 0
    for n in range(chains):
        minors[0, n] = shared[n]
    for k in range(1, len(strings.masks)):
        mask, row, total = strings.masks[k], strings.sizes[k] - 1, minors[k]
        place[mask] = k
        sign = -1.0 if row % 2 else 1.0
        for q in range(columns - closed):
            if mask >> q & 1:
                entry, smaller = work[closed + row, closed + q], minors[place[mask ^ (1 << q)]]
                for n in range(chains):
                    total[n] += sign * entry[n] * smaller[n]
                sign = -sign
    return minors[len(minors) - strings.wanted :]


@kernel(fastmath={"contract"})
def _with_row(
    strings: _Strings, matrix: np.ndarray, weights: np.ndarray, electron: int, values: np.ndarray
) -> np.ndarray:
    """[chain]: Psi, with values[orbital, chain] in place of that electron's."""
    work = matrix.copy()
    for p in range(len(values)):
        for n in range(values.shape[1]):
            work[electron, p, n] = values[p, n]
    found, psi = _determinants(strings, work), np.zeros(values.shape[1])
    for k in range(len(found)):
        for n in range(len(psi)):
            psi[n] += found[k, n] * weights[k, n]
    return psi


@kernel
def _decide(
    row: np.ndarray,
    psi: np.ndarray,
    values: np.ndarray,
    new: np.ndarray,
    gain: np.ndarray,
    stream: np.uint64,
) -> np.ndarray:
    """Where a move is accepted, `values` and `new` take the place of `row` and `psi`."""
    accepted = np.zeros(len(psi), np.bool_)
    for n in range(len(psi)):
        if random.uniform(stream, 4 * n + 3) * psi[n] ** 2 <= np.exp(gain[n]) * new[n] ** 2:
            accepted[n], psi[n] = True, new[n]
            for p in range(len(row)):
                row[p, n] = values[p, n]
    return accepted


class _OneSpin:
    """Psi as a function of one spin's electrons, with the others held still."""

    def __init__(self, strings: _Strings, matrix: np.ndarray, weights: np.ndarray) -> None:
        self._matrix = matrix
        self.with_row = partial(_with_row, strings, matrix, weights)
        self.value = self.with_row(0, matrix[0])

    def __call__(
        self, electron: int, values: np.ndarray, gain: np.ndarray, stream: np.uint64
    ) -> np.ndarray:
        new = self.with_row(electron, values)
        return _decide(self._matrix[electron], self.value, values, new, gain, stream)


class Multideterminant(Trial):
    def __init__(self, orbitals: Orbitals, state: TrialState) -> None:
        alpha, beta = (state.closed + state.electrons).tolist()
        super().__init__(orbitals, state.coefficients, alpha, beta)
        self._strings = [_strings(state, count) for count in state.electrons]
        self._vectors = state.vector, state.vector.T

    def _one_spin(self, values: np.ndarray, spin: slice) -> _OneSpin:
        """From values[electron, orbital, chain] of all the electrons."""
        own = self.spins.index(spin)
        others = np.ascontiguousarray(np.delete(values, spin, axis=0))
        weights = self._vectors[own] @ _determinants(self._strings[1 - own], others)
        return _OneSpin(self._strings[own], np.array(values[spin], order="C"), weights)

    def mover(self, positions: np.ndarray, spin: slice) -> _OneSpin:
        values = orbital_values(self.table, positions.reshape(-1, 3))
        return self._one_spin(values.reshape(-1, *positions.shape[:2]).swapaxes(0, 1), spin)

    def ratios(self, found: np.ndarray) -> np.ndarray:
        # Psi is linear in each electron's row, so a derivative is Psi with that row differentiated.
        rows, ratios = found.transpose(2, 0, 3, 1).copy(), np.empty((*found.shape[:2], 4))
        for spin in self.spins:
            psi = self._one_spin(rows[0], spin)
            for i in range(spin.start, spin.stop):
                for k in range(4):
                    ratios[i, :, k] = psi.with_row(i - spin.start, rows[k + 1, i]) / psi.value
        return ratios

    def start(self, grid: Grid, chains: int, rng: np.random.Generator) -> np.ndarray:
        """Electrons jump between any two points of the grid, so distant atoms fill rightly."""
        chosen = scattered(self, grid, chains, rng)
        density = np.square(grid.values).sum(axis=1)
        cumulative = np.cumsum(density)
        for spin in self.spins * _JUMPS:
            psi = self._one_spin(grid.values[chosen].swapaxes(1, 2), spin)
            for i in range(spin.start, spin.stop):
                new = np.searchsorted(cumulative, rng.random(chains) * cumulative[-1])
                gain = np.log(density[chosen[i]] / density[new])
                stream = np.uint64(rng.integers(1 << 63))
                accepted = psi(i - spin.start, grid.values[new].T.copy(), gain, stream)
                chosen[i, accepted] = new[accepted]
        return chosen
