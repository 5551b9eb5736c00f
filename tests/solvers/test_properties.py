"""`states` and `density_matrices`, in `[fci]` and in `[fciqmc]`."""

from functools import cache

import numpy as np
import pytest
import twins
from pyscf import fci, gto, scf
from pyscf.tools import fcidump, molden
from state_twin import exact, mean_field

import stoch
from stoch.solvers.fci import action
from stoch.solvers.sci import densities

BENT = "O 0.3 0.1 0.2; H 1.2 0.4 0.1; H 0 -0.5 1.3"  # with no symmetry axis along x, y or z
SYSTEMS = {
    "water": (BENT, "sto-3g", {}),
    "radical": ("N 0 0 0; H 0 0.8 0.6; H 0 -0.8 0.6", "sto-3g", {"spin": 1, "symmetry": True}),
    "degenerate": ("Li 0 0 0; H 0 0 1.6", "sto-3g", {}),
    "triplet": ("C 0 0 0; H 0 0.99 0.42; H 0.2 -0.99 0.5", "sto-3g", {"spin": 2}),
}
LIH = {"atom": "Li 0 0 0; H 0 0 1.7", "basis": "sto-3g"}
JASTROW = {"terms": [[0, 0, 1, 0.5], [2, 0, 0, -0.3], [2, 2, 0, 0.2]], "grid": 0}


@cache
def solved(name, states=1, frozen=0):
    atom, basis, more = SYSTEMS[name]
    mf = mean_field(atom, basis, **more)
    return mf, exact(mf, states, frozen)


def deviations(quantity, truth):
    return np.abs(quantity.value - truth) / quantity.error


@pytest.mark.parametrize("method", ["fci", "fciqmc"])
@pytest.mark.parametrize("name", ["water", "radical", "degenerate", "triplet"])
def test_small_systems_have_pyscfs_states(method, name):
    frozen = int(name == "radical")
    mf, truth = solved(name, 4, frozen)
    job = {"system": {"frozen": frozen}, method: {"states": 4, "density_matrices": 2}}
    result = stoch.run(job, mf)
    assert result["energies"].value == pytest.approx(truth.energies, abs=1e-6)
    assert result["energy"].value == result["energies"].value[0]
    assert result["density_energy"].value == pytest.approx(truth.energies[0], abs=1e-6)
    assert result["excitation_energies"].value == pytest.approx(truth.gaps, abs=5e-5)
    assert result["spin_squared"].value == pytest.approx(4 * [mf.spin_square()[0]], abs=1e-4)
    assert result["oscillator_strengths"].value == pytest.approx(truth.strengths, abs=5e-5)
    assert result["dipoles"].value == pytest.approx(truth.dipoles, abs=3e-4)
    assert result["natural_occupations"].value == pytest.approx(truth.occupations, abs=5e-5)
    assert result.details["density/one_body"][:2] == pytest.approx(truth.one_body[:2], abs=1e-4)
    assert result.details["density/two_body"][:2] == pytest.approx(truth.two_body[:2], abs=1e-4)


@pytest.mark.parametrize("name", ["water", "radical"])
def test_replicas_sample_the_exact_matrices(name):
    mf, truth = solved(name)
    keys = {"walkers": 400, "iterations": 5000, "initiator": 0, "deterministic": 5}
    result = stoch.run({"fciqmc": keys | {"density_matrices": 2}}, mf)
    assert not result.warnings
    assert deviations(result["dipole"], truth.dipoles[0]).max() < 3.5
    assert 1e-4 < result["dipole"].error.max() < 0.01
    assert deviations(result["natural_occupations"], truth.occupations).max() < 4
    assert deviations(result["density_energy"], truth.energies[0]) < 3.5
    assert result["density_energy"].error < 1e-3
    matrix, error = (result.details[f"density/two_body{end}"] for end in ("", "_error"))
    sampled = error > 1e-5
    assert 0.5 < np.sqrt(np.mean(((matrix - truth.two_body[0]) / error)[sampled] ** 2)) < 1.5
    assert np.abs(matrix - truth.two_body[0]).max() < 0.01


