"""Starting guesses: the fixed phase that each up spin of a Heisenberg model carries."""

import numpy as np
from numpy.typing import NDArray

from stoch.runtime.errors import InputError
from stoch.systems.lattices.lattice import Lattice


def site_phases(guess: str | None, reference: str, lattice: Lattice) -> NDArray[np.complex128]:
    """z[x], such that the guess is the reference times z[x] for every particle on a site x."""
    spins = not lattice.fermions and reference == "uniform"
    guess = guess or ("classical" if spins else "none")
    if guess == "none":
        return np.ones(lattice.sites, complex)
    if not spins:
        raise InputError(
            f'cps.guess: "{guess}" is for the Heisenberg model with the uniform reference'
        )
    if guess == "classical":
        return _spiral(lattice)
    signs = (-1.0) ** lattice.positions.sum(axis=1) + 0j
    if np.any(signs[lattice.bonds[:, 0]] == signs[lattice.bonds[:, 1]]):
        raise InputError(
            "cps.guess: Marshall's sign rule needs two sublattices with every bond between them, "
            'and this lattice is frustrated; use guess = "classical"'
        )
    return signs


def _spiral(lattice: Lattice) -> NDArray[np.complex128]:
    """The classical ground state: the spiral in the xy plane that best opposes its neighbours.

    It is Marshall's rule on two sublattices, and the 120 degree state on the triangular lattice.
    """
    turns = [
        2 * np.pi * np.arange(count) / count
        for count in np.where(lattice.periodic, lattice.shape, 6)
    ]
    waves = np.stack(np.meshgrid(*turns, indexing="ij"), axis=-1).reshape(-1, 2)
    energies = np.zeros(len(waves))
    for step in lattice.directions:
        bonds = np.count_nonzero(lattice.site_at(lattice.positions + step) >= 0)
        energies += bonds * np.cos(waves @ step)
    phases = np.exp(1j * lattice.positions @ waves[np.argmin(energies.round(8))])
    return phases.real.round() + 0j if np.abs(phases.imag).max() < 1e-9 else phases
