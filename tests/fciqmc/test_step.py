"""One step of the engine, averaged over its random numbers, is 1 - tau (H - S)."""

import numpy as np
import pytest
import twins
from scipy.stats import chi2

from stoch.fciqmc import tuning
from stoch.fciqmc import walkers as w
from stoch.fciqmc.engine import Engine
from stoch.fciqmc.settings import Settings
from stoch.fciqmc.spaces import Spaces, reference_alone
from stoch.hamiltonian.table import locate
from stoch.methods.fci.method import whole_space
from stoch.runtime.world import World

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


def rows_of(space, amplitudes):
    whole = np.column_stack(
        [space.determinants, np.rint(amplitudes * w.ONE).astype(np.int64).view(np.uint64)]
    )
    return whole[amplitudes != 0]


def amplitudes_of(engine, space):
    rows = engine.rows()[engine.walkers.live]
    out = np.zeros(space.size)
    out[locate(space.table, rows)] = rows[:, 1].view(np.int64) / w.ONE
    return out


@pytest.mark.parametrize(("core", "tau"), [(1, 0.05), (12, 0.05), (12, 0.25)])
def test_the_mean_step_is_exact(small, core, tau):
    model, space, h = small
    rng = np.random.default_rng(0)
    start = (
        rng.normal(0, 1, space.size)
        * rng.choice([1, 100], space.size)
        * (rng.random(space.size) < 0.7)
    )
    trial = np.linspace(1, 0.2, core)[: core // 2 + 1]
    engine = Engine(model, Settings(initiator=0), tuning.tune(model, tau), World())
    after, numerators = [], []
    for iteration in range(1500):
        engine.populate(
            Spaces(space.determinants[:core].copy(), trial, core // 6), [rows_of(space, start)]
        )
        numerators.append(engine.step(iteration, SHIFT)[w.NUMERATOR] / w.ONE)
        after.append(amplitudes_of(engine, space))
    own_step = tau / np.maximum(1, tau * np.diag(h))
    assert (own_step < tau).any() == (tau > 0.1)
    expected = start - own_step * (h @ start - SHIFT * start)
    misses = (np.mean(after, axis=0) - expected) / (np.std(after, axis=0) / 1500**0.5 + 1e-6)
    assert 1e-3 < chi2.cdf(np.sum(misses**2), space.size) < 1 - 1e-3
    error = np.std(numerators) / 1500**0.5
    assert abs(np.mean(numerators) - trial @ h[: len(trial)] @ start) < 4 * error
    ranks = np.bitwise_count(space.determinants[: len(trial)] & ~space.determinants.T)
    if core > 1:
        assert abs(trial @ (h[: len(trial)] * (ranks == 3)) @ start) > 8 * error


def test_only_initiators_reach_empty_determinants(small):
    model, space, _ = small
    engine = Engine(model, Settings(initiator=3), tuning.tune(model, 0.2), World())
    for amplitude, spreads in ((2.9, False), (3.1, True)):
        start = np.zeros(space.size)
        reached = np.zeros(space.size, bool)
        start[[7, 8]] = amplitude, 1.0
        for iteration in range(100):
            engine.populate(reference_alone(model), [rows_of(space, start)])
            engine.step(iteration, SHIFT)
            reached |= amplitudes_of(engine, space) != 0
        assert np.delete(reached, [0, 7, 8]).any() == spreads


def test_the_table_grows_and_loses_nobody():
    model = twins.inputs_of({"atom": twins.WATER, "basis": "6-31g"}).model
    engine = Engine(model, Settings(initiator=0), tuning.tune(model, None), World())
    engine.populate(
        reference_alone(model),
        [np.append(model.operator.start, np.uint64(3000 * w.ONE))[None]],
    )
    for iteration in range(12):
        engine.step(iteration, 0.0)
        np.testing.assert_array_equal(
            locate(engine.walkers.table, engine.rows()[engine.walkers.live]), engine.walkers.live
        )
        assert np.count_nonzero(engine.walkers.table.slots) == len(engine.walkers.live)
    assert len(engine.walkers.live) > 10_000
