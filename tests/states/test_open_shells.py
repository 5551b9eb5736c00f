"""Many open shells: the lowest coupling of their spins is found, in whatever orbitals they come."""

import numpy as np
import open_shell_systems as generated
import open_shells
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import ao2mo, fci, gto, mcscf, scf

import stoch
from stoch.determinants import davidson
from stoch.states.screening.screen import StateSearchResult
from stoch.states.screening.search import Findings

EXACT, ACCURATE = {"fci": {}}, {"fciqmc": {"accuracy": 1e-3}}
# Each kind of system and of orbitals, among those that are quickest to diagonalise.
NUMBERS = [4, 5, 6, 7, 13, 14, 15, 16, 17]


def molecules(bonds, gap=10.0):
    return "; ".join(f"H {n * gap} 0 0; H {n * gap} 0 {bond}" for n, bond in enumerate(bonds))


def sum_of_molecules(bonds, basis="sto-3g"):
    fields = [scf.RHF(gto.M(atom=molecules([b]), basis=basis, verbose=0)).run() for b in bonds]
    return sum(fci.addons.fix_spin_(fci.FCI(mf), ss=0).kernel()[0] for mf in fields)


FOUR = {"atom": molecules([2.0] * 4), "basis": "sto-3g"}
FOUR_ENERGY = sum_of_molecules([2.0] * 4)


def triplet_gap():
    mf = scf.RHF(gto.M(atom=molecules([2.0]), basis="sto-3g", verbose=0)).run()
    return fci.FCI(mf).kernel(nelec=(2, 0))[0] - FOUR_ENERGY / 4


def assert_right(result, exact):
    energy, accuracy = result["energy"], result.job.get("fciqmc", {}).get("accuracy")
    assert abs(energy.value - exact) <= (min(accuracy, 3 * energy.error) if accuracy else 0) + 2e-6
    assert result.complete


@pytest.mark.parametrize("number", NUMBERS)
def test_a_sample_of_the_benchmark(number, tmp_path):
    found = generated.system(number)
    exact, table = generated.exact_energy(found), open_shells.table_of(found, tmp_path)
    for method in open_shells.METHODS.values():
        result = stoch.run({"system": table, **method})
        assert open_shells.judged(result, exact) == "right"
        assert_right(result, exact)


@settings(max_examples=4)
@given(bonds=st.lists(st.floats(1.4, 3.2).map(lambda x: round(x, 1)), min_size=4, max_size=7))
def test_far_apart_fragments_add_up(bonds):
    result = stoch.run({"system": {"atom": molecules(bonds, 50), "basis": "sto-3g"}, **ACCURATE})
    assert_right(result, sum_of_molecules(bonds))
    assert not result.warnings


@pytest.mark.parametrize("orbitals", [None, "scf", "natural", "localised"])
@pytest.mark.parametrize("method", [EXACT, ACCURATE], ids=["fci", "accuracy"])
def test_four_stretched_molecules_in_any_orbitals(orbitals, method):
    result = stoch.run({"system": FOUR | ({"orbitals": orbitals} if orbitals else {}), **method})
    assert_right(result, FOUR_ENERGY)
    assert result.details["state/name"].startswith("singlet")


def test_an_antiferromagnet_is_not_said_to_have_a_lower_spin(tmp_path):
    """Two high-spin manganese ions."""
    atoms = [("Mn", np.zeros(3)), ("Mn", np.array([0, 0, 2.6]))]
    shape = generated.Shape("", [atoms], 10, charge=4, basis="6-31g")
    integrals = generated.integrals_of(shape, atoms, 10)[0]
    table = open_shells.table_of(generated.System("", integrals, None, []), tmp_path)
    singlet = generated.lowest_energy(integrals)
    assert singlet < generated.lowest_energy(integrals._replace(electrons=(9, 1)))
    result = stoch.run({"system": table, "fciqmc": {"accuracy": 1e-2}})
    assert_right(result, singlet)
    assert not result.warnings


def test_a_hole_that_moves_between_high_spin_ions(tmp_path):
    """Its first two spaces agree with each other, and both are 1.7 mEh too high."""
    found = generated.system(55)
    result = stoch.run({"system": open_shells.table_of(found, tmp_path), **ACCURATE})
    assert_right(result, generated.exact_energy(found))


def test_a_named_irrep_that_is_not_the_lowest():
    """The singlets of B1u have two molecules in their triplet states."""
    exact = FOUR_ENERGY + 2 * triplet_gap()
    for method in (EXACT, ACCURATE):
        result = stoch.run({"system": FOUR | {"irrep": "B1u"}, **method})
        assert_right(result, exact)
        assert any("of another symmetry" in warning for warning in result.warnings)


