"""The lowest unrestricted determinant, from the integrals alone, and its localised open shells.

It does not depend on the orbitals that the integrals come in. Its natural orbitals with about one
electron are the open shells (Pulay and Hamilton, J. Chem. Phys. 88, 4926 (1988)).
"""

from typing import NamedTuple

import numpy as np

from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.localisation import localising

_RANDOM_STARTS, _HIGHER_SPINS = 4, 12
_MOST_STEPS = 60
_SETTLED = 1e-6  # Eh, gained in a step
_POLARISING = 0.3  # Eh, the size of a random start's field
_OPEN = 0.9  # electrons: the furthest from one that an open shell's occupation lies
_OF_FOCK = 0.04  # in Feller and Davidson's K orbitals, J. Chem. Phys. 74, 3977 (1981)
_ANNEALING_STARTS = 32


class BrokenSymmetry(NamedTuple):
    energy: float
    rotation: np.ndarray  # [old, new], to the closed, the open and then the empty orbitals
    reference: np.ndarray  # [2, M]: the determinant of the new orbitals that is most like it
    overlaps: np.ndarray  # of each open shell's alpha orbital with its beta one


class _MeanField:
    """Many determinants at once, as densities [determinant, spin, M, M], for H made symmetric."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.h = (hamiltonian.one_body + hamiltonian.one_body.T) / 2
        self._constant, g = hamiltonian.constant, hamiltonian.two_body
        p, q = self._pairs = np.tril_indices(hamiltonian.n_orbitals)
        self._direct, self._exchange = np.empty((2, len(p), len(p)))
        for row, (r, s) in enumerate(zip(p, q, strict=True)):
            self._direct[row] = g[p, q, r, s] + g[p, q, s, r]
            self._exchange[row] = g[p, r, s, q] + g[p, s, r, q]
        for matrix in (self._direct, self._exchange):
            matrix += matrix.T.copy()
            matrix *= np.where(p == q, 0.25, 0.5)[:, None]

    def _contracted(self, matrix: np.ndarray, densities: np.ndarray) -> np.ndarray:
        p, q = self._pairs
        out, packed = np.empty(densities.shape), densities[..., p, q]
        out[..., p, q] = out[..., q, p] = (packed.reshape(-1, len(p)) @ matrix).reshape(
            packed.shape
        )
        return out

    def direct(self, densities: np.ndarray) -> np.ndarray:
        return self._contracted(self._direct, densities)

    def exchange(self, densities: np.ndarray) -> np.ndarray:
        return self._contracted(self._exchange, densities)

    def fock(self, densities: np.ndarray) -> np.ndarray:
        total = densities.sum(axis=-3, keepdims=True)
        return self.h + self.direct(total) - self.exchange(densities)

    def relaxed(self, densities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Energies and densities at local minima, by optimal damping, which never goes uphill
        (Cances and Le Bris, Int. J. Quantum Chem. 79, 82 (2000))."""
        electrons = np.rint(np.trace(densities, axis1=2, axis2=3))
        densities, fock = densities.copy(), self.fock(densities)
        moving = np.arange(len(densities))
        for _ in range(_MOST_STEPS):
            target = _filled(fock[moving], electrons[moving])
            change, response = target - densities[moving], self.fock(target) - fock[moving]
            slope, curvature = _traces(fock[moving], change), _traces(response, change)
            share = np.clip(-slope / np.maximum(curvature, 1e-14), 0, 1)
            densities[moving] += share[:, None, None, None] * change
            fock[moving] += share[:, None, None, None] * response
            if not len(moving := moving[-share * slope > _SETTLED]):
                break
        densities = _filled(-densities, electrons)
        return self._constant + _traces(self.h + self.fock(densities), densities) / 2, densities


