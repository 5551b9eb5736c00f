"""The templates, with stand-ins for srun and scontrol."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import twins

import stoch

TEMPLATES = Path(stoch.__file__).parents[1] / "slurm"
HUBBARD = 'system = {lattice = "chain", shape = 6, u = 4}\n'
STAND_INS = {
    "srun": 'shift; "$@"; exit ${SRUN_STATUS:-$?}',
    "scontrol": 'echo "$@" >>requests',
    "stoch": f'exec "{sys.executable}" -m stoch "$@"',
}
HELIUM = 'system = {atom = "He", basis = "6-31g"}\n'


def submit(folder, template, *arguments, env=None):
    """Launch the script again for as long as it asks for that, and count the launches."""
    (folder / "bin").mkdir(exist_ok=True)
    for name, text in STAND_INS.items():
        (folder / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / "bin" / name).chmod(0o755)
    env = {
        **os.environ, "PATH": f"{folder}/bin:{os.environ['PATH']}", "SLURM_JOB_ID": "7",
        "SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "0", **(env or {}),
    }  # fmt: skip
    for launch in range(1, 5):
        subprocess.run(["bash", TEMPLATES / template, *arguments], cwd=folder, env=env, check=False)
        if not (folder / "requests").exists():
            assert not list(folder.glob(".stoch-requeue*"))
            return launch
        assert (folder / "requests").read_text().startswith("requeue 7")
        (folder / "requests").unlink()
    raise AssertionError("the job requeues for ever")


def test_a_requeued_job_keeps_its_options_whatever_srun_returns(tmp_path):
    (tmp_path / "job.toml").write_text(HUBBARD + "fciqmc = {iterations = 20, walltime = 1e-9}")
    job = {"system": {"lattice": "chain", "shape": 6, "u": 4}, "fciqmc": {"iterations": 20}}
    whole = stoch.run(job)
    stoch.run(job | {"fciqmc": {"iterations": 30, "seed": 1}}, output=tmp_path / "other.h5")
    options = ("job.toml", "-o", "other.h5", "--overwrite")
    assert submit(tmp_path, "fciqmc.sbatch", *options, env={"SRUN_STATUS": "143"}) == 2
    assert twins.same_series(stoch.load(tmp_path / "other.h5"), whole)


@pytest.mark.parametrize(
    ("template", "arguments"),
    [("ccss.sbatch", []), ("array.sbatch", ["fciqmc.walkers", "100"])],
)
def test_a_job_with_no_goal_but_walltime_is_launched_once(tmp_path, template, arguments):
    (tmp_path / "job.toml").write_text(HUBBARD + "fciqmc = {walltime = 1e-9}")
    assert submit(tmp_path, template, "job.toml", *arguments) == 1
    assert not stoch.load(next(tmp_path.glob("job*.h5"))).complete


@pytest.mark.parametrize(
    ("table", "again"),
    [
        ("fciqmc = {}", False),
        ("fciqmc = {target_error = 1e-9}", True),
        ("vmc = {}", False),
        ("vmc = {samples = 1e9}", True),
        ("ccss = {}", False),
        ("ccss = {target_error = 1e-12}", True),
    ],
)
def test_only_a_run_with_a_goal_asks_for_another_launch(command, tmp_path, table, again):
    (tmp_path / "job.toml").write_text(HELIUM + table)
    hurry = f"{table.split()[0]}.walltime=1e-9"
    assert command("run", "job.toml", "--set", hurry, "--requeue-file", "again")[0] == 75
    assert (tmp_path / "again").exists() == again


@pytest.mark.parametrize(
    "system",
    [
        'lattice = "chain"\nshape = 14\nu = 4',
        'atom = "O 0 0 0; H 0 1.5 1.2; H 0 -1.5 1.2"\nbasis = "6-31g"',
    ],
    ids=["walkers", "sci"],
)
def test_accuracy_is_a_goal(command, tmp_path, system):
    """Both systems are too large to be solved in the first step, which no time limit stops."""
    (tmp_path / "job.toml").write_text(
        f"[system]\n{system}\n[fciqmc]\naccuracy = 1e-6\nwalltime = 1e-9"
    )
    assert command("run", "job.toml", "--requeue-file", "again")[0] == 75
    assert (tmp_path / "again").exists()


def test_overwrite_replaces_another_batch_jobs_checkpoint(command, tmp_path, monkeypatch):
    (tmp_path / "job.toml").write_text(HUBBARD + "fciqmc = {walltime = 1e-9}")
    reached = []
    for number, options in [("1", []), ("2", []), ("3", ["--overwrite"]), ("3", ["--overwrite"])]:
        monkeypatch.setenv("SLURM_JOB_ID", number)
        assert command("run", "job.toml", "--requeue-file", "again", *options)[0] == 75
        reached.append(stoch.load(tmp_path / "job.h5").series["iteration"][-1])
    assert reached == [10, 20, 10, 20]


def test_check_and_analyse_work_in_an_interactive_step(shell):
    (shell.folder / "job.toml").write_text(HUBBARD + "[fci]")
    stoch.run(shell.folder / "job.toml", output=shell.folder / "done.h5")
    pty = {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}
    checked = shell.stoch("check", "job.toml", env=pty | {"SLURM_STEP_NUM_NODES": "2"})
    assert "4 of 8 ranks" in checked.stdout
    assert "energy" in shell.stoch("analyse", "done.h5", env=pty).stdout
    assert "srun --overlap" in shell.stoch("run", "job.toml", env=pty, status=2).stderr
    assert shell.stoch("check", "job.toml", ranks=2).stdout.count("2 of 2 ranks") == 1