def test_excited_couplings():
    """Two triplet molecules make a singlet, in six ways."""
    gap = triplet_gap()
    result = stoch.run(
        {"system": FOUR | {"symmetry": False}, "fciqmc": {"states": 3, "accuracy": 1e-4}}
    )
    assert result["energies"].value - FOUR_ENERGY == pytest.approx([0, 2 * gap, 2 * gap], abs=1e-4)


def test_the_pyscf_solver_gives_its_matrices_in_pyscfs_orbitals():
    cas = mcscf.CASCI(scf.RHF(gto.M(**FOUR, verbose=0)).run(), 8, 8)
    cas.fcisolver = stoch.FCISolver(accuracy=1e-5)
    assert cas.run().e_tot == pytest.approx(FOUR_ENERGY, abs=1e-5)
    (h, constant), g = cas.get_h1eff(), ao2mo.restore(1, cas.get_h2eff(), 8)
    dense = np.asarray(cas.ci)
    assert constant + fci.direct_spin1.energy(h, g, dense, 8, 8) == pytest.approx(
        FOUR_ENERGY, abs=2e-5
    )
    ours, theirs = (
        cas.fcisolver.make_rdm12s(cas.ci, 8, 8),
        fci.direct_spin1.make_rdm12s(dense, 8, 8),
    )
    for mine, expected in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(mine, expected, atol=1e-7)


def test_too_many_couplings_get_a_large_bar_and_a_warning():
    bonds = [2.4] * 15
    job = {"system": {"atom": molecules(bonds, 50), "basis": "sto-3g"}}
    result = stoch.run(job | {"fciqmc": {"accuracy": 0.5, "iterations": 1}})
    energy = result["energy"]
    assert 0.2 * energy.error < energy.value - sum_of_molecules(bonds) < 2 * energy.error
    assert any("accuracy was not met" in warning for warning in result.warnings)


@pytest.fixture
def lower_bound(monkeypatch):
    """As if the search had seen a state 50 mEh below the one that the solver will reach."""
    ceiling = Findings.ceiling
    monkeypatch.setattr(Findings, "ceiling", lambda *arguments: ceiling(*arguments) - 0.05)


def test_no_solver_is_silent_above_a_variational_energy(lower_bound):
    with pytest.raises(stoch.MethodError, match="not the lowest"):
        stoch.run({"system": FOUR, **EXACT})
    result = stoch.run({"system": FOUR, **ACCURATE})
    assert result["energy"].value == pytest.approx(result.details["state/variational_bound"])
    assert result["energy"].error > 0.045
    assert any("above a variational energy" in warning for warning in result.warnings)
    result = stoch.run({"system": FOUR, "fciqmc": {"walkers": 500, "iterations": 12_000}})
    assert any("above a variational energy" in warning for warning in result.warnings)


def test_a_stalled_davidson_is_in_the_error_bar(monkeypatch):
    monkeypatch.setattr(davidson, "_MOST_STEPS", 2)
    water = {"atom": "O 0 0 0; H 0 0.8 0.6; H 0 -0.8 0.6", "basis": "sto-3g"}
    result = stoch.run({"system": water, "fciqmc": {"accuracy": 1e-6}})
    exact = fci.FCI(scf.RHF(gto.M(**water, verbose=0)).run()).kernel()[0]
    assert 1e-6 < abs(result["energy"].value - exact) < 2 * result["energy"].error
    assert any("stalled" in warning for warning in result.warnings)


def test_the_pyscf_solver_passes_on_a_close_call(monkeypatch):
    monkeypatch.setattr(StateSearchResult, "closest", property(lambda found: found.winner))
    cas = mcscf.CASCI(scf.RHF(gto.M(**FOUR, verbose=0)).run(), 8, 8)
    cas.fcisolver = stoch.FCISolver(accuracy=1e-3)
    assert any("too close" in warning for warning in cas.run().fcisolver.warnings)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_low_determinants_outside_the_space_do_not_spoil_its_noise():
    """Stretched NO has many that the spawns reach, and that cancel by symmetry."""
    lengths, exact = [2.2, 2.6, 3.2], [-127.529004, -127.524536, -127.523272]  # PySCF's FCI
    system = {"atom": "N 0 0 0; O 0 0 {r}", "basis": "sto-3g"}
    result = stoch.run({"system": system, "fciqmc": {"accuracy": 2e-4}, "scan": {"r": lengths}})
    energy = result["energy"]
    assert (np.abs(energy.value - exact) < 3 * energy.error + 5e-7).all()
    assert (energy.error <= 1e-4).all()