def _traces(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("nspq,nspq->n", first, second)


def _filled(fock: np.ndarray, electrons: np.ndarray) -> np.ndarray:
    """The densities of the lowest orbitals."""
    orbitals = np.linalg.eigh(fock)[1]
    orbitals *= np.arange(fock.shape[-1]) < electrons[..., None, None]
    return orbitals @ orbitals.swapaxes(-1, -2)


def exchange_couplings(fock: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """J of H = sum over i < j of J_ij S_i . S_j, and the energy gained by each hop from i to j.

    Both arrays are over the open shells alone: `fock` is spin-averaged, and `g` is dense. J is
    Anderson's 4 t^2 / U, less twice the direct exchange.
    """
    own, coulomb = np.einsum("iiii->i", g), np.einsum("iijj->ij", g)
    hopping = fock + (np.einsum("ijjj->ij", g) - np.einsum("ijii->ij", g)) / 2
    levels = np.diag(fock)
    cost = np.abs(levels - levels[:, None] + (own + own[:, None]) / 2 - coulomb)
    gains = np.sqrt(cost**2 / 4 + 2 * hopping**2) - cost / 2
    np.fill_diagonal(gains, 0)
    couplings = gains + gains.T - 2 * np.einsum("ijji->ij", g)
    np.fill_diagonal(couplings, 0)
    return (couplings + couplings.T) / 2, gains


def lowest_spins(couplings: np.ndarray, up: int) -> np.ndarray:
    """Which spins are up, for the least sum of J_ij s_i s_j that swapping them in pairs finds."""
    size, generator, found = len(couplings), np.random.default_rng(0), []
    for _ in range(_ANNEALING_STARTS if 0 < up < size else 1):
        spins = generator.permutation(np.where(np.arange(size) < up, 1.0, -1.0))
        while size:
            flips = -2 * spins * (couplings @ spins)
            swaps = (flips[:, None] + flips - 4 * couplings) * (spins[:, None] > spins)
            if swaps.min() > -1e-12:
                break
            spins[list(np.unravel_index(swaps.argmin(), swaps.shape))] *= -1
        found.append(spins)
    return min(found, key=lambda spins: spins @ couplings @ spins) > 0


class _Shells(NamedTuple):
    """Orbitals as columns. The open ones are localised."""

    closed: np.ndarray
    open: np.ndarray
    empty: np.ndarray
    overlaps: np.ndarray
    up: np.ndarray  # which open ones have alpha electrons


def _shells(
    field: _MeanField, g: np.ndarray, density: np.ndarray, electrons: np.ndarray
) -> _Shells | None:
    """With the spins turned to suit these electrons; None if too few shells are open for that."""
    occupations, natural = np.linalg.eigh(density.sum(axis=0))
    closed = int(np.count_nonzero(occupations > 1 + _OPEN))
    if closed > electrons.min():
        return None
    last, count = len(natural) - closed, int(electrons.sum()) - 2 * closed
    empty, lone, full = np.split(natural, [last - count, last], axis=1)
    inner = _transformed(g, lone)
    turn = localising(inner)
    fock = field.fock(np.array([full @ full.T + lone @ lone.T / 2] * 2))[0]
    lone = lone @ turn
    couplings = exchange_couplings(lone.T @ fock @ lone, _transformed(inner, turn))[0]
    up = lowest_spins(couplings, electrons[0] - closed)
    return _Shells(full, lone, empty, np.abs(occupations[last - count : last] - 1), up)


def _transformed(g: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
    for _ in range(4):
        g = np.tensordot(g, orbitals, axes=(0, 0))
    return g


def _density(shells: _Shells) -> np.ndarray:
    occupied = [np.hstack([shells.closed, shells.open[:, up]]) for up in (shells.up, ~shells.up)]
    return np.array([orbitals @ orbitals.T for orbitals in occupied])


def _starts(field: _MeanField, reference: np.ndarray) -> np.ndarray:
    """First those of the reference's spin, then one for each higher spin."""
    size, electrons = reference.shape[1], reference.sum(axis=1)
    raising = np.array([1, -1] if electrons[0] >= electrons[1] else [-1, 1])
    room = min(electrons.min(), size - electrons.max(), _HIGHER_SPINS)
    counts = electrons + np.outer([0] * _RANDOM_STARTS + list(range(1, room + 1)), raising)
    noise = np.random.default_rng(0).normal(
        0, _POLARISING / size**0.5, (len(counts), 1, size, size)
    )
    fock = field.fock(np.array([np.diag(reference.mean(axis=0))] * 2))
    return _filled(fock + (noise + noise.swapaxes(2, 3)) * raising[:, None, None], counts)


def _rotation(field: _MeanField, shells: _Shells) -> np.ndarray:
    """The closed and the empty orbitals are those that exchange most with the occupied ones.

    Each open shell counts with a weight of its own, so that like fragments are not mixed.
    """
    weights = np.linspace(0.7, 1.3, shells.open.shape[1])
    lone = field.exchange(shells.open * weights @ shells.open.T)
    fock = field.fock(_density(shells)).mean(axis=0)
    for_closed = _OF_FOCK * fock + lone
    for_empty = _OF_FOCK * fock - lone - field.exchange(shells.closed @ shells.closed.T)
    closed, empty = (
        block @ np.linalg.eigh(block.T @ matrix @ block)[1]
        for block, matrix in ((shells.closed, for_closed), (shells.empty, for_empty))
    )
    return np.hstack([closed, shells.open, empty])


def broken_symmetry(hamiltonian: Hamiltonian) -> BrokenSymmetry:
    """For one process, and a two-body Hamiltonian small enough to be held dense.

    The minimum is sought from random fields, and by turning over the spins of a high-spin
    determinant, in which Hund's rule has already aligned those of each ion.
    """
    field, electrons = _MeanField(hamiltonian), hamiltonian.reference.sum(axis=1)
    g = hamiltonian.two_body.dense()
    energies, densities = field.relaxed(_starts(field, hamiltonian.reference))
    turned = [
        _density(shells)
        for n in np.argsort(energies.round(6), kind="stable")[:3]
        if (shells := _shells(field, g, densities[n], electrons))
    ]
    own = [(energies[:_RANDOM_STARTS], densities[:_RANDOM_STARTS])]
    own += [field.relaxed(np.array(turned))] if turned else []
    energies, densities = (np.concatenate(column) for column in zip(*own, strict=True))
    shells = _shells(field, g, densities[best := np.argmin(energies)], electrons)
    assert shells
    closed, empty = np.ones(shells.closed.shape[1], bool), np.zeros(shells.empty.shape[1], bool)
    reference = np.array([np.concatenate([closed, up, empty]) for up in (shells.up, ~shells.up)])
    return BrokenSymmetry(
        float(energies[best]), _rotation(field, shells), reference, shells.overlaps
    )
