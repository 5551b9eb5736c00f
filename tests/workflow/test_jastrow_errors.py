"""A difference of energies carries the uncertainty of its optimised factors."""

from dataclasses import replace

import numpy as np
import pytest

import stoch
from stoch.app.combining import merge
from stoch.workflow.studies import diatomic

QUICK = {"optimise": True, "samples": 1, "grid": 0}


@pytest.mark.parametrize(
    "pair, basis, seed", [("He He", "cc-pVDZ", 0), ("He He", "cc-pVDZ", 1), ("Li H", "6-31g", 1)]
)
def test_far_atoms_are_unbound_within_a_modest_error(pair, basis, seed):
    job = {
        "system": {"atom": "{} 0 0 0; {} 0 0 100".format(*pair.split()), "basis": basis},
        "jastrow": QUICK | {"samples": 100_000, "seed": seed},
        "fci": {},
        "atomisation": {},
    }
    energy = stoch.run(job)["atomisation_energy"]
    assert abs(energy.value) < 2 * energy.error < 1.5e-3


def test_the_sampling_error_is_the_scatter_of_the_reference_energy():
    job = {"system": {"atom": "Li", "basis": "sto-3g"}, "jastrow": QUICK, "fci": {}}
    seeds = stoch.run(job | {"scan": {"jastrow.seed": list(range(12))}})
    stated = [seeds.details[f"points/{n}/jastrow_error/sampling"] for n in range(12)]
    assert 0.5 < np.std(seeds["reference_energy"].value, ddof=1) / np.mean(stated) < 1.6
    lowest = np.argmin(seeds["energy"].value)
    expected = np.hypot(stated, stated[lowest]) * (np.arange(12) != lowest)
    np.testing.assert_allclose(seeds["relative_energy"].error, expected, rtol=0.05)


def test_the_systematic_part_cancels_between_near_points_only():
    job = {"system": {"atom": "H 0 0 0; H 0 0 {r}", "basis": "6-31g"}, "fci": {}}
    job["scan"] = {"r": [0.66, 0.74, 0.75, 0.85, 4.0]}
    fitted = stoch.run(job | {"jastrow": QUICK})
    given = stoch.run(job | {"jastrow": {"terms": [[0, 0, 1, 0.5]], "grid": 0}})
    assert given["relative_energy"].error is None and "jastrow_error" not in given.results
    sampling = np.array([fitted.details[f"points/{n}/jastrow_error/sampling"] for n in range(5)])
    whole, errors = fitted["jastrow_error"].value, fitted["relative_energy"].error
    assert errors[1:3].max() == pytest.approx(np.linalg.norm(sampling[1:3]), rel=0.01)
    assert errors[4] == pytest.approx(np.hypot(whole[4], whole[np.argmin(errors)]))
    assert fitted["well_depth"].error > whole[4]
    assert fitted["harmonic_frequency"].error > 3 * given["harmonic_frequency"].error


def test_points_that_share_a_factor_share_its_error():
    job = {"system": {"atom": "He", "basis": "6-31g"}, "jastrow": QUICK, "fciqmc": {}}
    result = stoch.run(job | {"scan": {"fciqmc.accuracy": [1e-5, 1e-6]}})
    assert result["relative_energy"].error.max() < 0.1 * result["jastrow_error"].value.min()


def test_shared_errors_reach_the_constants_as_they_do_in_trials():
    r = np.array([1.8, 1.95, 2.07, 2.2, 2.4, 2.6])
    clean = 0.36 * (1 - np.exp(-1.4 * (r - 2.07))) ** 2
    covariance = 4e-6 * np.exp(-np.square(r[:, None] - r) / 0.3)
    rng, zeros = np.random.default_rng(0), np.zeros(len(r))
    trials = [
        diatomic.constants_of(diatomic.Curve(r, energies, zeros), 12763, None).value
        for energies in rng.multivariate_normal(clean, covariance, 100)
    ]
    stated = diatomic.constants_of(diatomic.Curve(r, clean, zeros, covariance), 12763, None).value
    for name in ("bond_length", "harmonic_frequency"):
        scatter = np.std([trial[name].value for trial in trials])
        assert stated[name].error == pytest.approx(scatter, rel=0.25)


def test_merging_runs_does_not_average_away_the_factor_that_they_share():
    job = {"system": {"atom": "He 0 0 0; He 0 0 100", "basis": "6-31g"}, "jastrow": QUICK}
    one = stoch.run(job | {"vmc": {"samples": 20_000}, "atomisation": {}})
    other = replace(one, job=one.job | {"vmc": one.job["vmc"] | {"seed": 99}})
    merged = merge({"a": one, "b": other})
    assert merged["energy"].error == pytest.approx(one["energy"].error / np.sqrt(2))
    solver = np.hypot(one["energy"].error, 2 * one.details["atoms/He/energy/error"])
    gain = one["atomisation_energy"].error ** 2 - merged["atomisation_energy"].error ** 2
    assert gain == pytest.approx(solver**2 / 2) and one["atomisation_energy"].error > solver