def test_extrapolated_states_are_within_their_errors_and_resume(tmp_path):
    mf = mean_field("B 0 0 0; H 0 0.9 0.8; H 0 -0.9 0.8", "6-31g", spin=1, symmetry=True)
    truth = exact(mf, 2, spare=0)
    keys = {"states": 2, "density_matrices": 1, "accuracy": 4e-4}
    result = stoch.run({"fciqmc": keys}, mf)
    assert 1e-6 < result["energies"].error.max() <= 2e-4
    assert deviations(result["energies"], truth.energies).max() < 3
    assert deviations(result["dipoles"], truth.dipoles).max() < 3
    assert deviations(result["oscillator_strengths"], truth.strengths).max() < 3
    assert result["dipoles"].error.max() < 0.01
    job, path = {"fciqmc": keys | {"walltime": 1e-3}}, tmp_path / "job.h5"
    while not (again := stoch.run(job, mf, path, resume=path.exists())).complete:
        assert "dipole" in again.results
    np.testing.assert_equal(again.details, result.details)
    assert twins.same_series(again, result)


def test_a_dipoles_error_bar_does_not_vanish_when_the_iterations_agree_by_chance(monkeypatch):
    system = {"atom": SYSTEMS["radical"][0], "basis": "6-31g", "frozen": 1, "spin": 1}
    asked = {"states": 3, "density_matrices": 1}
    truth = stoch.run({"system": system, "fci": {"density_matrices": 1}})["dipole"].value
    monkeypatch.setattr(densities, "_OF_THE_DISTANCE", 0)
    monkeypatch.setattr(densities, "_OF_THE_DISAGREEMENT", 0)
    found = [
        stoch.run({"system": system, "fciqmc": asked | {"accuracy": 1e-3, "seed": seed}})["dipole"]
        for seed in range(3)
    ]
    assert 0.3 < max(deviations(dipole, truth)[2] for dipole in found) < 3


def test_the_transcorrelated_dipole_is_the_derivative_of_the_energy():
    def run(field, **tables):
        mol = gto.M(**LIH, verbose=0)
        mf = scf.RHF(mol)
        core = mf.get_hcore() + field * mol.intor("int1e_r")[2]
        mf.get_hcore = lambda *_: core
        return stoch.run({"jastrow": JASTROW} | tables, mf.run(conv_tol=1e-12))

    up, down = (run(field, fci={})["energy"].value for field in (2e-4, -2e-4))
    slope = 2.541746473 * (1.7 / 0.52917721092 - (up - down) / 4e-4)
    found = run(0, fci={"density_matrices": 1, "states": 3})
    assert found["dipole"].value[2] == pytest.approx(slope, abs=2e-4)
    walkers = {"density_matrices": 1, "walkers": 1000, "iterations": 4000, "initiator": 0}
    dipole = run(0, fciqmc=walkers)["dipole"]
    assert abs(dipole.value[2] - slope) < 3.5 * dipole.error[2] < 0.03
    selected = run(0, fciqmc={"density_matrices": 1, "states": 3})
    for name in ("energies", "dipoles", "oscillator_strengths"):
        assert deviations(selected[name], found[name].value).max() < 3


@pytest.mark.parametrize("jastrow", [None, JASTROW | {"three_body": "normal-ordered"}])
@pytest.mark.parametrize("system", [LIH, LIH | {"charge": -1, "symmetry": False}])
def test_the_direct_contraction_equals_the_stored_matrix(system, jastrow, monkeypatch):
    job = {"system": system, "fci": {"states": 2, "density_matrices": 1}}
    job |= {"jastrow": jastrow} if jastrow else {}
    stored = stoch.run(job)
    monkeypatch.setattr(action, "_LARGEST_MATRIX", 0)
    monkeypatch.delattr(action, "stored")
    direct = stoch.run(job)
    assert direct["energies"].value == pytest.approx(stored["energies"].value, abs=1e-7)
    if system == LIH:  # the other has degenerate states
        assert direct.details["density/one_body"] == pytest.approx(
            stored.details["density/one_body"], abs=1e-5
        )


