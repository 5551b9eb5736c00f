import numpy as np
import pytest
from scipy.signal import lfilter

from stoch.runtime.outcome import Outcome, Quantity
from stoch.solvers.fciqmc import analysis


def outcome(rows=4000, sampling_from=100, **changed):
    rng = np.random.default_rng(0)
    denominator = 500 + rng.normal(0, 5, rows)
    series = {
        "iteration": 10 * np.arange(1, rows + 1),
        "shift": -1 + rng.normal(0, 0.01, rows),
        "numerator": denominator * (-1 + rng.normal(0, 0.001, rows)),
        "denominator": denominator,
        "reference": denominator,
        "spawns": np.full(rows, 1000.0),
        "blooms": np.zeros(rows),
    }
    series |= {name: change(series[name]) for name, change in changed.items()}
    details = {"sampling_from": sampling_from, "sites": 0, "tau": 0.01}
    return Outcome({"reference_energy": Quantity(-0.9)}, series, details)


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"rows": 15}, "too short to reblock"),
        ({"sampling_from": -1}, "before sampling began"),
        ({"shift": lambda shift: shift - 0.01}, "disagree"),
        ({"blooms": lambda blooms: blooms + 10}, "bloom"),
        (
            dict.fromkeys(("numerator", "denominator", "reference"), lambda x: x / 100),
            "nearly empty",
        ),
    ],
)
def test_each_fault_has_its_warning(changed, words):
    assert not analysis.summarise(outcome()).warnings
    (warning,) = analysis.summarise(outcome(**changed)).warnings
    assert words in warning


def test_a_transient_is_cut_off_and_skip_overrides_that():
    drifting = outcome(numerator=lambda x: x * (1 + 0.05 * np.exp(-np.arange(len(x)) / 100)))
    found = analysis.summarise(drifting)
    assert 3000 < found.details["skipped"] < 12_000
    assert abs(found.results["energy"].value + 1) < 4 * found.results["energy"].error
    assert analysis.summarise(found, skip=0).results["energy"].value < -1.001


def test_reweighting_removes_a_bias_that_the_shift_causes():
    """Population control makes psi a product of the true one and the shift's history."""
    rng, rows = np.random.default_rng(0), 200_000
    energy = lfilter([1], [1, -0.8], rng.normal(0, 0.1, rows))
    held = outcome(
        rows, shift=lambda _: energy, denominator=np.ones_like, numerator=lambda _: energy
    )
    results = analysis.reweighted(analysis.summarise(held))
    # For a Gaussian process the exact change is -tau times the integral of the autocovariance.
    expected = -0.1 * np.var(energy) * (0.5 + 0.8 / 0.2)
    assert results["reweighted_energy_320"].value - energy.mean() == pytest.approx(
        expected, rel=0.1
    )
