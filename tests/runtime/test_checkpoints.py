import errno
import fcntl
import os
import shutil
import signal
import time

import numpy as np
import pytest
import twins
import warm_ranks

import stoch
from stoch.runtime import seals, store

HUBBARD = {"lattice": "square", "shape": [2, 4], "u": 4}
JOB = """
system = {lattice = "square", shape = [2, 4], u = 4}
fciqmc = {walkers = 4000, iterations = %d, checkpoint_interval = 0.05, adaptive_shift = 0.3}
"""
HELIUM = {"system": {"atom": "He", "basis": "cc-pVDZ"}, "jastrow": {"preset": "sm7", "grid": 0}}


def wait_for_progress(is_running, path, beyond):
    """Until a checkpoint past this iteration has been committed."""
    while is_running():
        if path.exists():
            with store.reading(path, "checkpoint", 99) as file:
                if "iteration" in file and file["iteration"][()] > beyond:
                    return
        time.sleep(0.02)
    raise AssertionError("the run ended by itself")


def test_twenty_kills_change_nothing(shell):
    (shell.folder / "job.toml").write_text(JOB % 10)
    stoch.run(shell.folder / "job.toml")  # the ranks inherit its kernels
    (shell.folder / "job.toml").write_text(JOB % 10**7)
    rng = np.random.default_rng(0)
    state = shell.folder / "job.checkpoint/state.h5"
    reached = -1
    for kill in range(20):
        ranks, arguments = 1 + kill % 3, ["run", "job.toml", *["--resume"] * (kill > 0)]
        with warm_ranks.started(shell.warm(ranks), *arguments) as forks:
            wait_for_progress(forks[0].is_alive, state, reached)
            time.sleep(rng.uniform(0, 0.15))
        assert any(state.parent.glob(f"shard-*-{ranks - 1}.h5"))
        with store.reading(state, "checkpoint", 99) as file:
            reached = file["iteration"][()]
        if (shell.folder / "job.h5").exists():
            assert not stoch.load(shell.folder / "job.h5").complete
    (shell.folder / "job.toml").write_text(JOB % (reached + 700))
    shell.stoch("run", "job.toml", "--resume", ranks=2)
    assert twins.same_series(
        stoch.load(shell.folder / "job.h5"), stoch.run(shell.folder / "job.toml")
    )


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGTERM, 1), (signal.SIGINT, 1), (signal.SIGUSR1, 2)]
)
def test_a_signal_stops_with_a_checkpoint(shell, command, number, ranks):
    (shell.folder / "job.toml").write_text(JOB % 10**7)
    process = shell.start("-m", "stoch", "run", "job.toml", ranks=ranks)
    wait_for_progress(lambda: process.poll() is None, shell.folder / "job.checkpoint/state.h5", 20)
    assert "not complete" in command("analyse", "job.h5")[1]
    process.send_signal(number)
    assert "--resume" in shell.finish(process, 75).stdout
    last = stoch.load(shell.folder / "job.h5").series["iteration"][-1]
    with store.reading(shell.folder / "job.checkpoint/state.h5", "checkpoint", 99) as file:
        assert file["iteration"][()] // 10 == last // 10  # a slow run stops within a row


def test_walltime_gives_status_75(command, tmp_path):
    (tmp_path / "job.toml").write_text(JOB % 10**7)
    assert command("run", "job.toml", "--set", "fciqmc.walltime=0.5")[0] == 75
    assert not stoch.load(tmp_path / "job.h5").complete


def test_extending_needs_no_scf_and_no_quadrature(tmp_path, monkeypatch):
    job = {"system": {"atom": "Li", "basis": "cc-pVDZ"}, "jastrow": {"preset": "sm7", "grid": 0}}
    whole = stoch.run(job | {"fciqmc": {"iterations": 900}})
    first = stoch.run(job | {"fciqmc": {"iterations": 333}}, output=tmp_path / "li.h5")
    monkeypatch.setattr("stoch.systems.orbitals.hartree_fock.solve", None)
    monkeypatch.setattr("stoch.integrals.quadrature.transcorrelate.transcorrelate", None)
    longer = stoch.run(
        job | {"fciqmc": {"iterations": 900}}, output=tmp_path / "li.h5", resume=True
    )
    assert twins.same_series(whole, longer)
    assert longer.results == whole.results
    np.testing.assert_array_equal(
        longer.details["orbitals/coefficients"], first.details["orbitals/coefficients"]
    )


def test_raising_the_walker_count_starts_the_average_afresh(tmp_path):
    stoch.run(
        {"system": HUBBARD, "fciqmc": {"walkers": 1000, "iterations": 1000}},
        output=tmp_path / "a.h5",
    )
    result = stoch.run(
        {"system": HUBBARD, "fciqmc": {"walkers": 5000, "iterations": 3000}},
        output=tmp_path / "a.h5",
        resume=True,
    )
    used = result.series["iteration"] > result.details["skipped"]
    assert result.details["skipped"] > 1000
    assert result.series["walkers"][used].mean() == pytest.approx(5000, rel=0.02)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"system": {"atom": "He", "basis": "6-31g"}},
            "system.basis was 'cc-pVDZ' and is now '6-31g'",
        ),
        ({"jastrow": {"preset": "sm17", "grid": 0}}, "jastrow.preset was 'sm7' and is now 'sm17'"),
        ({"fciqmc": {"iterations": 20, "seed": 1}}, "fciqmc.seed was 0"),
        ({"jastrow": None}, r"the use of \[jastrow\]"),
    ],
)
def test_resuming_another_job_names_the_difference(tmp_path, change, words):
    job = HELIUM | {"fciqmc": {"iterations": 20}}
    output = tmp_path / "he.h5"
    stoch.run(job, output=output)
    before = output.read_bytes()
    with pytest.raises(stoch.InputError, match=words):
        stoch.run(
            {name: table for name, table in (job | change).items() if table},
            output=output,
            resume=True,
        )
    assert output.read_bytes() == before


