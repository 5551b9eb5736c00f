"""[scan] and [atomisation], against PySCF and an analytic curve."""

from types import SimpleNamespace

import numpy as np
import pandas
import pytest
from pyscf import fci, gto, mcscf, scf
from pyscf.tools import fcidump, molden

import stoch
from stoch.runtime.outcome import Quantity
from stoch.solvers.sci import budget
from stoch.workflow import job, methods, pipeline
from stoch.workflow.studies import diatomic, gathering, parts, running, sums
from stoch.workflow.studies.settings import names_a_file

H2 = {"atom": "H 0 0 -{r}; H 0 0 {R}", "basis": "6-31g"}
CURVE = """system = {atom = "H 0 0 0; H 0 0 {r}", basis = "6-31g"}
scan.r = [0.7, 0.9]
atomisation = {}
"""


def exact(atom, basis, spin=0, frozen=0):
    mf = scf.RHF(gto.M(atom=atom, basis=basis, spin=spin, verbose=0)).run()
    if frozen:
        return mcscf.CASCI(mf, mf.mol.nao - frozen, mf.mol.nelectron - 2 * frozen).kernel()[0]
    return fci.FCI(mf).kernel()[0]


@pytest.fixture
def solved(monkeypatch):
    """The geometries that were solved, as opposed to recalled."""
    seen, solve = [], pipeline.solve
    monkeypatch.setattr(
        pipeline, "solve", lambda job, *rest: seen.append(job.system.atom) or solve(job, *rest)
    )
    return seen


def test_a_curve_and_its_constants_agree_with_pyscf():
    halves = [0.41, 0.32, 0.35, 0.38, 0.45, 3.0]
    result = stoch.run({"system": H2, "fci": {}, "scan": {"r": np.array(halves)}})

    def energy(r):
        return exact(f"H 0 0 0; H 0 0 {r}", "6-31g")

    assert result["energy"].value == pytest.approx([energy(2 * r) for r in halves], abs=1e-8)
    length, step = result["bond_length"].value, 0.005
    left, bottom, right = (energy(length + n * step) for n in (-1, 0, 1))
    assert abs(right - left) < 2e-6
    curvature = (left + right - 2 * bottom) / (step / 0.529177) ** 2
    assert result["harmonic_frequency"].value == pytest.approx(
        219474.63 * np.sqrt(curvature / 918.576), abs=10
    )
    assert result["well_depth"].value == pytest.approx(energy(6) - bottom, abs=1e-5)


@pytest.mark.parametrize("r", [[1.9, 2.1, 2.6, 12.0], [1.8, 1.95, 2.1, 2.2, 2.4, 2.6, 12.0]])
def test_the_errors_of_the_constants_match_their_scatter_about_a_morse_curve(r):
    r, rng, noise = np.array(r), np.random.default_rng(0), 3e-4
    clean = 0.36 * (1 - np.exp(-1.4 * (r - 2.07))) ** 2
    true = {
        "bond_length": 2.07 * diatomic.ANGSTROM,
        "well_depth": 0.36,
        "harmonic_frequency": 1.4 * np.sqrt(2 * 0.36 / 12763) * diatomic.WAVENUMBERS,
    }
    scores = []
    for _ in range(60):
        curve = diatomic.Curve(r, clean + rng.normal(0, noise, len(r)), np.full(len(r), noise))
        found = diatomic.constants_of(curve, 12763, None).value
        scores.append([(found[name].value - x) / found[name].error for name, x in true.items()])
    spread = np.sqrt(np.mean(np.square(scores), axis=0))
    assert (spread < 1.3).all() and (spread > 0.5).all()


def test_lists_advance_together_and_ragged_results_are_padded(command, tmp_path):
    (tmp_path / "a.toml").write_text(
        '[system]\natom = "{x}"\n[fci]\n[scan]\nx = ["He", "Li"]\nsystem.basis = ["6-31g", "sto-3g"]'
    )
    assert "at x = Li, system.basis = sto-3g" in command("run", "a.toml")[1]
    result = stoch.load(tmp_path / "a.h5")
    assert result["energy"].value == pytest.approx([exact("He", "6-31g"), exact("Li", "sto-3g", 1)])
    assert command("analyse", "a.h5", "--plot", "a.png", "--csv", "a.csv", "--json")[0] == 0
    padded = [[1, np.nan], [np.nan, np.nan], [2, 3]]
    np.testing.assert_array_equal(gathering._stacked([[1], None, [2, 3]]), padded)


