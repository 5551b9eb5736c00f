"""Real launches, by MPICH's mpiexec and by Open MPI's mpirun."""

import os
import shutil

import pytest
import twins
import warm_ranks

import stoch
from stoch.runtime import jit_cache
from stoch.solvers.fciqmc import deterministic

BERYLLIUM = """
system = {atom = "Be", basis = "6-31g"}
jastrow = {preset = "sm17", grid = 0}
fciqmc = {walkers = 300, iterations = 900, seed = 5, adaptive_shift = 0.5}
"""
TWO_NODES = {"MPIR_CVAR_NUM_CLIQUES": "2"}


def test_one_two_and_three_ranks_give_the_same_bits(either_shell):
    shell = either_shell
    (shell.folder / "job.toml").write_text(BERYLLIUM)
    alone = stoch.run(shell.folder / "job.toml")
    assert alone.details["trial"] > 1
    launches = [(2, {}), (3, {})] if shell.open_mpi else [(1, {}), (2, {}), (3, {}), (3, TWO_NODES)]
    for n, (ranks, env) in enumerate(launches):
        out = warm_ranks.run(shell.warm(ranks, env), "run", "job.toml", "-o", f"{n}.h5")
        assert out.count("Reference energy") == 1
        result = stoch.load(shell.folder / f"{n}.h5")
        assert result.ranks == ranks
        assert twins.same_series(alone, result)
        assert alone.results == result.results


def test_a_deterministic_space_that_no_rank_knows_whole_gives_the_same_bits(either_shell):
    shell = either_shell
    (shell.folder / "job.toml").write_text(
        'system = {lattice = "square", shape = [2, 4], u = 4}\n'
        "fciqmc = {walkers = 6000, iterations = 900, initiator = 0, deterministic = 1500, trial = 900}"
    )
    alone = stoch.run(shell.folder / "job.toml")
    warm_ranks.run(shell.warm(3), "run", "job.toml")
    assert alone.details["trial"] > deterministic.FEWEST_KNOWN
    assert twins.same_series(alone, stoch.load(shell.folder / "job.h5"))


def test_bad_input_is_reported_once(shell):
    (shell.folder / "job.toml").write_text(BERYLLIUM.replace("6-31g", "6-31q"))
    done = shell.stoch("run", "job.toml", ranks=3, status=2)
    assert done.stderr.count("no basis") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("failing", ["== 1", "> 0"])
def test_an_error_on_some_ranks_stops_all_with_one_message(shell, failing):
    (shell.folder / "job.toml").write_text(
        'system = {lattice = "chain", shape = 6, u = 4}\n[fciqmc]'
    )
    program = f"""
import sys
from stoch.app.cli import main
from stoch.solvers.fciqmc.population import Population
step = Population.step
def faulty(self, iteration, *rest):
    if iteration == 25 and self.propagator.world.rank {failing}:
        raise MemoryError("a fault for the test")
    return step(self, iteration, *rest)
Population.step = faulty
sys.exit(main(["run", "job.toml"]))
"""
    done = shell.python("-c", program, ranks=3, status=None)
    assert done.returncode != 0
    assert done.stderr.count("a fault for the test") == 1


def test_a_launcher_that_does_not_match_the_library(shell):
    (shell.folder / "job.toml").write_text(BERYLLIUM)
    srun = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}
    assert "rank 0 of 1" in shell.stoch("run", "job.toml", env=srun, status=2).stderr
    assert shell.stoch("run", "job.toml", env=srun | {"SLURM_PROCID": "1"}, status=2).stderr == ""
    assert not (shell.folder / "job.h5").exists()


def test_one_process_needs_no_mpi_library(shell):
    (shell.folder / "job.toml").write_text('system = {lattice = "chain", shape = 4, u = 4}\n[fci]')
    missing = {"MPI4PY_LIBMPI": str(shell.folder / "absent.so")}
    assert "energy" in shell.stoch("run", "job.toml", env=missing).stdout
    done = shell.stoch("run", "job.toml", "--overwrite", env=missing, ranks=2, status=2)
    assert done.stderr.count("no MPI library") == 1


def test_python_gets_the_result_on_every_rank(either_shell):
    program = """
import stoch
result = stoch.run({"system": {"lattice": "chain", "shape": 2, "u": 3}, "fci": {}})
assert abs(result["energy"].value + 1) < 1e-9 and result.ranks == 2
print("agreed")
"""
    assert either_shell.python("-c", program, ranks=2).stdout.count("agreed") == 2


@pytest.mark.parametrize("chosen", ["", "3"])
def test_threads_are_shared_out_unless_the_user_set_them(shell, chosen):
    program = """
from threadpoolctl import threadpool_info
from stoch.runtime import launch
with launch.join(print) as world:
    import scipy.linalg
    print(f"{world.threads} {max(pool['num_threads'] for pool in threadpool_info())} ", end="")
"""
    env = {"OMP_NUM_THREADS": chosen, "OPENBLAS_NUM_THREADS": "", "MKL_NUM_THREADS": ""}
    env["MPIR_CVAR_NUM_CLIQUES"] = "1"  # both ranks on one node
    cores = len(os.sched_getaffinity(0))
    share = int(chosen or max(cores // 2, 1))
    assert (
        shell.python("-c", program, ranks=2, env=env).stdout.split()
        == [str(share), str(min(share, cores))] * 2
    )


@pytest.fixture
def copy_of_runtime(shell):
    """A package with one kernel, whose helper lives in another file."""
    package = shell.folder / "stoch"
    shutil.copytree(jit_cache._ROOT / "stoch/runtime", package / "runtime")
    (package / "__init__.py").touch()
    (package / "helper.py").write_text(
        "from stoch.runtime.jit import inline\n@inline\ndef part(): return 1\n"
    )
    (package / "user.py").write_text(
        "from stoch.helper import part\nfrom stoch.runtime.jit import kernel\n"
        "@kernel\ndef whole(): return part()\n"
        "print(f'{whole()}:{len(whole.stats.cache_hits)} ', end='')  # one write: ranks interleave\n"
    )

    def run(ranks=1, cache="cache"):
        env = {"NUMBA_CACHE_DIR": str(shell.folder / cache), "PYTHONDONTWRITEBYTECODE": "1"}
        return shell.python("-c", "import stoch.user", ranks=ranks, env=env).stdout.split()

    return run


def test_the_kernel_cache_has_no_race_and_is_never_stale(shell, copy_of_runtime):
    assert [word[0] for word in copy_of_runtime(ranks=8)] == ["1"] * 8
    assert copy_of_runtime() == ["1:1"]
    (stored,) = (shell.folder / "cache/stoch").iterdir()
    stored.write_bytes(stored.read_bytes()[:200])
    assert copy_of_runtime() == ["1:0"]
    helper = shell.folder / "stoch/helper.py"
    helper.write_text(helper.read_text().replace("1", "2"))
    assert copy_of_runtime() == ["2:0"]


def test_a_kernel_cache_that_cannot_be_written(shell, copy_of_runtime):
    (shell.folder / "blocked").touch()
    assert copy_of_runtime(ranks=2, cache="blocked") == ["1:0"] * 2