def test_resuming_without_a_whole_checkpoint(tmp_path):
    job = {"system": HUBBARD, "fciqmc": {"iterations": 20}}
    output = tmp_path / "a.h5"
    with pytest.raises(stoch.InputError, match="there is no checkpoint"):
        stoch.run(job, output=output, resume=True)
    stoch.run(job, output=output)
    next((tmp_path / "a.checkpoint").glob("shard-*")).write_bytes(b"cut short")
    with pytest.raises(stoch.InputError, match="shard"):
        stoch.run(job, output=output, resume=True)


def test_damage_to_any_file_or_one_of_another_run_is_refused_by_name(shell, command):
    for name, length in (("a", 1.6), ("b", 1.9)):
        (shell.folder / f"{name}.toml").write_text(
            f'system = {{atom = "Li 0 0 0; H 0 0 {length}", basis = "6-31g"}}\n'
            "fciqmc = {iterations = 30}"
        )
    assert command("run", "b.toml")[0] == 0
    shell.stoch("run", "a.toml", ranks=2)
    files = sorted((shell.folder / "a.checkpoint").iterdir())
    assert len(files) == 6
    result = (shell.folder / "a.h5").read_bytes()
    for path in files:
        whole = path.read_bytes()
        middle, (other,) = len(whole) // 2, shell.folder.glob(f"b.checkpoint/{path.name[:7]}*")
        for damaged in (
            whole[:middle] + bytes(4096) + whole[middle + 4096 :],
            whole[:-1] + bytes([whole[-1] ^ 1]),
            bytes(seals.BLOCK) + whole[seals.BLOCK :],
            whole[:middle],
            other.read_bytes(),
        ):
            if damaged != whole:
                path.write_bytes(damaged)
                status, _, error = command("run", "a.toml", "--resume")
                assert status == 2 and (path.name in error or "system.atom was" in error)
        path.write_bytes(whole)
    assert (shell.folder / "a.h5").read_bytes() == result
    assert command("run", "a.toml", "--resume")[0] == 0


@pytest.mark.parametrize("victim", ["shard", "state", "a.h5"])
def test_a_full_disk_leaves_the_last_checkpoint(tmp_path, monkeypatch, victim):
    def job(iterations):
        return {"system": HUBBARD, "fciqmc": {"walkers": 500, "iterations": iterations}}

    def full(descriptor):
        if victim in os.readlink(f"/proc/self/fd/{descriptor}").rpartition("/")[2]:
            raise OSError(errno.ENOSPC, "")

    stoch.run(job(100), output=tmp_path / "a.h5")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(stoch.MethodError, match="No space left"):
            stoch.run(job(200), output=tmp_path / "a.h5", resume=True)
    assert len(stoch.load(tmp_path / "a.h5").series["shift"]) >= 10
    assert twins.same_series(
        stoch.run(job(300), output=tmp_path / "a.h5", resume=True), stoch.run(job(300))
    )
    assert not list(tmp_path.rglob("*.draft"))


def test_files_need_no_locks(tmp_path):
    job = {"system": HUBBARD, "fciqmc": {"iterations": 20}}
    output = tmp_path / "a.h5"
    stoch.run(job, output=output)
    with open(output) as result, open(tmp_path / "a.checkpoint/state.h5") as state:
        for held in (result, state):
            fcntl.flock(held, fcntl.LOCK_EX)
        assert stoch.load(output).complete
        assert stoch.run(job, output=output, resume=True).complete


def test_version_1_files_still_open(tmp_path):
    shutil.copytree(twins.DATA / "version_1", tmp_path, dirs_exist_ok=True)
    stored = stoch.load(tmp_path / "li.h5")
    assert stored["energy"].value == pytest.approx(-7.362776786755366, abs=1e-12)
    assert stored.job["jastrow"]["preset"] == "sm17"
    job = {
        name: {k: v for k, v in table.items() if v is not None}
        for name, table in stored.job.items()
    }
    job["fciqmc"]["iterations"] = 4000
    resumed = stoch.run(job, output=tmp_path / "li.h5", resume=True)
    np.testing.assert_allclose(
        resumed.series["shift"][: len(stored.series["shift"])], stored.series["shift"]
    )
    exact = stoch.run({"system": {"hamiltonian": tmp_path / "li_hamiltonian.h5"}, "fci": {}})[
        "energy"
    ]
    assert resumed["energy"].value == pytest.approx(exact.value, abs=2e-5)


@pytest.mark.parametrize(
    ("name", "key", "more"),
    [("ccss", "samples", 8192), ("vmc", "samples", 4096), ("cps", "final_samples", 2048)],
)
def test_version_1_checkpoints_of_other_methods_resume(tmp_path, name, key, more):
    shutil.copytree(twins.DATA / "version_1", tmp_path, dirs_exist_ok=True)
    stored = stoch.load(tmp_path / f"{name}.h5")
    stored.job[name][key] = more
    resumed = stoch.run(stored.job, output=tmp_path / f"{name}.h5", resume=True)
    before, after = (next(iter(result.results.values())) for result in (stored, resumed))
    assert resumed.details["samples"] >= more
    assert np.all(np.abs(after.value - before.value) < 4 * before.error)
