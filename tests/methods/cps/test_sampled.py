"""The sampler, its derivatives and the reconfiguration, against sums over every configuration."""

import numpy as np
import pytest
from lattice_twin import Space, lattice_of, parity, pfaffian
from scipy.stats import chi2

from stoch.methods.cps.ansatz import choose
from stoch.methods.cps.sampled import ratios, reconfiguration
from stoch.methods.cps.sampled.chains import Chains, Tally
from stoch.methods.cps.sampled.reconfiguration import Derivatives, forces
from stoch.methods.cps.sampled.references import DETERMINANT
from stoch.methods.cps.sampled.solver import diagnose
from stoch.methods.cps.sampled.trial import Trial, mean_field
from stoch.methods.cps.sampled.walk import local_energy
from stoch.methods.cps.sampled.walker import settle, walker_for
from stoch.methods.cps.settings import Settings
from stoch.runtime.world import World

HUBBARD = lattice_of("triangular", [2, 2], "hubbard", u=3)
POLARISED = lattice_of("chain", 4, "hubbard", u=2, electrons=3, periodic=True)
SPINLESS = lattice_of("square", [2, 3], "spinless", u=1.5)
RING = lattice_of("chain", 6, "heisenberg", periodic=True)
FRUSTRATED = lattice_of("triangular", [2, 3], "heisenberg")
CASES = {
    "spins, pairs": (RING, dict(correlators="pair-all")),
    "spins, lines": (RING, dict(correlators="line-3")),
    "spins, complex": (FRUSTRATED, dict(correlators="triangle-3")),
    "spins, slater": (RING, dict(reference="slater", optimise_reference=True)),
    "spins, agp": (FRUSTRATED, dict(reference="agp", correlators="pair-all")),
    "spins, pfaffian": (RING, dict(reference="pfaffian")),
    "spinless, uniform": (SPINLESS, dict(reference="uniform", correlators="square-4")),
    "spinless, slater": (SPINLESS, dict(optimise_reference=True)),
    "spinless, odd pfaffian": (SPINLESS, dict(reference="pfaffian")),
    "hubbard, uniform": (HUBBARD, dict(reference="uniform")),
    "hubbard, restricted": (HUBBARD, dict(optimise_reference=True, correlators=["site", [0, 3]])),
    "hubbard, unrestricted": (POLARISED, dict(restricted=False, optimise_reference=True)),
    "hubbard, agp": (HUBBARD, dict(reference="agp", correlators="site")),
    "hubbard, pfaffian": (HUBBARD, dict(reference="pfaffian", correlators="site")),
    "hubbard, odd pfaffian": (POLARISED, dict(reference="pfaffian", correlators="site")),
}


class Case:
    """A wavefunction with random parameters, and its amplitudes from the stored arrays."""

    def __init__(self, name):
        lattice, keys = CASES[name]
        ansatz = choose(Settings(**keys), lattice)
        self.trial = Trial(ansatz, mean_field(ansatz))
        self.space = Space(lattice)
        self.parameters = np.random.default_rng(1).normal(self.trial.guess, 0.15)
        self.hamiltonian = self.space.hamiltonian()

    def amplitudes(self, parameters):
        stored, space = self.trial.stored(parameters), self.space
        domains = np.split(stored["sites"], stored["starts"][1:-1])
        logs = sum(
            stored["logarithms"][offset + space.patterns(domain)]
            for offset, domain in zip(stored["offsets"], domains, strict=True)
        )
        psi = np.exp(logs) * space.site_phases(stored["site_phases"])
        if "reference" in stored:
            psi *= [self.reference(stored["reference"], modes) for modes in space.configurations]
        return psi

    def reference(self, matrix, modes):
        sites, modes, sign = self.space.lattice.sites, list(modes), 1
        if self.space.lattice.model == "heisenberg":
            modes += [sites + x for x in range(sites) if x not in modes]
            sign = parity([mode % sites for mode in modes])
        if self.trial.ansatz.reference == "slater":
            return sign * np.linalg.det(matrix[modes])
        modes += [len(matrix) - 1] * (len(modes) % 2)
        return sign * pfaffian(matrix[np.ix_(modes, modes)])

    def energy(self, parameters):
        psi = self.amplitudes(parameters)
        return (np.vdot(psi, self.hamiltonian @ psi) / np.vdot(psi, psi)).real


@pytest.fixture(params=CASES)
def case(request):
    return Case(request.param)


def test_local_energy_of_every_configuration(case):
    psi = case.trial.wavefunction(case.parameters)
    walker, found = walker_for(psi), []
    for state in case.space.states.astype(np.uint8):
        settle(case.trial.model, psi, walker, state)
        found.append(local_energy(case.trial.model, psi, walker, state))
    amplitudes = case.amplitudes(case.parameters)
    assert found == pytest.approx(case.hamiltonian @ amplitudes / amplitudes, rel=1e-8)


