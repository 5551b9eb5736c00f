"""The projected equations, against sums over every configuration."""

from itertools import product

import numpy as np
import pytest
from lattice_twin import Space, lattice_of

from stoch.methods.cps.ansatz import choose
from stoch.methods.cps.mean_field import hartree_fock
from stoch.methods.cps.projected.equations import Equations
from stoch.methods.cps.projected.solver import reference_of, solve
from stoch.methods.cps.settings import Settings
from stoch.runtime.context import Context
from stoch.runtime.world import World

CHAIN = lattice_of("chain", 6, "hubbard", u=3, electrons=4)
LADDER = lattice_of("square", [2, 4], "spinless", u=0.5)
SPINS = lattice_of("square", [2, 5], "heisenberg")
CASES = {
    "spins": (SPINS, dict(correlators="square-4")),
    "spins, tied": (
        lattice_of("chain", 10, "heisenberg", periodic=True),
        dict(correlators="line-3"),
    ),
    "spins, complex": (lattice_of("triangular", [3, 3], "heisenberg", periodic=True), {}),
    "spinless, uniform": (LADDER, dict(reference="uniform")),
    "spinless, slater": (LADDER, dict(correlators=["square-4", [0, 7]])),
    "hubbard, uniform": (
        lattice_of("square", [2, 3], "hubbard", u=2, electrons=3),
        dict(reference="uniform"),
    ),
    "hubbard, restricted": (CHAIN, {}),
    "hubbard, unrestricted": (lattice_of("chain", 5, "hubbard", u=4), dict(restricted=False)),
}


def reference_vector(space, ansatz):
    if ansatz.reference == "uniform":
        return np.full(len(space.n), len(space.n) ** -0.5)
    occupied = hartree_fock(ansatz.lattice, ansatz.restricted).occupied
    filled = space.n.reshape(len(space.n), len(occupied), -1) > 0
    return np.array(
        [
            np.prod([np.linalg.det(c[f]) for c, f in zip(occupied, row, strict=True)])
            for row in filled
        ]
    )


def solved(lattice, **keys):
    settings = Settings(solver="projected", **keys)
    return solve(settings, choose(settings, lattice), Context(World()))


def correlator_product(space, details):
    padded = np.hstack([space.n, np.ones((len(space.n), 1), int)])
    monomials = padded[:, details["wavefunction/modes"]].prod(axis=2)
    logs = monomials @ details["wavefunction/amplitudes"]
    return np.exp(logs) * space.site_phases(details["wavefunction/site_phases"])


@pytest.mark.parametrize("name", CASES)
def test_energy_residuals_and_jacobian(name):
    lattice, keys = CASES[name]
    ansatz = choose(Settings(solver="projected", **keys), lattice)
    space = Space(lattice)
    equations = Equations(ansatz, reference_of(ansatz, World()), World())
    random = np.random.default_rng(1)
    amplitudes = random.normal(0, 0.2, len(equations.independent)).astype(equations.dtype)
    if ansatz.is_complex:
        amplitudes += 1j * random.normal(0, 0.2, len(amplitudes))
    sums = np.zeros((equations.expansion.size, len(space.n)))
    for modes, orbit in zip(equations.expansion.monomials, equations.expansion.orbit, strict=True):
        sums[orbit] += space.n[:, list(modes)].prod(axis=1)
    sums = sums[equations.independent]
    phi = reference_vector(space, ansatz)
    c = np.exp(amplitudes @ sums) * space.site_phases(ansatz.phases)
    transformed = space.hamiltonian() * c / c[:, None]
    energy = phi @ transformed @ phi
    bras = sums * phi - np.outer(sums @ phi**2, phi)
    commutators = transformed @ (sums * phi).T - (sums * (transformed @ phi)).T

    found = equations.linearise(amplitudes)
    assert found.energy == pytest.approx(energy, abs=1e-10)
    assert found.residual == pytest.approx(bras @ transformed @ phi, abs=1e-10)
    assert found.gradient == pytest.approx(phi @ commutators, abs=1e-10)
    assert found.jacobian == pytest.approx(bras @ commutators, abs=1e-9)


