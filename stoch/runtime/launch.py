"""Joining the launcher's ranks, and stopping all of them when one fails."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from stoch.runtime.errors import InputError
from stoch.runtime.threads import limited_to
from stoch.runtime.world import World

# The most specific launcher comes first: mpiexec may itself run inside a SLURM step.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = (
    "OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMI_ID", "PMIX_RANK", "MV2_COMM_WORLD_RANK", "PALS_RANKID",
)  # fmt: skip
_NODE_SIZES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE")
_PATIENCE = 4.0  # seconds for the other ranks to meet the same error


def _from_environment(names: tuple[str, ...]) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)


def launched() -> bool:
    """Whether mpirun, srun or the like started this process."""
    return _from_environment(_SIZES + _RANKS) is not None


def launcher_sizes() -> tuple[int, int]:
    """The ranks of this launch and those on a node, as the launcher gives them, without MPI."""
    size = _from_environment(_SIZES) or 1
    nodes = _from_environment(("SLURM_STEP_NUM_NODES",)) or 1
    return size, _from_environment(_NODE_SIZES) or -(-size // nodes)


def launcher_rank() -> int:
    """This process's rank, even when MPI could not start."""
    if "mpi4py.MPI" in sys.modules:
        comm = sys.modules["mpi4py.MPI"].COMM_WORLD
        if comm.size > 1:
            return comm.rank
    in_step = ("SLURM_PROCID",) if "SLURM_STEP_NUM_TASKS" in os.environ else ()
    return _from_environment(_RANKS + in_step) or 0


def _communicator() -> Any:
    """MPI's world, or None for one process, which needs no MPI library."""
    size = _from_environment(_SIZES)
    if size == 1 or not (launched() or "mpi4py.MPI" in sys.modules):
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            "several processes were launched, but mpi4py found no MPI library "
            f"({str(error).splitlines()[0]}); load your cluster's MPI or install the 'mpich' extra"
        ) from None
    if size and MPI.COMM_WORLD.size == 1:
        if "SLURM_PTY_PORT" in os.environ and _from_environment(_RANKS) is None:
            raise InputError(
                f"this shell is one of {size} tasks of srun --pty, and the others are not running "
                "stoch; start the run with mpiexec, or with srun --overlap"
            )
        library = " ".join(MPI.Get_library_version().split("\n")[0].split(",")[0].split())
        raise InputError(
            f"{size} processes were launched, but each is rank 0 of 1: the launcher does not "
            f"match the MPI library ({library}). Use that library's mpiexec, or srun --mpi=pmi2 "
            "(MPICH) or --mpi=pmix (Open MPI)"
        )
    return MPI.COMM_WORLD if MPI.COMM_WORLD.size > 1 else None


@contextmanager
def join(report: Callable[[BaseException], int]) -> Iterator[World]:
    """The ranks of this launch.

    An error that every rank meets is raised on every rank. If only some meet it, the others would
    wait for ever: the lowest of them calls `report`, and aborts all with the status it returns.
    """
    comm = _communicator()
    alarm = comm.Dup() if comm else None
    world = World(comm.Dup() if comm else None)
    try:
        with limited_to(world.threads):
            yield world
    except BaseException as error:
        if alarm and not all_arrive(alarm):
            _abort(alarm, error, report)
        raise
    world.close()
    if alarm:
        alarm.Free()


def all_arrive(alarm: Any) -> bool:
    """Whether every other rank also meets an error, within a few seconds."""
    request = alarm.Ibarrier()
    deadline = time.monotonic() + _PATIENCE
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True


def _abort(alarm: Any, error: BaseException, report: Callable[[BaseException], int]) -> None:
    """Report the error and end all ranks, unless a lower rank is doing so."""
    notices = [alarm.isend(None, rank) for rank in range(alarm.rank + 1, alarm.size)]
    for _ in range(100):
        time.sleep(0.01)
        for notice in notices[:1]:
            notice.Test()
        if alarm.iprobe():
            time.sleep(60)  # a lower rank failed too: it speaks, and ends this process
    status = report(error)
    sys.stderr.flush()
    time.sleep(0.2)  # the launcher drops output that is still on its way
    alarm.Abort(status)
