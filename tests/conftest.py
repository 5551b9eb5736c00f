import os
import shutil
import subprocess
import sys
from pathlib import Path

# Tests run side by side, each with one thread.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=150, database=None,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Tag as `quick` each test whose name starts with a line of quick.txt."""
    starts = tuple(
        f"tests/{line}" for line in Path(__file__).with_name("quick.txt").read_text().split()
    )
    for item in items:
        if item.nodeid.startswith(starts):
            item.add_marker("quick")
    if config.args == config.getini("testpaths"):  # all were collected
        for start in starts:
            assert any(item.nodeid.startswith(start) for item in items), f"quick.txt: no {start}"


# Debian's, named in full because the mpich wheel comes first on every path.
OPEN_MPI = shutil.which("mpirun.openmpi")


def launcher(ranks, open_mpi):
    if open_mpi and ranks > 1:
        library = next(Path("/usr/lib").glob("*/libmpi.so.40"))
        options = ["--allow-run-as-root", "--oversubscribe", "-x", f"MPI4PY_LIBMPI={library}"]
        return [OPEN_MPI, *options, "-n", str(ranks)]
    beside = Path(sys.executable).with_name("mpiexec")
    return [str(beside if beside.exists() else "mpiexec"), "-n", str(ranks)] if ranks > 1 else []


class Shell:
    """Real processes, in a scratch folder."""

    def __init__(self, folder):
        self.folder = folder
        self.open_mpi = os.environ.get("STOCH_TEST_MPI") == "openmpi"

    def warm(self, ranks, env=None):
        """For `warm_ranks`."""
        from warm_ranks import Launcher

        return Launcher(launcher(ranks, self.open_mpi), ranks, self.folder, env or {})

    def start(self, *arguments, ranks=1, env=None):
        return subprocess.Popen(
            [*launcher(ranks, self.open_mpi), sys.executable, *map(str, arguments)],
            cwd=self.folder, env=os.environ | (env or {}), text=True, stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True,
        )  # fmt: skip

    def finish(self, process, status=0):
        try:
            out, err = process.communicate(timeout=400)
        except subprocess.TimeoutExpired:
            process.kill()
            raise
        assert status is None or process.returncode == status, out + err
        return subprocess.CompletedProcess(process.args, process.returncode, out, err)

    def python(self, *arguments, status=0, **options):
        return self.finish(self.start(*arguments, **options), status)

    def stoch(self, *arguments, **options):
        return self.python("-m", "stoch", *arguments, **options)


@pytest.fixture
def shell(tmp_path):
    return Shell(tmp_path)


@pytest.fixture(params=["mpich", "openmpi"])
def either_shell(shell, request):
    """The test runs once under each library."""
    shell.open_mpi = request.param == "openmpi"
    if shell.open_mpi and OPEN_MPI is None:
        pytest.skip("it needs Debian's openmpi-bin")
    return shell


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """The command line in this process, which is quicker: gives status, stdout and stderr."""
    from stoch.app.cli import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return (status, *capsys.readouterr())

    return call