def test_sampled_energy_and_gradient(case):
    trial, world = case.trial, World()
    chains = Chains(trial, world, seed=1, count=32)
    batches = []
    for batch in range(40):
        record, tally = chains.sample(case.parameters, batch, 4096, 20, True)
        derivatives = Derivatives(record, trial.layout.size, tally.samples, world)
        gradient = -2 * np.concatenate(forces(derivatives, trial.ansatz.is_complex))
        batches.append([tally.energy, *gradient])
    exact = [case.energy(case.parameters)] + [
        (case.energy(case.parameters + h) - case.energy(case.parameters - h)) / 2e-5
        for h in 1e-5 * np.eye(len(case.parameters))
    ]
    error = np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches))
    # Five standard errors, since there are about a thousand components in all.
    assert np.all(np.abs(np.mean(batches, axis=0) - exact) < 5 * error + 1e-7)
    assert error[0] < 0.02
    assert np.linalg.norm(error[1:]) < 0.1 * np.linalg.norm(exact[1:])


@pytest.mark.parametrize("name", [name for name in CASES if "hubbard" in name][1:])
def test_fast_ratios_equal_recomputed_ones(name):
    case, random = Case(name), np.random.default_rng(2)
    psi = case.trial.wavefunction(case.parameters)
    reference, walker = psi.reference, walker_for(psi)
    settle(case.trial.model, psi, walker, case.trial.starting_state(random))
    electrons, sites = walker.electrons, case.space.lattice.sites

    def recomputed(modes):
        rows = reference.matrix[modes]
        return np.linalg.det(rows) if reference.kind == DETERMINANT else pfaffian(rows[:, modes])

    for _ in range(60):
        up, down = case.space.lattice.electrons
        e, f = int(random.integers(up)), up + int(random.integers(down))
        to = int(random.choice(np.flatnonzero(electrons.on_mode[:sites] < 0)))
        also = sites + int(random.choice(np.flatnonzero(electrons.on_mode[sites:] < 0)))
        before = recomputed(electrons.mode)
        moved = electrons.mode.copy()
        moved[e] = to
        single = ratios.ratio(reference, electrons, e, to, -1, -1)
        assert single == pytest.approx(recomputed(moved) / before, rel=1e-7)
        moved[f] = also
        double = ratios.ratio(reference, electrons, e, to, f, also)
        assert double == pytest.approx(recomputed(moved) / before, rel=1e-7)
        for electron, mode in (e, to), (f, also):
            if not ratios.move(reference, electrons, electron, mode):
                ratios.invert(reference, electrons)


def test_error_bars_are_honest():
    case = Case("hubbard, restricted")
    chains = Chains(case.trial, World(), seed=3, count=64)
    exact = case.energy(case.parameters)
    tallies = [chains.sample(case.parameters, i, 2048, 30, False)[1] for i in range(150)]
    misfit = sum(((tally.energy - exact) / tally.error) ** 2 for tally in tallies)
    assert chi2.ppf(0.001, 150) < misfit < chi2.ppf(0.999, 150)


def test_conjugate_gradients_solve_the_dense_equations(monkeypatch):
    monkeypatch.setattr(reconfiguration, "TOLERANCE", 1e-10)
    monkeypatch.setattr(reconfiguration, "MAX_PRODUCTS", 1000)
    case, world = Case("hubbard, agp"), World()
    record, _ = Chains(case.trial, world, 4, 16).sample(case.parameters, 0, 512, 20, True)
    size = case.trial.layout.size
    counts = [np.bincount(row, minlength=size) for row in record.addresses.reshape(512, -1)]
    dense = np.hstack([counts, record.slopes.reshape(512, -1)])
    covariance = np.cov(dense.T, record.energies.real.ravel(), bias=True)
    shifted = covariance[:-1, :-1] + 0.01 * np.eye(dense.shape[1])
    derivatives = Derivatives(record, size, 512, world)
    found = derivatives.solve(forces(derivatives, False)[0], 0.01)
    assert found == pytest.approx(np.linalg.solve(shifted, -covariance[:-1, -1]), abs=1e-6)


@pytest.mark.parametrize(
    ("slope", "final", "scatter", "words"),
    [
        (0, 0, 0.01, None),
        (-1, -1, 0.01, "not converged"),
        (0, 1, 0.01, "unstable"),
        (0, 0, 1, "mix slowly"),
    ],
)
def test_diagnosis(slope, final, scatter, words):
    random = np.random.default_rng(5)
    energies = random.normal(np.linspace(0, slope, 100), 0.01)
    means = random.normal(final, scatter, 64)
    warnings = diagnose(energies, Tally(1e4 * np.stack([np.ones(64), means, means**2 + 1], axis=1)))
    assert [words in warning for warning in warnings] == [True] * bool(words)
