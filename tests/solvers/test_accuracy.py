"""`accuracy` and `initiator_error`, against exact energies."""

import numpy as np
import pytest
import twins
from exact_systems import FITTED, HELD_OUT

import stoch
from stoch.solvers.fciqmc import sign_free
from stoch.solvers.sci import budget
from stoch.solvers.sci.second_order import Sample
from stoch.solvers.sci.states import SelectedCI

WATER = HELD_OUT["stretched water"]
CHAIN = HELD_OUT["Hubbard chain of 8"]
ON_RANKS = {
    "a transcorrelated triplet": """
        system = {atom = "C", basis = "cc-pVDZ"}
        jastrow = {preset = "sm17", grid = 0}
        fciqmc = {accuracy = 5e-5}""",
    "two singlets": """
        system = {atom = "B 0 0 0; H 0 0 1.2", basis = "cc-pVDZ"}
        fciqmc = {accuracy = 3e-4, states = 2, density_matrices = 1}""",
    "a lattice too large to solve whole": """
        system = {lattice = "square", shape = [4, 4], u = 4}
        fciqmc = {accuracy = 1e-3, iterations = 4}""",
}


def run(system, output=None, resume=False, **keys):
    return stoch.run(system.tables | {"fciqmc": keys}, output=output, resume=resume)


@pytest.mark.parametrize(
    "name", ["stretched water", "OH", "transcorrelated B", "Hubbard chain of 8"]
)
def test_the_energy_is_as_accurate_as_was_asked(name):
    system = (FITTED | HELD_OUT)[name]
    result = run(system, accuracy=3e-4)
    energy = result["energy"]
    assert result.complete
    assert not any("accuracy" in warning for warning in result.warnings)
    assert energy.error <= 1.5e-4
    miss = abs(energy.value - system.exact)
    assert miss < 3 * np.hypot(energy.error, system.doubt)
    assert miss < np.hypot(3e-4, 2 * system.doubt)
    assert result["spin_squared"].value == pytest.approx(
        0.75 if name in ("OH", "transcorrelated B") else 0, abs=0.02
    )
    assert 0 <= result["initiator_error"].value <= energy.error


@pytest.mark.parametrize(
    "system", [{"atom": "F 0 0 0; F 0 0 1.41"}, {"atom": "O 0 0 0; H 0 0 0.97", "spin": 1}]
)
def test_the_noise_of_an_iteration_is_its_scatter_in_a_large_basis(system, monkeypatch):
    correct, solvers = SelectedCI.correct, []

    def watched(self, *arguments):
        solvers.append(self)
        return correct(self, *arguments)

    monkeypatch.setattr(SelectedCI, "correct", watched)
    stoch.run({"system": system | {"basis": "cc-pVTZ"}, "fciqmc": {"accuracy": 0.1}})
    found = [correct(solvers[-1], 0, Sample(300_000, seed, 5))[0] for seed in range(40)]
    values, noises = np.transpose([correction[:2] for correction in found])
    assert 0.6 < values.std() / noises.mean() < 1.3


def test_a_run_that_is_cut_short_says_what_is_left_and_resumes_to_the_same_bits(tmp_path):
    straight = run(WATER, accuracy=5e-5)
    path = tmp_path / "job.h5"
    short = run(WATER, path, accuracy=5e-5, walltime=1e-3)
    assert not short.complete
    assert abs(short["energy"].value - WATER.exact) < 2 * short["energy"].error
    assert any("to reach it would take" in warning for warning in short.warnings)
    while not short.complete:
        short = run(WATER, path, True, accuracy=5e-5, walltime=1e-3)
    assert short.results == straight.results
    assert twins.same_series(short, straight)
    assert run(WATER, path, True, accuracy=2e-5)["energy"].error <= 1e-5
    with pytest.raises(stoch.InputError, match="cannot be added or removed"):
        run(WATER, path, True)


def test_full_memory_ends_it_with_an_honest_error(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "400")
    system = FITTED["Hubbard chain of 12"]
    result = run(system, accuracy=3e-2)
    assert result.complete
    assert any("the memory is full" in warning for warning in result.warnings)
    assert abs(result["energy"].value - system.exact) < 3 * result["energy"].error


