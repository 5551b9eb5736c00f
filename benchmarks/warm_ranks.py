"""Real MPI ranks that start at once, for the tests and benchmarks that launch a job many times.

Most of a short launch goes into imports and loading kernels. So the launcher starts only
placeholders, and each rank is a fork of this process that joins MPI with its placeholder's
environment. Run the job in this process first, so that there is something to inherit.
"""

import gc
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from stoch.app.cli import main

LOG = "ranks.log"  # all that the ranks print, in their folder
_PLACEHOLDER = "env -0 >.$$ && mv .$$ $$.env; while [ -e $$.env ]; do sleep 0.1; done"


class Launcher(NamedTuple):
    command: Sequence[str]  # mpiexec and its options; none for one process without MPI
    ranks: int
    folder: Path
    environment: Mapping[str, str] = {}


def _rank(environment: Path, folder: Path, arguments: Sequence[str]) -> None:
    entries = environment.read_text().split("\0")
    os.environ.update(dict(entry.split("=", 1) for entry in entries if entry))
    os.environ["OMP_NUM_THREADS"] = "1"  # OpenMP's threads do not survive a fork
    threadpool_limits(1)
    os.chdir(folder)
    with open(LOG, "a") as log, redirect_stdout(log), redirect_stderr(log):
        status = main(arguments)
    if mpi := sys.modules.get("mpi4py.MPI"):
        mpi.Finalize()
    sys.exit(status)


@contextmanager
def started(launcher: Launcher, *arguments: str) -> Iterator[Sequence[BaseProcess]]:
    """The ranks of `stoch ARGUMENTS`. Those still running when the block ends get SIGKILL."""
    command = list(launcher.command)
    if command and "openmpi" not in Path(command[0]).name:
        command.insert(1, "-pmi-port")  # a fork cannot inherit a descriptor from MPICH's mpiexec
    (launcher.folder / LOG).write_text("")
    with tempfile.TemporaryDirectory() as scratch:
        parent = subprocess.Popen(
            [*command, "sh", "-c", _PLACEHOLDER], cwd=scratch,
            env={**os.environ, **launcher.environment}, stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
        )  # fmt: skip
        while len(found := list(Path(scratch).glob("*.env"))) < launcher.ranks:
            if parent.poll() is not None:
                raise RuntimeError(f"{command} failed")
            time.sleep(0.01)
        gc.collect()  # or a fork would, and remove the temporary files of this process
        fork = multiprocessing.get_context("fork").Process
        ranks = [fork(target=_rank, args=(path, launcher.folder, arguments)) for path in found]
        for rank in ranks:
            rank.start()
        try:
            yield ranks
        finally:
            for rank in ranks:
                rank.kill()
            for rank, path in zip(ranks, found, strict=True):
                rank.join()
                path.unlink()
            parent.wait(60)


def run(launcher: Launcher, *arguments: str) -> str:
    """To its successful end. It gives all that the ranks printed."""
    with started(launcher, *arguments) as ranks:
        deadline = time.monotonic() + 400
        for rank in ranks:
            rank.join(max(deadline - time.monotonic(), 0))
    printed = (launcher.folder / LOG).read_text()
    if any(rank.exitcode for rank in ranks):
        raise RuntimeError(f"the run failed:\n{printed}")
    return printed
