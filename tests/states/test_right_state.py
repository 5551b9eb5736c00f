"""The answer is the lowest state of its spin, or the one that is named; and nothing is silent."""

import numpy as np
import pytest
import right_state
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import ao2mo, gto, mcscf, scf
from pyscf.tools import fcidump

import stoch

C2 = {"atom": "C 0 0 0; C 0 0 1.2425", "basis": "sto-3g"}
C2_ENERGY = -74.68975111  # Lanczos with PySCF's contract_2e, 1s frozen
H4 = {"atom": "H .5 .5 0; H -.5 .5 0; H -.5 -.5 0; H .5 -.5 0", "basis": "6-31g"}
SYSTEMS = list(right_state.systems())
LATE_METALS = [s for s in SYSTEMS if s.name in ("Co", "Ni", "Cu", "Zn")]
OTHERS = [s for s in SYSTEMS if s not in LATE_METALS]
DRAWN = [OTHERS[n] for n in np.random.default_rng(0).choice(len(OTHERS), 5, replace=False)]


def solve(system, mf=None, **method):
    return stoch.run({"system": system, **(method or {"fci": {}})}, mf)


def said(result, words):
    return any(words in warning for warning in result.warnings)


def exact_h4():
    mol = gto.M(**H4, verbose=0)
    return right_state.exact(mol, scf.RHF(mol).run().mo_coeff, 0)


@pytest.mark.parametrize("system", DRAWN, ids=lambda system: system.name)
def test_a_sample_of_the_benchmark(system, tmp_path):
    for route, result, energy in right_state.jobs(system, tmp_path):
        allowed = ("right", "warned", "refused") if route == "symmetry" else ("right",)
        assert right_state.judged(result, energy) in allowed, route


@pytest.mark.parametrize("system", LATE_METALS, ids=lambda system: system.name)
def test_the_late_metals_from_their_geometry(system, tmp_path):
    _, result, energy = next(right_state.jobs(system, tmp_path))
    assert result["energy"].value == pytest.approx(energy, abs=right_state.RIGHT)


@pytest.fixture(scope="module")
def carbon_dimer():
    mf = scf.RHF(gto.M(**C2, verbose=0)).run()
    cas = mcscf.CASCI(mf, 8, 8)
    return *cas.get_h1eff(), ao2mo.restore(1, cas.get_h2eff(), 8)


@settings(max_examples=4)
@given(
    order=st.permutations(range(8)),
    signs=st.lists(st.sampled_from([1, -1]), min_size=8, max_size=8),
    label=st.sampled_from([None, 1]),
)
def test_shuffling_and_resigning_orbitals_changes_nothing(
    carbon_dimer, tmp_path_factory, order, signs, label
):
    h, constant, g = carbon_dimer
    u, path = np.eye(8)[:, order] * signs, tmp_path_factory.mktemp("c2") / "FCIDUMP"
    orbsym = label and [label] * 8
    fcidump.from_integrals(str(path), u.T @ h @ u, ao2mo.full(g, u), 8, 8, constant, orbsym=orbsym)
    result = solve({"fcidump": path})
    assert result["energy"].value == pytest.approx(C2_ENERGY, abs=1e-7)
    assert result["spin_squared"].value == pytest.approx(0, abs=1e-6)
    assert not result.warnings


@pytest.mark.parametrize("group", [False, "Cs", "C2v", "D2h"])
def test_relabelling_changes_nothing(group):
    result = solve(H4 | {"symmetry": group})
    assert result["energy"].value == pytest.approx(exact_h4(), abs=1e-7)
    assert result["spin_squared"].value == pytest.approx(0, abs=1e-6)


def test_walkers_find_an_open_shell_singlet_of_another_irrep(command, tmp_path):
    (tmp_path / "job.toml").write_text(
        f'system = {{atom = "{H4["atom"]}", basis = "6-31g"}}\nfciqmc = {{walkers = 2000, iterations = 2500}}'
    )
    out = command("run", "job.toml")[1]
    assert "State: singlet B1g" in out
    result = stoch.load(tmp_path / "job.h5")
    energy = result["energy"]
    assert abs(energy.value - exact_h4()) < 4 * energy.error + 2e-5 < 1e-3
    assert result["spin_squared"].value == pytest.approx(0, abs=0.01)
    assert said(result, "almost no weight")


def test_a_named_state_is_followed_and_the_lower_one_can_be_selected():
    named = solve(H4 | {"irrep": "Ag"})
    assert named["energy"].value > exact_h4() + 0.05
    assert said(named, "another symmetry")
    by_mf = solve({}, scf.RHF(gto.M(**H4, symmetry="D2h", verbose=0)).run())
    assert by_mf["energy"].value == pytest.approx(named["energy"].value, abs=1e-7)
    assert said(by_mf, "another symmetry")
    chosen = solve(H4 | {"occupations": [2, 1, -1]})
    assert chosen["energy"].value == pytest.approx(exact_h4(), abs=1e-7)


@pytest.mark.parametrize("method", [{"fci": {}}, {"fciqmc": {"accuracy": 1e-5}}])
def test_a_lower_state_of_higher_spin_is_kept_out_and_named(method):
    """Iron's septet, and its state of S = 4, lie below the quintet in this basis."""
    result = solve({"atom": "Fe", "basis": "sto-3g", "spin": 4, "frozen": 9}, **method)
    mol = gto.M(atom="Fe", basis="sto-3g", spin=4, verbose=0)
    exact = right_state.exact(mol, result.details["orbitals/coefficients"], 9)
    assert result["energy"].value == pytest.approx(exact, abs=1e-5)
    assert result["spin_squared"].value == pytest.approx(6, abs=1e-3)
    assert said(result, "higher spin")


def test_a_long_ring_converges():
    result = solve({"lattice": "chain", "shape": [100], "periodic": True, "u": 4, "electrons": 2})
    assert result["energy"].value == pytest.approx(-3.99810284, abs=1e-7)  # SciPy's eigsh


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"occupations": [2, 1, 1]}, "3 alpha and 1 beta"),
        ({"occupations": [0] * 8 + [2, 2]}, "lists 10 orbitals"),
        ({"occupations": [1, 2, -1], "frozen": 1}, "frozen"),
        ({"occupations": [2, 2], "irrep": "B1g"}, "does not have the irrep"),
        ({"active": [3, 4]}, "3 electrons"),
        ({"active": [4, 9]}, "9 orbitals"),
        ({"cas": [4, 4]}, "goes with"),
    ],
)
def test_impossible_keys_are_refused(keys, words):
    with pytest.raises(stoch.InputError, match=words):
        solve(H4 | keys)
