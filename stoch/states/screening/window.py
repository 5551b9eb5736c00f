"""The orbitals in which states are screened, which keeps the cost from growing with the basis."""

import numpy as np

from stoch.determinants import bits
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.normal_order import orbital_energies
from stoch.solvers.cost import SCREENED_ORBITALS
from stoch.systems.orbitals.window import Window

_MOST_CLOSED = 20
_SAME_LEVEL = 1e-4  # Eh


def _nearest(orbitals: np.ndarray, distances: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of them, without cutting a degenerate level."""
    if len(orbitals) <= count:
        return orbitals
    return orbitals[distances < np.sort(distances)[count] - _SAME_LEVEL]


def frontier(hamiltonian: Hamiltonian, window: Window) -> Window:
    """The part of a window that lies nearest to the Fermi level."""
    active = window.active
    if len(active) <= SCREENED_ORBITALS:
        return window
    energies, electrons = orbital_energies(hamiltonian), hamiltonian.reference.sum(axis=0)
    empty, single, closed = (active[electrons[active] == n] for n in range(3))
    room = max(SCREENED_ORBITALS - len(single), 0)
    kept = _nearest(closed, -energies[closed], min(max(_MOST_CLOSED, room - len(empty)), room))
    virtual = _nearest(empty, energies[empty], room - len(kept))
    return window.narrowed(np.sort(np.concatenate([kept, single, virtual])), hamiltonian.reference)


def expanded(determinants: np.ndarray, window: Window) -> np.ndarray:
    """Occupations [..., 2, orbitals], from determinants of the window."""
    occupied = np.zeros((*determinants.shape[:-1], 2, window.n_orbitals), bool)
    occupied[..., window.frozen] = True
    occupied[..., window.active] = bits.decode(determinants, len(window.active))
    return occupied
