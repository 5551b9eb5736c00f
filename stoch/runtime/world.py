"""The ranks of a run. Every method here is collective: all ranks must call it, in one order."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike
from threadpoolctl import threadpool_limits

from stoch.runtime.threads import thread_share, usable_cores

T = TypeVar("T")
_PIECE = 1 << 26  # bytes in one message, well inside MPI's 32-bit counts


class World:
    """`World()` is one process with no MPI; `launch.join` gives the launcher's ranks."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = comm.rank if comm else 0
        self.size: int = comm.size if comm else 1
        self.is_root = self.rank == 0
        self._windows: dict[int, Any] = {}  # by address
        self._node: Any = None
        self._leaders: Any = None  # rank 0 of each node; None elsewhere, and on a single node
        cores = [usable_cores()]
        if comm:
            from mpi4py import MPI

            self._mpi = MPI
            self._node = comm.Split_type(MPI.COMM_TYPE_SHARED, key=self.rank)
            cores = self._node.allgather(cores[0])
            if self._node.size < self.size:
                colour = 0 if self._node.rank == 0 else MPI.UNDEFINED
                self._leaders = comm.Split(colour, self.rank) or None
        self.node_size = len(cores)
        self.leads_node: bool = not comm or self._node.rank == 0
        self.threads = thread_share(cores)
        self._crowded = len(cores) > len(set().union(*cores))

    def wait(self) -> None:
        """A barrier that sleeps, so that idle ranks leave their cores to the busy one."""
        if self.comm:
            request, pause = self.comm.Ibarrier(), 1e-5
            while not request.Test():
                time.sleep(pause)
                pause = min(1.2 * pause, 0.01)

    def broadcast(self, value: T) -> T:
        return self.comm.bcast(value) if self.comm else value

    def gather_all(self, value: T) -> list[T]:
        return self.comm.allgather(value) if self.comm else [value]

    def on_root(self, work: Callable[[], T]) -> T:
        """Run `work` on rank 0 alone. Its result, or its error, reaches every rank."""
        if not self.comm:
            return work()
        result: Any = None
        error: Exception | None = None
        if self.is_root:
            try:
                result = work()
            except Exception as caught:
                error = caught
        self.wait()
        result, theirs = self.broadcast((result, error))
        if theirs is not None:
            raise error or theirs
        return result

    def total(self, counts: np.ndarray) -> np.ndarray:
        """The sum over ranks. For integers it does not depend on the number of ranks."""
        result = np.array(counts, order="C")
        self.total_in_place(result)
        return result

    def total_in_place(self, counts: np.ndarray) -> None:
        if self.comm:
            self._finish(self.comm.Iallreduce(self._mpi.IN_PLACE, counts))

    def _finish(self, request: Any) -> None:
        # With more ranks than cores, a spinning rank would starve the one that it waits for.
        while self._crowded and not request.Test():
            os.sched_yield()
        request.Wait()

    def exchange_counts(self, sending: np.ndarray, receiving: np.ndarray) -> None:
        """All-to-all of one int64 for each rank."""
        self._finish(self.comm.Ialltoall(sending, receiving))

    def exchange(
        self, outgoing: np.ndarray, sent: np.ndarray, incoming: np.ndarray, received: np.ndarray
    ) -> None:
        """All-to-all of flat arrays in rank order; `sent` and `received` count their elements."""
        buffers = [outgoing, sent], [incoming, received]
        # Open MPI 4.1 hangs after the non-blocking form. It yields a crowded core by itself.
        if self._crowded and self._mpi.get_vendor()[0] != "Open MPI":
            self._finish(self.comm.Ialltoallv(*buffers))
        else:
            self.comm.Alltoallv(*buffers)

    def concatenate(self, part: np.ndarray) -> np.ndarray:
        """The ranks' arrays, joined in rank order."""
        return np.concatenate(self.gather_all(part))

    def in_turn(self, parts: list[np.ndarray]) -> np.ndarray:
        """Stack the results of tasks that were dealt out as `range(rank, tasks, size)`."""
        gathered = self.gather_all(parts)
        return np.array(
            [gathered[n % self.size][n // self.size] for n in range(sum(map(len, gathered)))]
        )

    def shared(self, shape: int | Sequence[int], dtype: DTypeLike = np.float64) -> np.ndarray:
        """A zeroed array, held once on each node. It lives until `release` or `close`."""
        if self.node_size == 1:
            return np.zeros(shape, dtype)
        count, width = int(np.prod(shape)), np.dtype(dtype).itemsize
        size = max(count, 1) * width if self.leads_node else 0
        window: Any = self._mpi.Win.Allocate_shared(size, width, comm=self._node)
        array = np.frombuffer(window.Shared_query(0)[0], dtype, count).reshape(shape)
        self._windows[array.ctypes.data] = window
        if self.leads_node:
            array[...] = 0
        self._node.Barrier()
        return array

    def release(self, *arrays: np.ndarray) -> None:
        """Give back shared arrays, which must not be touched again."""
        for array in arrays:
            if window := self._windows.pop(array.ctypes.data, None):
                window.Free()

    def share(self, array: np.ndarray | None) -> np.ndarray:
        """Rank 0's array (other ranks' are ignored), held once on each node."""
        if not self.comm:
            return np.ascontiguousarray(array)
        whole = np.asarray(array)
        self.wait()
        shape, dtype = self.broadcast((whole.shape, whole.dtype))
        copy = self.shared(shape, dtype)
        if self.is_root:
            copy[...] = array
        if self._leaders:
            for piece in _pieces(copy):
                self._leaders.Bcast(piece)
        self.wait()
        return copy

    def fill(self, arrays: Sequence[np.ndarray], tasks: int, task: Callable[[int], Any]) -> None:
        """Run `task(i)` once for every i, over ranks and threads.

        Tasks write disjoint parts of the shared `arrays`, and each has one BLAS thread, so the
        bits do not depend on who ran it.
        """
        before = [a.copy() if self._leaders and a.any() else None for a in arrays]
        self.wait()
        mine = range(self.rank, tasks, self.size)
        with threadpool_limits(1):
            if self.threads == 1:
                for index in mine:
                    task(index)
            else:
                with ThreadPoolExecutor(self.threads, "fill", threadpool_limits, (1,)) as pool:
                    list(pool.map(task, mine))
        self.wait()
        if self._leaders:
            for array, old in zip(arrays, before, strict=True):
                self._merge(array, old)
        self.wait()

    def _merge(self, array: np.ndarray, old: np.ndarray | None) -> None:
        """Combine the nodes' changes, each of which touched different bytes."""
        for index, piece in enumerate(_pieces(array)):
            start = 0 if old is None else _pieces(old)[index]
            piece ^= start
            self._leaders.Allreduce(self._mpi.IN_PLACE, piece, self._mpi.BOR)
            piece ^= start

    def close(self) -> None:
        for handle in (*self._windows.values(), self._leaders, self._node, self.comm):
            if handle:
                handle.Free()
        self._windows.clear()


def _pieces(array: np.ndarray) -> list[np.ndarray]:
    flat = array.reshape(-1).view(np.uint8)
    return [flat[start : start + _PIECE] for start in range(0, flat.size, _PIECE)]
