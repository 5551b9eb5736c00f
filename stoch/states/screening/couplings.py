"""A first wavefunction for localised open shells, from a Heisenberg model of their spins.

Among the determinants of one configuration there is only direct exchange, which aligns the spins.
What pairs them is the hopping of an electron to another shell and back. A selected CI adds those
hops only for the coupling that it already has, and so keeps a wrong one. Here every coupling gets
its hops from the start.
"""

from math import comb
from typing import NamedTuple

import numpy as np
from scipy import sparse

from stoch.determinants import bits, davidson
from stoch.determinants.vector import Vector
from stoch.integrals.broken_symmetry import exchange_couplings, lowest_spins
from stoch.integrals.hamiltonian import Hamiltonian

_MOST_ARRANGEMENTS = 13_000  # of the spins, which holds all those of sixteen
_ROUNDS = 12  # of selecting them
_WEIGHT, _HOPS_EACH = 0.999, 6  # the arrangements of this weight should each get so many hops
_MOST_GROWTH = 6  # of the seeds, for that
_RESIDUAL = 1e-6
_NEGLIGIBLE = 1e-9  # Eh
_IMPURE = 0.02  # the excess of <S^2> that calls for a penalty


class Seeds(NamedTuple):
    determinants: np.ndarray
    guess: Vector  # the model's lowest state