@pytest.mark.parametrize("name", [name for name, (_, k) in CASES.items() if "reference" not in k])
def test_the_solution_satisfies_every_projector(name):
    lattice, keys = CASES[name]
    ansatz = choose(Settings(solver="projected", **keys), lattice)
    space = Space(lattice)
    outcome = solved(lattice, **keys)
    c = correlator_product(space, outcome.details)
    phi = reference_vector(space, ansatz)
    left = phi * (space.hamiltonian() @ (c * phi) / c - outcome.results["energy"].value * phi)
    for domain in ansatz.correlators.domains:
        patterns = space.patterns(domain)
        assert max(abs(left[patterns == p].sum()) for p in set(patterns)) < 1e-7


@pytest.mark.parametrize(
    ("lattice", "correlators"),
    [
        (lattice_of("chain", 4, "hubbard", u=4), "line-4"),
        (lattice_of("chain", 5, "spinless", u=2), "line-5"),
        (lattice_of("chain", 6, "heisenberg"), "line-6"),
    ],
)
def test_a_correlator_on_all_sites_gives_exact_density_matrices(lattice, correlators):
    space, sites = Space(lattice), lattice.sites
    levels, vectors = np.linalg.eigh(space.hamiltonian())
    psi = vectors[:, 0]
    outcome = solved(lattice, correlators=correlators, density_matrices=2)
    assert outcome.results["energy"].value == pytest.approx(levels[0], abs=1e-7)
    pairs = list(product(range(sites), repeat=2))
    kets = np.array(
        [
            [space.hop(s * sites + p, s * sites + q) @ psi for p, q in pairs]
            for s in range(lattice.species)
        ]
    ).reshape(lattice.species, sites, sites, -1)
    rdm1, found = kets @ psi, outcome.details
    if not lattice.fermions:
        along_z = (space.n - 0.5).T * psi**2 @ (space.n - 0.5)
        assert found["spin_correlation"] == pytest.approx(along_z + rdm1[0], abs=1e-6)
        assert found["magnetisation"] == pytest.approx(0, abs=1e-6)
        return
    assert found["rdm1"] == pytest.approx(rdm1, abs=1e-6)
    assert found["density_correlation"] == pytest.approx(space.n.T * psi**2 @ space.n, abs=1e-6)
    for block, (s, t) in zip(found["rdm2"], [(0, 0), (0, 1), (1, 1)], strict=False):
        exact = np.einsum("qpi,rsi->pqrs", kets[s], kets[t])
        exact -= (s == t) * np.einsum("qr,ps->pqrs", np.eye(sites), rdm1[s])
        assert block == pytest.approx(exact, abs=1e-6)


def test_density_matrices_are_derivatives_of_an_inexact_energy():
    # Free orbitals keep the reference fixed as U changes; two sites' correlators are not exact.
    def at(u, order=0):
        return solved(lattice_of("chain", 4, "hubbard", u=u), density_matrices=order)

    outcome, sites = at(3, order=2), np.arange(4)
    slope = (at(3.001).results["energy"].value - at(2.999).results["energy"].value) / 0.002
    doubles = outcome.details["rdm2"][1][sites, sites, sites, sites].sum()
    kinetic = -2 * outcome.details["rdm1"][:, sites[:-1], sites[1:]].sum()
    assert doubles == pytest.approx(slope, abs=1e-5)
    assert kinetic + 3 * doubles == pytest.approx(outcome.results["energy"].value, abs=1e-7)


@pytest.mark.parametrize(
    ("lattice", "correlators", "name", "published"),
    [
        (lattice_of("chain", 14, "hubbard", u=2), "line-3", "energy", -11.241776),
        (lattice_of("square", [4, 5], "spinless", u=1), "square-4", "energy", -9.2230),
        (
            lattice_of("square", [8, 8], "heisenberg", periodic=True),
            "square-4",
            "energy_per_site",
            -0.6659,
        ),
    ],
)
def test_published_energies(lattice, correlators, name, published):
    """Neuscamman, PhD thesis (Cornell, 2011), Tables 3.5, 3.3 and 3.1."""
    outcome = solved(lattice, correlators=correlators)
    assert outcome.results[name].value == pytest.approx(published, abs=1e-4)
    assert not outcome.warnings
