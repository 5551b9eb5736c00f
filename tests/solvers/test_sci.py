"""`[sci]` as a job, and what `[fciqmc]` keeps of it."""

import numpy as np
import pytest

import stoch
from stoch.runtime.context import Context
from stoch.solvers.fciqmc.selected import SERIES

N2 = {"atom": "N 0 0 0; N 0 0 1.1", "basis": "6-31g", "frozen": 2}
EXACT = -109.10336546  # PySCF's CASCI


@pytest.fixture
def lines(monkeypatch):
    said = []
    monkeypatch.setattr(Context, "say", lambda _, text: said.append(text))
    return said


def test_fciqmc_with_accuracy_is_sci_under_its_released_names_and_says_so(lines):
    own = stoch.run({"system": N2, "sci": {}})
    assert abs(own["energy"].value - EXACT) < 3 * own["energy"].error < 1.5e-3
    assert own["variational_energy"].value > EXACT + 1e-4
    assert 0 < own["extrapolation_error"].value < own["energy"].error
    assert f"Reference energy {own['reference_energy'].value:.8f} Eh" in lines
    old = stoch.run({"system": N2, "fciqmc": {"accuracy": 1e-3}})
    assert sum("selected CI of [sci]" in line for line in lines) == 1
    assert (old["energy"], old["initiator_error"]) == (own["energy"], own["extrapolation_error"])
    for name in set(own.series) - {"seconds"}:
        assert np.array_equal(own.series[name], old.series[SERIES.get(name, name)])


def test_it_resumes_towards_more_determinants(tmp_path):
    job, path = {"system": N2 | {"orbitals": "scf"}}, tmp_path / "a.h5"
    stoch.run(job | {"sci": {"determinants": 12_000, "iterations": 2}}, output=path)
    resumed = stoch.run(job | {"sci": {"determinants": 12_000}}, output=path, resume=True)
    assert resumed.results == stoch.run(job | {"sci": {"determinants": 12_000}}).results
    assert 12_000 <= resumed.series["determinants"][-1] < 20_000 and not resumed.warnings


@pytest.mark.parametrize("goal", [{"accuracy": 1e-4}, {"determinants": 30_000}])
def test_no_time_is_forecast_from_an_error_that_is_only_a_bound(monkeypatch, goal):
    shown = []
    monkeypatch.setattr(Context, "progress", lambda _, done, text: shown.append((done, text)))
    stoch.run({"system": N2, "sci": goal})
    done = [done for done, text in shown if text.startswith("towards")]
    assert done[:3] == [None] * 3 and done[3] > 0.1 and done[-1] == 1


def test_it_takes_one_kind_of_goal():
    with pytest.raises(stoch.InputError, match="'determinants' cannot be given with 'accuracy'"):
        stoch.run({"system": N2, "sci": {"accuracy": 1e-3, "determinants": 1000}})