class _Heisenberg:
    """An arrangement is a word, with a bit set for each spin that is up. Lists of them are sorted."""

    def __init__(self, couplings: np.ndarray) -> None:
        self._size = len(couplings)
        first, second = np.nonzero(np.triu(np.abs(couplings) > _NEGLIGIBLE, 1))
        self._strengths, self._pairs = couplings[first, second], 1 << first | 1 << second

    def exchanges(self, words: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each opposed pair of spins: the arrangement's place, the new word, and J / 2."""
        places, pairs = np.nonzero(np.bitwise_count(words[:, None] & self._pairs) == 1)
        return places, words[places] ^ self._pairs[pairs], self._strengths[pairs] / 2

    def matrix(self, words: np.ndarray) -> sparse.csr_array:
        """Counted from the state of highest spin."""
        places, swapped, halves = self.exchanges(words)
        columns = np.searchsorted(words, swapped) % len(words)
        kept = words[columns] == swapped
        off = sparse.csr_array((halves[kept], (places[kept], columns[kept])), (len(words),) * 2)
        return off - sparse.diags_array(np.bincount(places, halves, len(words)), dtype=float)

    def lowest(self, words: np.ndarray, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By selected diagonalisation from this guess."""
        for _ in range(_ROUNDS):
            places, swapped, halves = self.exchanges(words)
            every, numbers = np.unique(np.concatenate([words, swapped]), return_inverse=True)
            guess = np.bincount(numbers[: len(words)], amplitudes, len(every))
            pull = np.bincount(numbers[len(words) :], halves * amplitudes[places], len(every))
            merit = np.abs(guess) + np.abs(pull) / np.abs(self._strengths).max(initial=1e-300)
            kept = np.sort(np.argsort(-merit, kind="stable")[:_MOST_ARRANGEMENTS])
            settled, words = np.array_equal(every[kept], words), every[kept]
            amplitudes = guess[kept]
            if settled or len(words) == _MOST_ARRANGEMENTS:
                matrix = self.matrix(words)
                amplitudes = davidson.lowest(
                    matrix.dot, matrix.diagonal(), amplitudes[None], _RESIDUAL, True
                ).vectors[0]
            if settled:
                break
        return words, amplitudes / np.linalg.norm(amplitudes)


def has_every_arrangement(determinant: np.ndarray) -> bool:
    """Whether the model can list them all, for the open shells of the occupations [2, M]."""
    alpha, beta = determinant
    return comb(int((alpha ^ beta).sum()), int((alpha & ~beta).sum())) <= _MOST_ARRANGEMENTS


def _spin_state(couplings: np.ndarray, up: int, penalty: float) -> tuple[np.ndarray, np.ndarray]:
    """[arrangement, shell]: whether each spin is up; and the amplitudes."""
    size = len(couplings)
    words = np.array([np.sum(lowest_spins(couplings, up) << np.arange(size))])
    words, amplitudes = _Heisenberg(couplings).lowest(words, np.ones(1))
    if (
        comb(size, up) > _MOST_ARRANGEMENTS
    ):  # in a part of them a penalty would only distort the state
        return _as_spins(words, size), amplitudes
    pairs = 1 - np.eye(size)
    # With every J = 2 the model is S^2, less that of the highest spin.
    squared = amplitudes @ (_Heisenberg(2 * pairs).matrix(words) @ amplitudes)
    lowest = abs(up - size / 2)
    if squared + size / 2 * (size / 2 + 1) - lowest * (lowest + 1) > _IMPURE:
        amplitudes = amplitudes + np.random.default_rng(0).normal(0, len(words) ** -0.5, len(words))
        words, amplitudes = _Heisenberg(couplings + 2 * penalty * pairs).lowest(words, amplitudes)
    return _as_spins(words, size), amplitudes


def _as_spins(words: np.ndarray, size: int) -> np.ndarray:
    return (words[:, None] >> np.arange(size) & 1).astype(bool)


def _hops(
    occupied: np.ndarray, weights: np.ndarray, lone: np.ndarray, gains: np.ndarray, count: int
) -> np.ndarray:
    """The most important determinants in which one of the `lone` electrons has joined another."""
    up = occupied[:, 0, lone]
    sources, targets = np.nonzero(gains > _NEGLIGIBLE)
    rows, hops = np.nonzero(up[:, sources] != up[:, targets])
    best = np.argsort(-weights[rows] * gains[sources, targets][hops], kind="stable")[:count]
    rows, sources, targets = rows[best], sources[hops[best]], targets[hops[best]]
    moved, every = occupied[rows], np.arange(len(rows))
    moved[every, :, lone[sources]] = False
    moved[every, :, lone[targets]] = True
    return moved


def spin_coupled(
    hamiltonian: Hamiltonian, determinant: np.ndarray, labels: np.ndarray, penalty: float, size: int
) -> Seeds:
    """For the configuration and the Sz of the occupations [2, M].

    There are about `size` determinants, or more if the model's state needs them. Electrons hop only
    between orbitals of the same one of `labels`.
    """
    g, electrons = hamiltonian.two_body, determinant.sum(axis=0)
    lone = np.flatnonzero(electrons == 1)
    direct, exchange = g.fields(electrons)
    fock = (hamiltonian.one_body + direct - exchange / 2)[np.ix_(lone, lone)]
    couplings, gains = exchange_couplings(fock, g.dense(lone))
    up, amplitudes = _spin_state(couplings, int(determinant[0, lone].sum()), penalty)
    order = np.argsort(-np.abs(amplitudes), kind="stable")
    needed = int(np.searchsorted(np.cumsum(amplitudes[order] ** 2), _WEIGHT)) + 1
    size = max(size, min(_HOPS_EACH * needed, _MOST_GROWTH * size))
    heaviest = order[: size // 3 + 1]
    up, amplitudes = up[heaviest], amplitudes[heaviest]
    occupied = np.tile(determinant, (len(up), 1, 1))
    occupied[:, 0, lone], occupied[:, 1, lone] = up, ~up
    # A determinant lists its alpha electrons first, and the model goes shell by shell.
    signs = 1 - 2 * (np.sum(np.cumsum(~up, axis=1) * up, axis=1) % 2)
    gains = gains * (labels[lone, None] == labels[lone])
    ionic = _hops(occupied, amplitudes**2 + 1 / len(up), lone, gains, size - len(up))
    neutral = bits.encode(occupied)
    every = np.vstack([neutral, bits.encode(ionic)]) if len(ionic) else neutral
    return Seeds(every, Vector(neutral, signs * amplitudes))
