import numpy as np
import pytest
from scipy.signal import lfilter

from stoch.runtime.outcome import Outcome, Quantity
from stoch.solvers.fciqmc import analysis


def warnings_for(change, seed):
    """A correlated series whose mean has an error of about 3e-5."""
    count, rng = 4000, np.random.default_rng(seed)
    energy = (
        -1 + lfilter([1], [1, -0.8], rng.normal(0, 4e-4, count)) + change(np.linspace(0, 1, count))
    )
    series = dict.fromkeys(("denominator", "reference", "spawns"), np.full(count, 1000.0))
    series |= {"iteration": 10 * np.arange(1, count + 1), "blooms": np.zeros(count)}
    series |= {"numerator": 1000 * energy, "shift": -1 + rng.normal(0, 0.05, count)}
    outcome = Outcome({"reference_energy": Quantity(0.0)}, series, {"sampling_from": 0, "sites": 0})
    return " ".join(analysis.summarise(outcome).warnings)


@pytest.mark.parametrize("change", [lambda t: 1e-3 * t, lambda t: -1e-3 * t, lambda t: 1e-3 * t**3])
def test_a_drift_is_named(change):
    assert all("drifts" in warnings_for(change, seed) for seed in range(10))


def test_a_steady_series_is_left_alone():
    assert sum("drifts" in warnings_for(lambda t: 0 * t, seed) for seed in range(200)) <= 1
