"""The checks on a selected CI's extrapolation, on made-up histories."""

import pytest

from stoch.solvers.sci.estimate import Iteration, estimate


def history(steps=(0, 0, 0, 0, 0)):
    """On a straight line to -1, but for these steps down."""
    corrections = [-0.05 / 2**n for n in range(len(steps))]
    return [
        Iteration(10.0**n, 0, -1 - 1.02 * x - sum(steps[: n + 1]), x, 1e-6, 0, 1e5, 1e3)
        for n, x in enumerate(corrections)
    ]


def energy(iterations, ceiling=0.0, contamination=None):
    return estimate(iterations, 1.0, ceiling, contamination).energy


def test_a_steady_history_is_sharp():
    found = energy(history())
    assert abs(found.value + 1) < found.error < 2e-4


def test_estimates_that_keep_leaving_their_bars_may_move_as_far_again():
    iterations = history((0, 0, 0, 0.02, 0.1))
    assert (
        energy(iterations).error
        >= abs(energy(iterations).value - energy(iterations[:-1]).value)
        > 0.05
    )


def test_no_estimate_lies_above_a_variational_energy():
    found = estimate(history(), 1.0, -1.2, None)
    assert found.energy.value == -1.2
    assert found.excess == pytest.approx(0.2, abs=1e-3)
    assert found.energy.error == pytest.approx(0.25, abs=1e-3)


def test_an_impure_spin_is_in_the_error_bar():
    assert energy(history(), contamination=0.01).error == pytest.approx(0.01 + 0.05 / 16, rel=1e-3)