@pytest.mark.parametrize("frozen", [0, 1])
def test_an_atomisation_energy_agrees_with_pyscf(frozen):
    atom = "O 0 0 0; H 0 0.76 0.59; H 0.1 -0.8 0.6"
    system = {"atom": atom, "basis": "sto-3g", "frozen": frozen}
    result = stoch.run({"system": system, "fci": {}, "atomisation": {}})
    atoms = exact("O", "sto-3g", 2, frozen) + 2 * exact("H", "sto-3g", 1)
    assert result["atomisation_energy"].value == pytest.approx(
        atoms - exact(atom, "sto-3g", 0, frozen), abs=1e-7
    )


def test_an_atoms_error_counts_once_for_each_copy():
    system = {"atom": "He 0 0 0; He 0 0 9", "basis": "6-31g"}
    result = stoch.run({"system": system, "vmc": {"samples": 1, "chains": 128}, "atomisation": {}})
    errors = result["energy"].error, 2 * result.details["atoms/He/energy/error"]
    assert result["atomisation_energy"].error == pytest.approx(np.hypot(*errors))


def test_a_job_on_both_sides_of_a_sum_is_one_run():
    found = {
        name: stoch.Result({"energy": Quantity(value, error)})
        for name, value, error in [("ab", -5.0, 0.3), ("a", -1.0, 0.1), ("b", -2.0, 7.0)]
    }
    ab, a, b = (sums.NamedJob(name, name, None, f"species/{name}") for name in found)
    reaction = sums.Sum("change", "reaction", [(1, ab), (1, b), (-3, a), (-1, a), (-1, b)])
    change = sums.with_sums(found["ab"], [reaction], found)["change"]
    assert (change.value, change.error) == pytest.approx((-1.0, 0.5))
    del found["a"]
    assert not sums.with_sums(found["ab"], [reaction], found).complete


def test_a_scan_keeps_its_first_state_through_a_crossing(command, tmp_path):
    """The lowest doublet of H3 changes its irrep at the equilateral triangle."""
    (tmp_path / "a.toml").write_text(
        'system = {atom = "H 0 0.5 0; H 0 -0.5 0; H 0 0 {z}", basis = "sto-3g"}\n'
        "fci = {}\nscan.z = [1.1, 0.7]"
    )
    mf = scf.RHF(gto.M(atom="H 0 .5 0; H 0 -.5 0; H 0 0 .7", spin=1, verbose=0)).run()
    second = fci.FCI(mf).kernel(nroots=2)[0][1]
    assert "at z = 0.7: a lower state" in command("run", "a.toml")[1]
    for point in (1, 0):
        assert command("run", "a.toml", "-o", "b.h5", "--point", point)[0] == 0
    assert command("run", "a.toml", "-o", "b.h5", "--resume")[0] == 0
    for name in ("a.h5", "b.h5"):
        assert stoch.load(tmp_path / name)["energy"].value[1] == pytest.approx(second, abs=1e-8)


@pytest.mark.parametrize(
    ("atom", "spin", "r", "helps"),
    [("C 0 0 0; O 0 0 {r}", 0, [2.3, 2.7], True), ("N 0 0 0; H 0 0 {r}", 2, [3.0, 4.0], False)],
)
def test_a_point_takes_the_last_ones_scf_if_that_is_lower(atom, spin, r, helps, monkeypatch):
    monkeypatch.setattr("stoch.systems.orbitals.hartree_fock._search", lambda first: first)
    job = {"system": {"atom": atom, "basis": "sto-3g", "spin": spin}, "fci": {}}
    alone, following = (
        stoch.run(job | {"scan": {"r": points}})["scf_energy"].value[-1] for points in (r[1:], r)
    )
    assert following < alone - 0.1 if helps else following == alone


def test_resuming_solves_only_what_is_new_and_nothing_is_lost(command, tmp_path, solved):
    (tmp_path / "a.toml").write_text(CURVE + "fci = {}")
    assert "kcal/mol" in command("run", "a.toml")[1]
    assert len(solved) == 3
    assert command("run", "a.toml")[0] == 2
    assert "another job" in command("run", "a.toml", "--resume", "--set=system.basis=sto-3g")[2]
    assert command("run", "a.toml", "--resume", "--set=scan.r=[0.6, 0.7, 0.9]")[0] == 0
    assert solved[3:] == ["H 0 0 0; H 0 0 0.6"]
    assert len(stoch.load(tmp_path / "a.h5")["atomisation_energy"].value) == 3


