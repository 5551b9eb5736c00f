"""One launch at a time on an output."""

import gc
import json
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from threading import Barrier

import pytest
import warm_ranks

import stoch
from stoch.runtime import claims, holder, store
from stoch.workflow import pipeline

JOB = 'system = {lattice = "chain", shape = 6, u = %d}\nfciqmc = {iterations = %d}\n'
STUDY = 'system = {lattice = "chain", shape = 2}\nfci = {}\nscan.system.u = [1, 2]'


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    for name, seconds in {"_BEAT": 0.02, "_SILENCE": 2, "_LEAST_WATCH": 0.5, "_DYING": 0.1}.items():
        monkeypatch.setattr(claims, name, seconds)


def elsewhere(work):
    """As another launch: a thread has claims of its own."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.h5")}


@contextmanager
def running(shell, ranks=1):
    """The ranks of an endless job that has a checkpoint. They are killed at the end."""
    (shell.folder / "job.toml").write_text(JOB % (4, 20))
    (shell.folder / "other.toml").write_text(JOB % (8, 20))
    stoch.run(shell.folder / "job.toml")  # they inherit its kernels
    gc.collect()  # or they would remove the temporary files of earlier tests
    endless = "--set=fciqmc.iterations=1e9", "--set=fciqmc.checkpoint_interval=0.05"
    with warm_ranks.started(shell.warm(ranks), "run", "job.toml", *endless) as forks:
        while not (shell.folder / "job.h5").exists():
            assert forks[0].is_alive()
            time.sleep(0.01)
        yield forks


@pytest.mark.parametrize(("ranks", "host"), [(2, None), (1, "another")])
def test_a_second_launch_is_refused_until_the_first_is_killed(
    shell, command, monkeypatch, ranks, host
):
    with running(shell, ranks):
        if host:
            monkeypatch.setattr(holder.platform, "node", lambda: host)
        (shell.folder / "link").symlink_to(".")
        for options in (["--overwrite"], ["--resume"], [], ["--requeue-file=again"]):
            status, _, error = command("run", "other.toml", "-o", "job.h5", *options)
            assert status == 2 and "job.h5 is in use by another launch (process" in error
        for name in ("job", "link/job.h5"):  # the first has the same checkpoint folder
            with pytest.raises(stoch.InputError, match="in use"):
                stoch.run("other.toml", output=name, overwrite=True)
    assert command("run", "job.toml", "--resume")[0] == 0
    assert stoch.load("job.h5").job["system"]["u"] == 4
    assert not list(shell.folder.glob(".*.claim"))


def test_a_launch_that_was_taken_for_dead_wakes_and_writes_nothing(shell, command, monkeypatch):
    with running(shell) as (first,):
        os.kill(first.pid, signal.SIGSTOP)
        arguments = "run", "other.toml", "-o", "job.h5", "--overwrite"
        assert command(*arguments)[0] == 2  # its own host can see that it lives
        monkeypatch.setattr(holder.platform, "node", lambda: "another")
        assert command(*arguments)[0] == 0
        before = contents(shell.folder)
        os.kill(first.pid, signal.SIGCONT)
        first.join(60)
        assert first.exitcode == 1
    assert "lost its claim" in (shell.folder / warm_ranks.LOG).read_text()
    assert contents(shell.folder) == before


def test_a_draft_that_was_begun_before_the_loss_harms_nothing(tmp_path):
    path = tmp_path / "a"

    def take_over():
        next(tmp_path.glob(".a.claim/*")).unlink()
        with claims.holding([path]), store.replacing(path) as draft:
            draft.write_text("second")

    with (
        pytest.raises(claims.Lost),
        claims.holding([path]),
        store.replacing(path) as draft,
        open(draft, "w") as file,
    ):
        elsewhere(take_over)
        file.write("first")
    assert path.read_text() == "second"


@pytest.mark.parametrize(
    ("record", "waits"),
    [
        ({"birth": "0"}, False),  # its number has gone to another process
        ({"host": "another", "job": "7", "restarts": 0}, False),
        ({"host": "another", "job": "7", "restarts": 1}, True),
        ({"table": "of another boot or container"}, True),
        ({"file": "the original of this copy"}, True),
        ({"process": "spoilt"}, True),
    ],
)
def test_a_dead_launchs_claim_is_taken(tmp_path, monkeypatch, record, waits):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    (file := tmp_path / ".a.claim/dead").parent.mkdir()
    file.write_text(json.dumps(vars(holder.Holder.this_process(file)) | record))
    os.utime(file, (0, 0))
    said = []
    with claims.holding([tmp_path / "a"], said.append):
        assert not file.exists()
    assert bool(said) == waits and not list(tmp_path.iterdir())


def test_of_many_that_start_at_once_exactly_one_wins(tmp_path):
    start, end = Barrier(8), Barrier(8)

    def launch(_):
        start.wait()
        with suppress(stoch.InputError), claims.holding([tmp_path / "a"]):
            end.wait()
            claims.confirm()
            return 1
        end.wait()
        return 0

    for _ in range(5):
        (file := tmp_path / ".a.claim/dead").parent.mkdir()
        file.write_text(json.dumps(vars(holder.Holder.this_process(file)) | {"birth": "0"}))
        with ThreadPoolExecutor(8) as pool:
            assert sum(pool.map(launch, range(8))) == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("first", "second", "status"),
    [
        ("", "--overwrite", 2),
        ("", "--resume", 2),
        ("", "--point=1", 2),
        ("--point=0", "--overwrite", 2),
        ("--point=0", "--resume", 2),
        ("--point=0", "--point=0", 2),
        ("--point=0", "--point=1", 0),
    ],
)
def test_only_different_points_of_a_study_run_at_once(
    command, tmp_path, monkeypatch, first, second, status
):
    (tmp_path / "a.toml").write_text(STUDY)
    solve, seen = pipeline.solve, []

    def meanwhile(*arguments):
        monkeypatch.setattr(pipeline, "solve", solve)
        seen.extend(elsewhere(lambda: command("run", "a.toml", second)))
        return solve(*arguments)

    monkeypatch.setattr(pipeline, "solve", meanwhile)
    assert command("run", "a.toml", *first.split())[0] == 0
    assert seen[0] == status and ("in use" in seen[2]) == bool(status)


def test_a_file_that_the_job_asks_for_is_claimed_too(tmp_path):
    job = {"system": {"atom": "He", "basis": "sto-3g"}, "export": {"fcidump": tmp_path / "dump"}}
    with claims.holding([tmp_path / "dump"]), pytest.raises(stoch.InputError, match="dump is in"):
        elsewhere(lambda: stoch.run(job))