@pytest.mark.parametrize("name", ON_RANKS)
def test_ranks_change_no_bit_even_if_they_change_on_the_way(shell, name):
    """Three ranks are one column of tiles, and four a square."""
    path = shell.folder / "job.toml"
    path.write_text(ON_RANKS[name])
    one = stoch.run(path, output=shell.folder / "one.h5")
    shell.stoch("run", path, "--set", "fciqmc.iterations=2", ranks=3)
    shell.stoch("run", path, "--resume", ranks=4)
    many = stoch.load(shell.folder / "job.h5")
    assert many.results.keys() == one.results.keys()
    for key, found in one.results.items():
        np.testing.assert_equal((many[key].value, many[key].error), (found.value, found.error))
    assert len(one.series["energy"]) > 2
    assert twins.same_series(many, one)


def test_some_ranks_may_own_no_determinant(either_shell):
    shell = either_shell
    system = 'system = {atom = "H 0 0 0; H 0 0 1.5", basis = "sto-3g"}\n'
    for name, keys in (("fci", ""), ("fciqmc", "accuracy = 1e-4, ")):
        table = f"{name} = {{{keys}states = 2, density_matrices = 2}}"
        (shell.folder / f"{name}.toml").write_text(system + table)
    shell.stoch("run", "fciqmc.toml", ranks=4)
    found, exact = stoch.load(shell.folder / "fciqmc.h5"), stoch.run(shell.folder / "fci.toml")
    for key in ("energies", "natural_occupations", "spin_squared"):
        assert found[key].value == pytest.approx(exact[key].value, abs=1e-5)


def test_a_lattice_with_no_sign_problem_grows_its_population(monkeypatch, tmp_path):
    monkeypatch.setattr(budget, "WHOLE_LATTICE", 0)
    path = tmp_path / "job.h5"
    assert not run(CHAIN, path, accuracy=1e-2, walkers=500, walltime=1e-3).complete
    result = run(CHAIN, path, True, accuracy=1e-2, walkers=500)
    assert result.series["walkers"].tolist()[:2] == [500, 2000]
    energy = result["energy"]
    assert energy.error <= 5e-3
    assert abs(energy.value - CHAIN.exact) < min(3 * energy.error, 1e-2)


@pytest.mark.parametrize(
    ("table", "free"),
    [
        ({"lattice": "chain", "shape": [18], "u": 4, "periodic": True}, True),
        ({"lattice": "chain", "shape": [16], "u": 4, "periodic": True}, False),
        ({"lattice": "chain", "shape": [16], "u": 4, "periodic": False}, True),
        ({"lattice": "square", "shape": [4, 4], "u": 4}, False),
        ({"lattice": "square", "shape": [6, 6], "model": "heisenberg"}, True),
        ({"lattice": "square", "shape": [5, 6], "periodic": True, "model": "heisenberg"}, False),
    ],
)
def test_which_lattices_have_no_sign_problem(table, free):
    assert sign_free.applies(twins.problem_of(table).summary) == free


@pytest.mark.parametrize(
    ("system", "walkers", "steps"), [(CHAIN, 5000, 5000), (WATER, 1000, 15_000)]
)
def test_the_initiator_error_is_the_size_of_the_bias(system, walkers, steps):
    result = run(system, walkers=walkers, iterations=steps)
    bias = abs(result["energy"].value - system.exact)
    assert bias > 4 * result["energy"].error
    assert 0.7 < result["initiator_error"].value / bias < 1.4
    assert any("initiator error" in warning for warning in result.warnings)


def test_no_bias_gives_no_warning():
    result = stoch.run(
        {
            "system": {"atom": "Be", "basis": "6-31g"},
            "fciqmc": {"walkers": 5000, "iterations": 3000},
        }
    )
    assert result["initiator_error"].value < max(result["energy"].error, 1e-6)
    assert not any("initiator error" in warning for warning in result.warnings)
