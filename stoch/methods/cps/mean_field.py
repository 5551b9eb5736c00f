"""Hartree-Fock on a lattice."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoch.runtime.errors import InputError, MethodError
from stoch.systems.lattices.lattice import Lattice

Array = NDArray[np.float64]
GAP = 1e-6
# Spins have no mean field of their own: they take the orbitals of a Hubbard model at this U.
SPIN_REPULSION = 4.0
RANDOM_STARTS = 24


class MeanField(NamedTuple):
    """Orbitals [spin, site, orbital] and their levels [spin, orbital], the lowest first."""

    energy: float
    orbitals: Array
    levels: Array
    electrons: tuple[int, ...]

    @property
    def gap(self) -> float:
        pairs = zip(self.levels, self.electrons, strict=True)
        return min((e[n] - e[n - 1] for e, n in pairs if 0 < n < len(e)), default=np.inf)

    @property
    def occupied(self) -> list[Array]:
        return [c[:, :n] for c, n in zip(self.orbitals, self.electrons, strict=True)]


def hopping_matrix(lattice: Lattice) -> Array:
    matrix = np.zeros((lattice.sites, lattice.sites))
    matrix[lattice.bonds[:, 0], lattice.bonds[:, 1]] = -1.0
    return matrix + matrix.T


def free_particles(lattice: Lattice) -> MeanField:
    """The orbitals of the hopping alone."""
    electrons = lattice.electrons[: 1 if lattice.model == "spinless" else 2]
    levels, orbitals = np.linalg.eigh(np.array([hopping_matrix(lattice)] * len(electrons)))
    energy = sum(e[:n].sum() for e, n in zip(levels, electrons, strict=True))
    return MeanField(float(energy), orbitals, levels, electrons)


def require_closed_shell(lattice: Lattice, restricted: bool) -> None:
    """Refuse an open shell, as far as that shows before any iteration."""
    if not restricted or lattice.model == "spinless":
        return
    if lattice.electrons[0] != lattice.electrons[1]:
        raise InputError(
            f"cps.reference: a restricted determinant cannot hold an open shell "
            f"({lattice.describe()}); set cps.restricted = false"
        )
    if free_particles(lattice).gap < GAP:
        raise InputError(_open_shell(lattice, "set cps.restricted = false, "))


def hartree_fock(lattice: Lattice, restricted: bool) -> MeanField:
    """The lowest closed-shell solution from a fixed set of starts.

    A spin-restricted solution starts from the free orbitals alone. Otherwise staggered and random
    potentials are tried too, since density waves give the equations many solutions.
    """
    require_closed_shell(lattice, restricted)
    free = free_particles(lattice)
    restricted = restricted and lattice.model != "spinless"
    if restricted and not lattice.fermions:
        return free
    potentials = [np.zeros(free.levels.shape)]
    if not restricted:
        staggered = (-1.0) ** lattice.positions.sum(axis=1)
        potentials += [np.outer(s, staggered)[: len(free.levels)] for s in ([2, -2], [-2, 2])]
        starts = RANDOM_STARTS if lattice.sites <= 100 else 2
        potentials += list(np.random.default_rng(0).normal(0, 2, (starts, *free.levels.shape)))
    found = [_converge(lattice, free.electrons, start, restricted) for start in potentials]
    solutions = [solution for solution in found if solution is not None]
    if not solutions:
        raise MethodError(
            "cps.reference: the Hartree-Fock equations do not converge to a closed shell; change "
            'system.electrons or cps.restricted, or use reference = "pfaffian"'
        )
    best = min(solutions, key=lambda solution: round(solution.energy, 8))
    if best.gap < GAP:
        raise InputError(_open_shell(lattice, ""))
    return best


def _open_shell(lattice: Lattice, remedy: str) -> str:
    return (
        f"cps.reference: the determinant is an open shell ({lattice.describe()}): its highest "
        f"level is degenerate and part filled, so it is not unique; {remedy}change "
        'system.electrons or system.periodic, or use reference = "agp" or "pfaffian"'
    )


def _converge(
    lattice: Lattice, electrons: tuple[int, ...], potential: Array, restricted: bool
) -> MeanField | None:
    """Damped iterations to find the basin, then Pulay's extrapolation to finish."""
    hopping = hopping_matrix(lattice)
    u = lattice.coupling if lattice.fermions else SPIN_REPULSION
    filled = np.arange(lattice.sites) < np.array(electrons)[:, None, None]
    eye = np.eye(lattice.sites)
    fock = hopping + potential[:, None] * eye
    history: list[tuple[Array, Array]] = []
    for iteration in range(400):
        levels, orbitals = np.linalg.eigh(fock)
        density = (orbitals * filled) @ orbitals.transpose(0, 2, 1)
        charge = np.einsum("sii->si", density)
        if lattice.model == "spinless":
            field = u * (hopping * density - (charge @ hopping)[:, None] * eye)
        else:
            field = u * charge[::-1, None] * eye
        target = hopping + (field.mean(axis=0, keepdims=True) if restricted else field)
        error = target - fock
        if np.abs(error).max() < 1e-11 * max(1.0, abs(u)):
            energy = np.sum((hopping + field / 2) * density)
            return MeanField(float(energy), orbitals, levels, electrons)
        if iteration % 100 < 40:
            history.clear()
        history = [*history[-7:], (fock + error / 2, error)]
        errors = np.array([e.ravel() for _, e in history])
        mix = np.linalg.lstsq((errors[:-1] - errors[-1]).T, -errors[-1], rcond=1e-10)[0]
        fock = np.tensordot([*mix, 1 - mix.sum()], [f for f, _ in history], axes=1)
    return None