def test_a_file_gives_matrices_over_its_own_orbitals(tmp_path):
    mf, truth = solved("water")
    fcidump.from_scf(mf, path := str(tmp_path / "FCIDUMP"))
    result = stoch.run(
        {"system": {"fcidump": path, "orbitals": "natural"}, "fci": {"density_matrices": 1}}
    )
    assert result.details["density/over_basis"] == pytest.approx(truth.one_body[0], abs=1e-6)
    assert "dipole" not in result.results


@pytest.mark.parametrize("method", ["fci", "fciqmc"])
def test_a_lattice_has_the_states_of_its_sz(method):
    h = -np.eye(6, k=1) - np.eye(6, k=-1)
    g = np.zeros((6,) * 4)
    g[(np.arange(6),) * 4] = 3
    energies, vectors = fci.direct_spin1.kernel(h, g, 6, (3, 3), nroots=3)
    system = {"lattice": "chain", "shape": [6], "u": 3, "periodic": False}
    result = stoch.run({"system": system, method: {"states": 3, "density_matrices": 2}})
    assert result["energies"].value == pytest.approx(energies, abs=1e-5)
    truth = fci.direct_spin1.make_rdm12(vectors[1], 6, (3, 3))[1]
    assert result.details["density/two_body"][1] == pytest.approx(truth, abs=1e-4)


def test_natural_orbitals_are_read_back(tmp_path):
    path = tmp_path / "natural.molden"
    system = {"atom": BENT, "basis": "6-31g", "active": [6, 6]}
    first = stoch.run({"system": system, "fci": {"density_matrices": 1, "natural_orbitals": path}})
    mol, _, orbitals, occupations, *_ = molden.load(str(path))
    assert orbitals.shape == (13, 13)
    dipole = scf.hf.dip_moment(mol, orbitals * occupations @ orbitals.T, verbose=0)
    assert first["dipole"].value == pytest.approx(dipole, abs=2e-4)
    again = stoch.run({"system": {"molden": path, "active": [6, 6]}, "fci": {}})
    assert again["energy"].value == pytest.approx(first["energy"].value, abs=1e-7)
    with pytest.raises(stoch.InputError, match="exists"):
        stoch.run({"system": system, "fci": {"density_matrices": 1, "natural_orbitals": path}})


@pytest.mark.parametrize("keys", ["walkers = 500, iterations = 1500", "walkers = 500, states = 2"])
def test_ranks_and_a_break_change_no_bit(shell, keys):
    (shell.folder / "job.toml").write_text(
        f'system = {{atom = "Li 0 0 0; H 0 0 1.7", basis = "6-31g"}}\nfciqmc = {{density_matrices = 2, {keys}}}'
    )
    path = shell.folder / "job.h5"
    straight = stoch.run(shell.folder / "job.toml")
    half = straight.job["fciqmc"] | {"iterations": 1 if "states" in keys else 1003}
    stoch.run(straight.job | {"fciqmc": half}, output=path)
    shell.stoch("run", "job.toml", "--resume", ranks=3)
    np.testing.assert_equal(stoch.load(path).details, straight.details)


@pytest.mark.parametrize(
    ("system", "keys", "words"),
    [
        ({"atom": "H 0 0 0; H 0 0 0.7", "basis": "sto-3g"}, {"states": 3}, "have only 2"),
        (LIH, {"natural_orbitals": "a.molden"}, "needs 'density_matrices'"),
        (
            {"atom": "Ne", "basis": "cc-pV5Z"},
            {"density_matrices": 1, "natural_orbitals": "a.molden"},
            "h functions",
        ),
        (
            {"lattice": "chain", "shape": [4], "model": "heisenberg"},
            {"density_matrices": 1},
            "electrons with spin",
        ),
    ],
)
def test_refusals(system, keys, words):
    with pytest.raises(stoch.InputError, match=words):
        stoch.run({"system": system, "fciqmc": keys})