def test_a_stopped_scan_resumes_on_two_ranks_to_the_same_bits(command, shell, tmp_path):
    (tmp_path / "a.toml").write_text(CURVE + "vmc = {samples = 12000, chains = 256}")
    assert command("run", "a.toml", "-o", "whole.h5")[0] == 0
    assert command("run", "a.toml", "--set=vmc.walltime=1e-3")[0] == 75
    assert np.isnan(stoch.load(tmp_path / "a.h5")["energy"].value[1])
    shell.stoch("run", "a.toml", "--resume", ranks=2)
    whole, resumed = (stoch.load(tmp_path / n)["atomisation_energy"] for n in ("whole.h5", "a.h5"))
    assert (whole.value == resumed.value).all() and (whole.error == resumed.error).all()


@pytest.mark.parametrize(
    "table", [{"fci": {}}, {"fciqmc": {"accuracy": 1e-3}}, {"fciqmc": {"walkers": 300}}]
)
def test_what_is_asked_of_the_molecule_is_not_asked_of_its_atoms(tmp_path, table):
    ((method, keys),), path = table.items(), tmp_path / "lih.molden"
    keys = keys | {"states": 2, "density_matrices": 1, "natural_orbitals": path}
    system = {"atom": "Li 0 0 0; H 0 0 1.6", "basis": "6-31g"}
    result = stoch.run({"system": system, method: keys, "atomisation": {}})
    mol, _, _, occupations, *_ = molden.load(str(path))
    assert mol.elements == ["Li", "H"] and occupations.sum() == pytest.approx(4, abs=1e-3)
    assert not any(name.startswith("atoms/Li/energies") for name in result.details)
    atoms = exact("Li", "6-31g", 1) + exact("H", "6-31g", 1)
    assert result["atoms_energy"].value == pytest.approx(atoms, abs=1e-5)


def test_an_atom_with_one_state_serves_a_molecule_with_several():
    system = {"atom": "He 0 0 0; H 0 0 1.5", "basis": "sto-3g"}
    jastrow = {"optimise": True, "state": 1, "samples": 5000, "grid": 0}
    study = job.read(
        {"system": system, "jastrow": jastrow, "fci": {"states": 2}, "atomisation": {}}
    )
    for atom in parts.plan_parts(study, None, 1)[1]:
        assert (atom.job.jastrow.state, atom.job.settings.states) == (0, 1)
        assert atom.job.jastrow.samples == 5000


@pytest.mark.parametrize(
    "paths",
    ['export.fcidump = "h2-{r}"', 'export = {}\nscan.export.fcidump = ["h2-0.7", "h2-0.9"]'],
)
def test_each_point_writes_its_own_file(command, tmp_path, solved, paths):
    (tmp_path / "a.toml").write_text(CURVE.replace("atomisation = {}", paths))
    assert command("run", "a.toml")[0] == 0
    (tmp_path / "h2-0.9").unlink()
    assert command("run", "a.toml", "--resume")[0] == 0
    assert solved[2:] == ["H 0 0 0; H 0 0 0.9"]
    for r in (0.7, 0.9):
        constant = fcidump.read(str(tmp_path / f"h2-{r}"), verbose=False)["ECORE"]
        assert constant == pytest.approx(diatomic.ANGSTROM / r)


def test_every_key_that_names_a_written_file_is_known():
    for name in methods.PACKAGES:
        for key, field in methods.named(name).settings.model_fields.items():
            assert names_a_file(f"{name}.{key}") == ("Path" in str(field.annotation))


def test_a_point_that_memory_stopped_goes_on_in_more(tmp_path, monkeypatch):
    system = {"atom": "N 0 0 0; N 0 0 {r}", "basis": "6-31g", "frozen": 2, "orbitals": "scf"}
    study = {"system": system, "fciqmc": {"accuracy": 1e-3}, "scan": {"r": [1.1]}}
    with monkeypatch.context() as patch:
        patch.setattr(budget, "bytes_on_rank", lambda count, *_: 1e15 if count > 1500 else count)
        short = stoch.run(study, output=tmp_path / "a.h5")
    assert short["energy"].error[0] > 5e-4
    resumed = stoch.run(study, output=tmp_path / "a.h5", resume=True)
    assert resumed["energy"].error[0] <= 5e-4


