import contextlib
import csv
import json
import os
import pty
import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
from matplotlib.image import imread

import stoch
from stoch.workflow.outputs import ResultFile

JOB = 'system = {atom = "Be", basis = "6-31g"}\nfciqmc = {walkers = 500, iterations = 6000}\n'


@pytest.fixture
def job(tmp_path):
    (tmp_path / "job.toml").write_text(JOB)


def test_the_result_reads_with_plain_h5py(job, command):
    status, out, _ = command("run", "job.toml")
    assert status == 0
    assert "initiator approximation was on" in out
    assert "\x1b" not in out
    report = json.loads(command("analyse", "job.h5", "--json")[1])
    assert list(report) == ["method", "complete", "warnings", "results"]
    assert report["results"]["reference_energy"]["error"] is None
    with h5py.File("job.h5") as file:
        assert (file.attrs["format_version"], file.attrs["seed"], file.attrs["ranks"]) == (1, 0, 1)
        assert json.loads(file["job"][()])["fciqmc"]["initiator"] == 3
        energy = {name: file[f"results/energy/{name}"][()] for name in ("value", "error")}
        assert report["results"]["energy"] == {**energy, "unit": "Eh"}
        for name in ("iteration", "walkers", "shift", "numerator", "denominator", "seconds"):
            assert file["series"][name].shape == (600,)


def test_nothing_is_overwritten_unasked(job, command, tmp_path):
    command("run", "job.toml")
    before = (tmp_path / "job.h5").read_bytes()
    assert "job.h5 exists" in command("run", "job.toml")[2]
    assert command("analyse", "job.h5", "--csv", "job.h5")[0] == 2
    assert command("run", "job.toml", "-o", "job.toml", "--overwrite")[0] == 2
    assert "no folder" in command("run", "job.toml", "-o", "absent/out.h5")[2]
    assert (tmp_path / "job.h5").read_bytes() == before
    (tmp_path / "job.h5").unlink()
    assert "holds a checkpoint" in command("run", "job.toml")[2]
    assert command("run", "job.toml", "--overwrite")[0] == 0


def test_a_name_taken_during_the_run_is_left_alone(tmp_path):
    file = ResultFile(tmp_path / "a.h5", may_replace=False)
    (tmp_path / "a.h5").write_text("theirs")
    file.write(stoch.run({"system": {"atom": "He", "basis": "sto-3g"}, "fci": {}}))
    assert (tmp_path / "a.h5").read_text() == "theirs"
    assert stoch.load(tmp_path / "a-1.h5").method == "fci"


def test_analysis_of_several_runs(job, command, tmp_path):
    for name, change in (("=a", "seed=1"), ("b", "seed=2"), ("c", "walkers=1000")):
        command("run", "job.toml", "-o", f"{name}.h5", "--set", f"fciqmc.{change}")
    a, b = (stoch.load(f"{name}.h5")["energy"] for name in ("=a", "b"))
    merged = json.loads(command("analyse", "=a.h5", "b.h5", "--merge", "--json")[1])["results"][
        "energy"
    ]
    assert min(a.value, b.value) < merged["value"] < max(a.value, b.value)
    assert merged["error"] == pytest.approx(np.hypot(a.error, b.error) / 2, rel=0.15)
    assert "differ in fciqmc.walkers" in command("analyse", "b.h5", "c.h5", "--merge")[2]
    os.link("b.h5", "again.h5")
    assert "both have the seed" in command("analyse", "b.h5", "again.h5", "--merge")[2]
    assert (
        "above the last"
        in command("analyse", "=a.h5", "c.h5", "--csv", "t.csv", "--plot", "scan.png")[1]
    )
    with open("t.csv") as file:
        first = next(csv.DictReader(file))
    assert (first["file"], float(first["value"])) == ("'=a.h5", a.value)
    assert "reweighted_energy_10 " in command("analyse", "b.h5", "--reweight", "--plot", "b.png")[1]
    assert all(imread(name).std() > 0.02 for name in ("scan.png", "b.png"))
    late = json.loads(command("analyse", "b.h5", "--skip", 5950, "--json")[1])
    assert late["results"]["energy"]["error"] is None
    assert "too short" in late["warnings"][0]


def test_runs_with_different_jastrow_factors_are_not_merged(command):
    for seed in (1, 2):
        jastrow = {"optimise": True, "samples": 1, "seed": seed}
        job = {"system": {"atom": "He", "basis": "sto-3g"}, "jastrow": jastrow}
        stoch.run(job | {"vmc": {"samples": 1, "seed": seed}}, output=f"{seed}.h5")
    assert "differ in jastrow.seed" in command("analyse", "1.h5", "2.h5", "--merge")[2]


def test_analyse_refuses_what_it_cannot_read(job, command):
    command("run", "job.toml")
    for arguments in (
        ["absent.h5"],
        ["job.toml"],
        ["job.checkpoint/state.h5"],
        ["job.h5", "--skip", 10**6],
        ["job.h5", "--plot", "a.xyz"],
    ):
        status, _, err = command("analyse", *arguments)
        assert (status, err.count("\n")) == (2, 1)
    with h5py.File("job.h5", "r+") as file:
        file.attrs["format_version"] = 99
    assert "newer release" in command("analyse", "job.h5")[2]


def test_check_predicts_less_per_rank_on_more_ranks(job, command):
    big = (
        "check",
        "job.toml",
        "--set",
        "system.atom=Ar",
        "--set",
        "system.basis=cc-pVTZ",
        "--set",
        "fciqmc.walkers=1e9",
    )
    assert "Warning: this machine" in command(*big)[1]
    assert "with 4 of 4000 ranks" in (out := command(*big, "--ranks", 4000, "--nodes", 1000)[1])
    assert "Warning" not in out


@pytest.mark.parametrize("launcher", [{}, {"OMPI_COMM_WORLD_SIZE": "1"}])
def test_a_terminal_shows_progress_but_a_launchers_false_one_gets_plain_lines(
    job, tmp_path, launcher
):
    ours, theirs = pty.openpty()
    arguments = [
        sys.executable,
        "-m",
        "stoch",
        "run",
        "job.toml",
        "--set",
        "fciqmc.iterations=30000",
    ]
    process = subprocess.Popen(
        arguments,
        cwd=tmp_path,
        stdout=theirs,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "120"} | launcher,
    )
    os.close(theirs)
    shown = b""
    with contextlib.suppress(OSError):
        while chunk := os.read(ours, 1 << 16):
            shown += chunk
    assert process.wait() == 0
    shown = shown.removesuffix(b"\x1b[0m")  # colorama's at exit, which numba loads if it is there
    assert (b"\x1b" in shown) != bool(launcher)
    assert launcher or re.search(rb"energy -14\.6\d+ \+- [\d.]+, \d:\d\d:\d\d left", shown)
