"""Symmetries of the amplitude equations, which spare terms and unknowns."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from stoch.methods.cps.correlators import Correlators
from stoch.methods.cps.projected.expansion import (
    Expansion,
    expand,
    monomials_of,
    move_monomial,
    orbits,
)
from stoch.methods.cps.projected.weights import Reference
from stoch.systems.lattices.lattice import Lattice


def reduce(
    lattice: Lattice, correlators: Correlators, reference: Reference, phases: NDArray[np.complex128]
) -> tuple[Expansion, list[list[int]]]:
    """The expansion with its amplitudes tied, and the mode permutations that change nothing.

    The user's translations always tie amplitudes. A rotation, reflection or spin flip ties them
    only if the Hamiltonian, the reference, the guess and the ansatz all have it: Newton's method
    would then keep it anyway.
    """
    sites, species = lattice.sites, lattice.species
    monomials = monomials_of(correlators.domains, sites, species)

    def on_modes(moved: NDArray[np.int64]) -> list[int]:
        return [s * sites + site for s in range(species) for site in moved.tolist()]

    imposed = [on_modes(moved) for moved in correlators.translations]
    tied, _ = orbits(monomials, imposed, move_monomial)
    label = dict(zip(monomials, tied.tolist(), strict=True))

    def keeps_the_problem(permutation: list[int]) -> bool:
        turned = phases[np.array(permutation[:sites]) % sites] / phases
        if not (np.allclose(turned, turned[0]) and reference.is_invariant(permutation)):
            return False
        images = {(label[m], label.get(move_monomial(m, permutation), -1)) for m in monomials}
        return len(images) == tied.max() + 1 and min(image for _, image in images) >= 0

    candidates = imposed + [on_modes(moved) for moved in _point_group(lattice)]
    if species == 2:
        candidates.append([(mode + sites) % (2 * sites) for mode in range(2 * sites)])
    exact = [permutation for permutation in candidates if keeps_the_problem(permutation)]
    orbit, _ = orbits(monomials, imposed + exact, move_monomial)
    return expand(monomials, orbit, sites), exact


def _point_group(lattice: Lattice) -> list[NDArray[np.int64]]:
    """Site permutations that turn or mirror the lattice and keep its bonds."""
    bonds = set(map(tuple, lattice.bonds.tolist()))
    found = {}
    for entries in product([-1, 0, 1], repeat=4):
        turned = lattice.positions @ np.reshape(entries, (2, 2))
        moved = lattice.site_at(turned - np.where(lattice.periodic, 0, turned.min(axis=0)))
        if not np.array_equal(np.sort(moved), np.arange(lattice.sites)):
            continue
        if set(map(tuple, np.sort(moved[lattice.bonds], axis=1).tolist())) == bonds:
            found[moved.tobytes()] = moved
    return list(found.values())
