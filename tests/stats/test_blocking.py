import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from stoch.stats import blocking, equilibration

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import pyblock


def correlated(seed, count=8192, memory=0.9):
    return lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=count + 200))[200:]


@pytest.mark.parametrize("count", [8192, 5001])
def test_reblocking_agrees_with_pyblock(count):
    series = correlated(0, count)
    theirs = pyblock.blocking.reblock(series)
    curve = blocking.curve(series)
    np.testing.assert_allclose(curve.errors, [level.std_err for level in theirs])
    np.testing.assert_allclose(curve.uncertainties, [level.std_err_err for level in theirs])
    (best,) = pyblock.blocking.find_optimal_block(count, theirs)
    assert blocking.mean(series).error == pytest.approx(theirs[best].std_err)


def test_two_sigma_holds_the_mean_95_times_in_100():
    estimates = [blocking.mean(correlated(seed)) for seed in range(600)]
    assert 0.92 < np.mean([abs(found.value) < 2 * found.error for found in estimates]) < 0.975


def test_a_ratio_uses_the_covariance():
    common = 100 + correlated(1)
    noise = 0.001 * np.random.default_rng(2).normal(size=8192)
    assert blocking.ratio(common * (3 + noise), common).error == pytest.approx(
        0.001 / 8192**0.5, rel=0.2
    )


def test_a_series_too_short_has_no_error_bar():
    assert blocking.mean(correlated(0, 5)).error is None
    assert blocking.mean(correlated(0, 100, 0.99)).error is None


def test_equilibration_finds_the_end_of_a_transient():
    series = np.random.default_rng(0).normal(size=4000) + 30 * np.exp(-np.arange(4000) / 100)
    assert 300 < equilibration.start(series) < 900