def test_a_scan_is_not_complete_while_a_point_has_only_its_earlier_goal(command, tmp_path):
    (tmp_path / "a.toml").write_text(
        'system = {lattice = "chain", shape = 4}\nscan.system.u = [1, 2]\nfciqmc.iterations = 10'
    )
    assert command("run", "a.toml")[0] == 0
    longer = "run", "a.toml", "--resume", "--set=fciqmc.iterations=20", "--set=fciqmc.walltime=1e-9"
    assert [command(*longer)[0] for _ in range(2)] == [75, 0]


def test_a_damaged_point_is_refused(command, tmp_path):
    (tmp_path / "a.toml").write_text(CURVE + "fci = {}")
    command("run", "a.toml")
    path = next(tmp_path.glob("a.checkpoint/point-*.h5"))
    energy = np.float64(stoch.load(path)["energy"].value).tobytes()
    path.write_bytes(path.read_bytes().replace(energy, bytes(8)))
    assert f"{path.name} is damaged" in command("run", "a.toml", "--resume")[2]
    path.unlink()
    assert command("run", "a.toml", "--resume")[0] == 0


def test_the_work_of_gathering_is_in_proportion_to_the_points(tmp_path, monkeypatch):
    """On a clock by which it takes a second to solve a point, or to gather one."""
    clock, solve, gathered = [0.0], pipeline.solve, gathering.gathered

    def taking(seconds, value):
        clock[0] += seconds
        return value

    monkeypatch.setattr(running, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(pipeline, "solve", lambda *given: taking(1, solve(*given)))
    monkeypatch.setattr(
        gathering, "gathered", lambda *given: taking(sum(map(bool, given[2])), gathered(*given))
    )
    system, scan = {"lattice": "chain", "shape": 2}, {"system.u": np.arange(40.0)}
    stoch.run({"system": system, "fci": {}, "scan": scan}, output=tmp_path / "a.h5")
    assert clock[0] < 3 * 40
    exact = (scan["system.u"] - np.hypot(scan["system.u"], 4)) / 2
    assert stoch.load(tmp_path / "a.h5")["energy"].value == pytest.approx(exact)


def test_a_table_has_the_scanned_values(command, tmp_path):
    (tmp_path / "a.toml").write_text(
        'system = {atom = "H 0 0 {value}; H 0 0 {r}", basis = "6-31g"}\nfciqmc.states = 2\n'
        'scan = {r = [0.7, 0.9], value = ["-0.1", 0], fciqmc.walkers = [100, 200]}'
    )
    command("run", "a.toml")
    assert '"r"' in command("analyse", "a.h5", "--csv", "a.csv", "--json")[1]
    rows = pandas.read_csv(tmp_path / "a.csv").query("name == 'energies'")
    assert rows["r"].tolist() == [0.7, 0.7, 0.9, 0.9]
    assert rows["walkers"].tolist() == [100, 100, 200, 200]
    assert rows["scan.value"].tolist() == ["'-0.1", "'-0.1", "0", "0"]
    assert rows["value"].iloc[2] == pytest.approx(exact("H 0 0 0; H 0 0 0.9", "6-31g"), abs=1e-6)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"scan": {}}, "is empty"),
        (
            {"scan": {"r": [1, 2]}, "fci": {"density_matrices": 1, "natural_orbitals": "no"}},
            "several points would write no; .* fci.natural_orbitals",
        ),
        ({"scan": {"r": 1.0}}, "should be a list"),
        ({"scan": {"r": [1], "q": [1]}}, "has no {q}"),
        ({"scan": {"system.charge": [0]}}, "no list for it"),
        ({"scan": {"r": [1, 2], "system.charge": [0]}}, "advance together"),
        ({"scan": {"r": [1], "vmc.seed": [0]}}, r"no table \[vmc\]"),
        ({"scan": {"r": [1, 0]}}, "r = 0: .*same position"),
        ({"scan": {"r": [1, "__import__('os')"]}}, "not a coordinate"),
        ({"scan": {"r": [1], "system.charge": [1]}, "atomisation": {}}, "neutral"),
        (
            {"system": {"atom": "Be", "basis": "6-31g", "active": [2, 2]}, "atomisation": {}},
            "share",
        ),
        ({"system": {"atom": "Ne", "basis": "6-31g", "frozen": 2}, "atomisation": {}}, "0 or 1"),
    ],
)
def test_a_bad_study_is_refused_before_any_point(tables, words, solved):
    with pytest.raises(stoch.InputError, match=words):
        stoch.run({"system": H2, "fci": {}} | tables)
    assert not solved
