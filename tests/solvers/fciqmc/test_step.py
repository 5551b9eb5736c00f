"""One step of the engine, averaged over its random numbers, is 1 - tau (H - S)."""

from dataclasses import replace

import numpy as np
import pytest
import twins
from scipy.stats import chi2

from stoch.determinants.operator import whole_space
from stoch.determinants.table import locate, space_of
from stoch.runtime.world import World
from stoch.solvers.fciqmc import tuning
from stoch.solvers.fciqmc import walkers as w
from stoch.solvers.fciqmc.population import Population, rows_of
from stoch.solvers.fciqmc.propagator import Propagator
from stoch.solvers.fciqmc.settings import Settings
from stoch.solvers.fciqmc.spaces import Spaces, reference_alone

SHIFT = -0.3


@pytest.fixture(scope="module")
def small():
    model = twins.model_of(twins.random_hamiltonian([0, 1, 0, 1, 0], 2, 2))
    space = whole_space(model)
    return (
        model,
        space,
        twins.dense(model, space.determinants) - model.reference_energy * np.eye(space.size),
    )


def propagator_of(operator, tau, spaces=None, initiator=0):
    spaces = spaces or reference_alone(operator)
    return Propagator(
        operator, spaces, Settings(initiator=initiator), tuning.tune(operator, tau), World()
    )


def stepped(propagator, space, start, iteration):
    """The amplitudes after one step, and the numerator before it."""
    population = Population(propagator, [rows_of(space.determinants, start)])
    population.step(iteration, SHIFT)
    return population.amplitudes_on(space.determinants) / w.ONE, population.sums[
        w.NUMERATOR
    ] / w.ONE


@pytest.mark.parametrize(
    ("deterministic", "tau", "paired"),
    [(1, 0.05, False), (12, 0.05, False), (12, 0.25, False), (1, 0.05, True), (12, 0.25, True)],
)
def test_the_mean_step_is_exact(small, deterministic, tau, paired, monkeypatch):
    monkeypatch.setattr("stoch.solvers.fciqmc.deterministic.FEWEST_KNOWN", 5)
    model, space, h = small
    diagonal = np.diag(h)
    triples = h * (np.bitwise_count(space.determinants & ~space.determinants.T) == 3)
    if paired:
        places, fold, spread = twins.spin_flip_pairs(space.determinants, model.n_orbitals)
        model, space = replace(model, paired=True), space_of(space.determinants[places])
        h, triples, diagonal = fold @ h @ spread, fold @ triples @ spread, diagonal[places]
    rng = np.random.default_rng(0)
    start = (
        rng.normal(0, 1, space.size)
        * rng.choice([1, 100], space.size)
        * (rng.random(space.size) < 0.7)
    )
    trial = np.linspace(1, 0.2, deterministic)[: deterministic // 2 + 1]
    propagator = propagator_of(
        model, tau, Spaces(space.determinants[:deterministic].copy(), trial, deterministic // 6)
    )
    after, numerators = zip(
        *(stepped(propagator, space, start, n) for n in range(1500)), strict=True
    )
    own_step = tau / np.maximum(1, tau * diagonal)
    assert (own_step < tau).any() == (tau > 0.1)
    expected = start - own_step * (h @ start - SHIFT * start)
    misses = (np.mean(after, axis=0) - expected) / (np.std(after, axis=0) / 1500**0.5 + 1e-6)
    assert 1e-3 < chi2.cdf(np.sum(misses**2), space.size) < 1 - 1e-3
    error = np.std(numerators) / 1500**0.5
    assert abs(np.mean(numerators) - trial @ h[: len(trial)] @ start) < 4 * error
    if deterministic > 1:
        assert abs(trial @ triples[: len(trial)] @ start) > 8 * error


def test_only_initiators_reach_empty_determinants(small):
    model, space, _ = small
    propagator = propagator_of(model, 0.2, initiator=3)
    for amplitude, spreads in ((2.9, False), (3.1, True)):
        start = np.zeros(space.size)
        reached = np.zeros(space.size, bool)
        start[[7, 8]] = amplitude, 1.0
        for iteration in range(100):
            reached |= stepped(propagator, space, start, iteration)[0] != 0
        assert np.delete(reached, [0, 7, 8]).any() == spreads


def test_the_table_grows_and_loses_nobody():
    model = twins.operator_of({"atom": twins.WATER, "basis": "6-31g"})
    rows = rows_of(model.reference[None], np.array([3000]))
    population = Population(propagator_of(model, None), [rows])
    for iteration in range(12):
        population.step(iteration, 0.0)
        np.testing.assert_array_equal(
            locate(population.walkers.table, population.rows()[population.walkers.live]),
            population.walkers.live,
        )
        assert np.count_nonzero(population.walkers.table.slots) == len(population.walkers.live)
    assert len(population.walkers.live) > 10_000
