"""A study's points on groups of ranks, against the same study on one rank."""

import pytest
import warm_ranks
from common import differences

import stoch
from stoch.runtime import limits
from stoch.solvers.sci import budget

STUDIES = {
    "the SCF of the last point": """
        system = {atom = "C 0 0 0; O 0 0 {r}", basis = "sto-3g", frozen = 4}
        fci = {}
        scan.r = [1.5, 1.9, 2.3, 2.7, 1.9]""",
    "the irrep of the first point": """
        system = {atom = "H 0 0.5 0; H 0 -0.5 0; H 0 0 {z}", basis = "sto-3g"}
        fciqmc = {walkers = 100, iterations = 200}
        atomisation = {}
        scan.z = [1.1, 0.7, 0.6]""",
}
CHAINS = 'system = {lattice = "chain", shape = 4}\nscan.system.u = [1, 2, 3]\n'


@pytest.fixture
def on_three_ranks(command, shell, tmp_path):
    """Gives the log, once the result has been compared with that of one rank."""

    def run(text, *options):
        (tmp_path / "a.toml").write_text(text)
        assert command("run", "a.toml", "-o", "alone.h5")[0] == 0
        log = warm_ranks.run(
            shell.warm(3, {"MPIR_CVAR_NUM_CLIQUES": "1"}), "run", "a.toml", *options
        )
        assert not differences(*(stoch.load(tmp_path / name) for name in ("alone.h5", "a.h5")))
        return log

    return run


@pytest.mark.parametrize("carried", STUDIES)
def test_points_side_by_side_have_the_bits_of_points_in_turn(carried, on_three_ranks, monkeypatch):
    monkeypatch.setattr("stoch.systems.orbitals.hartree_fock._search", lambda first: first)
    log = on_three_ranks(STUDIES[carried])
    assert "r = 2.7 | [fci] on 1 rank" in log or "z = 0.7 | [fciqmc] on 2 ranks" in log


def test_points_that_one_rank_began_resume_side_by_side(command, on_three_ranks, tmp_path):
    (tmp_path / "a.toml").write_text(text := CHAINS + "fciqmc = {walkers = 100, iterations = 400}")
    for point in range(3):
        assert command("run", "a.toml", "--point", point, "--set=fciqmc.walltime=1e-9")[0] == 75
    assert "Solving system.u = 1; system.u = 2; system.u = 3" in on_three_ranks(text, "--resume")


def test_points_that_do_not_fit_side_by_side_take_turns(on_three_ranks, monkeypatch):
    monkeypatch.setattr(limits, "_of_cgroups", lambda: [500e6])
    log = on_three_ranks(CHAINS + "fci = {}")
    assert log.count("needs the memory of more ranks") == log.count("[fci] on 3 ranks") == 3


def test_a_point_that_outgrows_its_group_goes_on_with_more_ranks(command, shell, monkeypatch):
    def needed(count, *_):
        return 1e15 if count > 1500 and limits.share.get() < 1 else count

    monkeypatch.setattr(budget, "bytes_on_rank", needed)
    (shell.folder / "a.toml").write_text(
        'system = {atom = "N 0 0 0; N 0 0 {r}", basis = "6-31g", frozen = 2, irrep = "Ag", orbitals = "scf"}\n'
        "fciqmc.accuracy = 1e-3\nscan.r = [1.0, 1.1]"
    )
    assert command("run", "a.toml", "--point", 0, "--set=fciqmc.walltime=1e-9")[0] == 75
    log = warm_ranks.run(shell.warm(2, {"MPIR_CVAR_NUM_CLIQUES": "1"}), "run", "a.toml", "--resume")
    assert "needs the memory of more ranks" in log
    result = stoch.load(shell.folder / "a.h5")
    assert result.complete and (result["energy"].error <= 5e-4).all()


def test_check_counts_the_groups(command, tmp_path):
    (tmp_path / "a.toml").write_text(CHAINS + "fci = {}")
    out = command("check", "a.toml", "--ranks", 6)[1]
    assert "3 points side by side" in out and "idle" not in out
    assert "idle" in command("check", "a.toml", "--ranks", 12)[1]
