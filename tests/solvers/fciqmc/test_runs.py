import numpy as np
import pytest
import twins
from scipy.stats import kurtosis

import stoch

NEON = {"atom": "Ne", "basis": "cc-pVDZ", "frozen": 1}
NEON_FCI = -128.67902505  # PySCF's CASCI


@pytest.fixture(scope="module")
def three_body(tmp_path_factory):
    hamiltonian = twins.random_hamiltonian([0, 1, 0, 1, 0, 1], 2, 2, three_body=0.2)
    path = tmp_path_factory.mktemp("h") / "h.h5"
    hamiltonian.save(path)
    return {"hamiltonian": path}, twins.lowest_eigenvalue(twins.matrix_of(hamiltonian)[1])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"deterministic": 0},
        {"deterministic": 20, "trial": 0},
        {"tau": 0.02},
        {"spin_flip": False},
    ],
    ids=str,
)
def test_a_non_hermitian_three_body_ground_state(three_body, options):
    system, exact = three_body
    result = stoch.run(
        {
            "system": system,
            "fciqmc": {"walkers": 3000, "iterations": 15_000, "initiator": 0, **options},
        }
    )
    for name in ("energy", "shift_energy"):
        assert abs(result[name].value - exact) < 4 * result[name].error < 2e-3


@pytest.mark.parametrize("initiator", [0, 3])
def test_the_population_does_not_overshoot(initiator):
    result = stoch.run(
        {"system": NEON, "fciqmc": {"walkers": 30_000, "iterations": 1200, "initiator": initiator}}
    )
    walkers = result.series["walkers"] / 30_000
    assert walkers.max() < 1.05
    assert abs(walkers[-40:].mean() - 1) < 0.02


def test_a_new_core_does_not_make_the_population_overshoot():
    nitrogen = {"atom": "N 0 0 0; N 0 0 1.0977", "basis": "cc-pVDZ"}
    result = stoch.run({"system": nitrogen, "fciqmc": {"iterations": 800}})
    assert result.details["deterministic"] > 100
    assert result.series["walkers"].max() < 10_800


def test_it_stops_at_the_target_error():
    result = stoch.run(
        {"system": NEON, "fciqmc": {"walkers": 2000, "target_error": 3e-5, "trial": 0}}
    )
    energy = result["energy"]
    assert result.complete
    assert all("initiator error" in warning for warning in result.warnings)
    assert 2e-5 < energy.error <= 3e-5
    assert energy.value == pytest.approx(NEON_FCI, abs=2e-4)
    kept = result.series["iteration"] > result.details["skipped"]
    assert energy.value == pytest.approx(
        result.series["numerator"][kept].sum() / result.series["denominator"][kept].sum(), abs=1e-10
    )


def test_triples_put_no_rare_spikes_in_the_energy():
    job = {"system": {"atom": "Be", "basis": "cc-pVDZ"}, "jastrow": {"preset": "sm17", "grid": 0}}
    result = stoch.run(job | {"fciqmc": {"iterations": 6000}})
    energies = (result.series["numerator"] / result.series["denominator"])[100:]
    assert abs(kurtosis(energies)) < 1.5


def test_the_trial_function_cuts_the_variance():
    errors = [
        stoch.run(
            {"system": NEON, "fciqmc": {"walkers": 5000, "iterations": 6000, "trial": trial}}
        )["energy"].error
        for trial in (0, "auto")
    ]
    assert errors[1] < errors[0] / 1.5


def test_the_adaptive_shift_lowers_an_initiator_energy_towards_the_exact_one():
    system = {"atom": "N 0 0 0; N 0 0 1.3", "basis": "6-31g", "frozen": 2}
    exact = -109.06479561  # PySCF's CASCI
    plain, adapted = (
        stoch.run(
            {
                "system": system,
                "fciqmc": {
                    "walkers": 1500,
                    "iterations": 8000,
                    "spin_flip": False,
                    "adaptive_shift": strength,
                },
            }
        )["energy"]
        for strength in (0, 0.5)
    )
    assert plain.value - adapted.value > 4 * np.hypot(plain.error, adapted.error)
    assert abs(adapted.value - exact) < abs(plain.value - exact)


def test_seeds_differ_and_repeat():
    runs = [
        stoch.run({"system": NEON, "fciqmc": {"iterations": 100, "seed": seed}})
        for seed in (1, 1, 2)
    ]
    assert twins.same_series(runs[0], runs[1])
    assert not twins.same_series(runs[0], runs[2])


@pytest.mark.parametrize("iterations", [3, 200])
def test_a_short_run_has_a_warning_and_no_error_bar(iterations):
    result = stoch.run({"system": NEON, "fciqmc": {"iterations": iterations}})
    assert result["energy"].error is None
    assert "too short" in result.warnings[0]


@pytest.mark.parametrize("basis", ["sto-3g", "cc-pVDZ"])
def test_nothing_to_sample_gives_the_reference_energy(basis):
    result = stoch.run({"system": {"atom": "H", "basis": basis}, "fciqmc": {"target_error": 1e-4}})
    assert result["energy"].value == pytest.approx(result["scf_energy"].value, abs=1e-6)


def test_an_unstable_time_step_is_refused():
    with pytest.raises(stoch.InputError, match="too long to be stable"):
        stoch.run({"system": NEON, "fciqmc": {"tau": 1.0}})
