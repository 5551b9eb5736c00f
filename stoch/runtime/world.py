"""The ranks of a run. Every method here is collective: all ranks must call it, in one order."""

import math
import mmap
import os
import pickle
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike
from threadpoolctl import threadpool_limits

from stoch.runtime.errors import InputError
from stoch.runtime.node_memory import NodeMemory
from stoch.runtime.stopping import Stop
from stoch.runtime.threads import thread_share, usable_cores

T = TypeVar("T")
_PIECE = 1 << 24  # bytes in one message: MPI's counts have 32 bits, and it may copy a message
_MOST_COUNTED = 2**31 - 1  # elements in one collective call

TASKS = 512  # that a stage is cut into, whatever the number of ranks


def task_size(items: int, most: int) -> int:
    """The items in one task: `most`, which is efficient, unless that would make too few tasks."""
    return min(max(items // TASKS, 1), most)


class World:
    """`World()` is one process with no MPI; `launch.join` gives the launcher's ranks."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = comm.rank if comm else 0
        self.size: int = comm.size if comm else 1
        self.is_root = self.rank == 0
        self.stop = Stop()
        self._windows: dict[int, Any] = {}  # shared memory by address: MPI windows, or mappings
        self._node: Any = None
        self._leaders: Any = None  # rank 0 of each node; None elsewhere, and on a single node
        cores = [usable_cores()]
        if comm:
            from mpi4py import MPI
            from mpi4py.util import pkl5

            self._objects = pkl5.Intracomm(comm)  # its messages may exceed 2 GiB
            self._mpi = MPI
            self._node = comm.Split_type(MPI.COMM_TYPE_SHARED, key=self.rank)
            cores = self._node.allgather(cores[0])
            if self._node.size < self.size:
                colour = 0 if self._node.rank == 0 else MPI.UNDEFINED
                self._leaders = comm.Split(colour, self.rank) or None
        self.node_size = len(cores)
        self.leads_node: bool = not comm or self._node.rank == 0
        self.threads = thread_share(cores)
        # All nodes must agree, because a blocking collective does not match a non-blocking one.
        crowded = len(cores) > len(set().union(*cores))
        self._crowded = bool(comm and comm.allreduce(crowded, MPI.LOR))

    def split(self, count: int) -> tuple[int, "World"]:
        """The number of this rank's group, and its ranks. `groups.side_by_side` runs work on them."""
        firsts = [-(-index * self.size // count) for index in range(count)]
        index = self.rank * count // self.size
        members = self.comm.Split(index, self.rank)
        if members.size == 1:
            members.Free()
        group = World(members or None)
        group.threads, group._crowded = (
            self.threads,
            self._crowded,
        )  # the other groups are there too
        group.stop = Stop(self.comm.Dup(), firsts, self.stop)
        return index, group

    def wait(self) -> None:
        """A barrier that sleeps, so that idle ranks leave their cores to the busy one."""
        if self.comm:
            request, pause = self.comm.Ibarrier(), 1e-5
            while not request.Test():
                time.sleep(pause)
                pause = min(1.2 * pause, 0.01)

    def broadcast(self, value: T) -> T:
        return self._objects.bcast(value) if self.comm else value

    def gather_all(self, value: T) -> list[T]:
        if not self.comm:
            return [value]
        packed = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        if self.total(np.array([len(packed)]))[0] < _MOST_COUNTED // 2:
            return [pickle.loads(part) for part in self.comm.allgather(packed)]
        return [pickle.loads(self._objects.bcast(packed, rank)) for rank in range(self.size)]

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
            self._reduce(counts, self._mpi.SUM)

    def largest(self, value: float) -> float:
        if not self.comm:
            return float(value)
        self._reduce(found := np.array([value], float), self._mpi.MAX)
        return float(found[0])

    def _reduce(self, values: np.ndarray, operation: Any) -> None:
        if values.size > _MOST_COUNTED:
            for part in _cut(values.reshape(-1), _MOST_COUNTED):
                self._reduce(part, operation)
        elif self._crowded:
            self._finish(self.comm.Iallreduce(self._mpi.IN_PLACE, values, operation))
        else:
            self.comm.Allreduce(self._mpi.IN_PLACE, values, operation)

    @staticmethod
    def _finish(request: Any) -> None:
        """With more ranks than cores, a spinning rank would starve the one that it waits for.

        Otherwise the blocking collectives are used, for which libraries have better algorithms.
        """
        while not request.Test():
            os.sched_yield()

    def exchange_counts(self, sending: np.ndarray, receiving: np.ndarray) -> None:
        """All-to-all of one int64 for each rank."""
        if not self.comm:
            receiving[...] = sending
        elif self._crowded:
            self._finish(self.comm.Ialltoall(sending, receiving))
        else:
            self.comm.Alltoall(sending, receiving)

    def exchange(
        self, outgoing: np.ndarray, sent: np.ndarray, incoming: np.ndarray, received: np.ndarray
    ) -> None:
        """All-to-all of flat arrays in rank order; `sent` and `received` count their elements."""
        if not self.comm:
            incoming.reshape(-1)[: received[0]] = outgoing.reshape(-1)[: sent[0]]
            return
        most = _MOST_COUNTED // self.size
        if max(outgoing.size, incoming.size) > most and max(sent.max(), received.max()) > most:
            self._exchange_long(_parts(outgoing, sent), _parts(incoming, received), most)
            return
        buffers = [outgoing, sent], [incoming, received]
        # Open MPI 4.1 hangs after the non-blocking form. It yields a crowded core by itself.
        if self._crowded and self._mpi.get_vendor()[0] != "Open MPI":
            self._finish(self.comm.Ialltoallv(*buffers))
        else:
            self.comm.Alltoallv(*buffers)

    def _exchange_long(self, out: list[np.ndarray], back: list[np.ndarray], most: int) -> None:
        """Parts longer than `most` go as messages. Both ends know which, so no others need to."""
        sent, received = (np.array([len(p) * (len(p) <= most) for p in ps]) for ps in (out, back))
        short = np.concatenate([part[:count] for part, count in zip(out, sent, strict=True)])
        arrived = np.empty(received.sum(), back[0].dtype)
        self.exchange(short, sent, arrived, received)
        for part, values in zip(back, _parts(arrived, received), strict=True):
            part[: len(values)] = values
        requests = [
            post(piece, rank)
            for post, parts in ((self.comm.Irecv, back), (self.comm.Isend, out))
            for rank, part in enumerate(parts)
            if len(part) > most
            for piece in _pieces(part)
        ]
        for request in requests:
            self._finish(request)

    def exchanged(self, outgoing: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        """The same into a new array, with counts along the first axis."""
        if self.size == 1:
            return outgoing
        incoming = np.empty((received.sum(), *outgoing.shape[1:]), outgoing.dtype)
        width = math.prod(outgoing.shape[1:])
        self.exchange(outgoing, width * sent, incoming, width * received)
        return incoming

    def concatenate(self, part: np.ndarray) -> np.ndarray:
        """The ranks' arrays, joined in rank order."""
        return np.concatenate(self.gather_all(part))

    def in_turn(self, parts: list[np.ndarray]) -> np.ndarray:
        """Stack the results of tasks that were dealt out as `range(rank, tasks, size)`."""
        if not self.comm:
            return np.array(parts)
        stack = np.zeros(*self._stack_of(parts))
        for row, part in zip(range(self.rank, len(stack), self.size), parts, strict=True):
            stack[row] = part
        for piece in _pieces(stack):
            self._reduce(piece, self._mpi.BOR)
        return stack

    def in_turn_shared(self, parts: list[np.ndarray]) -> np.ndarray:
        """The same stack, held once on each node."""
        stack = self.shared(*self._stack_of(parts))
        self.fill([stack], len(stack), lambda n: np.copyto(stack[n], parts[n // self.size]))
        return stack

    def _stack_of(self, parts: list[np.ndarray]) -> tuple[tuple[int, ...], np.dtype]:
        first = np.asarray(parts[0] if len(parts) else 0.0)
        shape, dtype = self.broadcast((first.shape, first.dtype))
        return (int(self.total(np.array([len(parts)]))[0]), *shape), dtype

    def check_sharing(self, size: float) -> None:
        """Refuse, on every rank, if some node's ranks could not share `size` bytes."""
        refusal = None
        if self.node_size > 1:
            try:
                NodeMemory(self._node).check(size)
            except InputError as error:
                refusal = error
        self.raise_any(refusal)

    def raise_any(self, error: Exception | None) -> None:
        """If any rank has an error, every rank raises that of the lowest."""
        if self.total(np.array([error is not None], np.int64))[0]:
            raise next(found for found in self.gather_all(error) if found)

    def shared(self, shape: int | Sequence[int], dtype: DTypeLike = np.float64) -> np.ndarray:
        """A zeroed array, held once on each node. It lives until `release` or `close`."""
        if self.node_size == 1:
            return np.zeros(shape, dtype)
        count, width = int(np.prod(shape)), np.dtype(dtype).itemsize
        buffer, window = NodeMemory(self._node).allocate(max(count, 1) * width)
        array = np.frombuffer(buffer, dtype, count).reshape(shape)
        self._windows[array.ctypes.data] = window or buffer
        if self.leads_node:
            array[...] = 0
        self._node.Barrier()
        return array

    def release(self, *arrays: np.ndarray) -> None:
        """Give back shared arrays, which must not be touched again."""
        for array in arrays:
            held = self._windows.pop(array.ctypes.data, None)
            if isinstance(held, mmap.mmap):
                self._node.Barrier()
                held.madvise(mmap.MADV_REMOVE)
            elif held is not None:
                held.Free()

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
        bits do not depend on who ran it. On several nodes, an array that does not start as zeros
        is copied; change a large one with `update`.
        """
        self.wait()
        before = [a.copy() if self._leaders and _is_written(a) else None for a in arrays]
        self._run(range(self.rank, tasks, self.size), task)
        if self._leaders:
            for array, old in zip(arrays, before, strict=True):
                self._merge(array, old)
        self.wait()

    def update(self, tasks: int, task: Callable[[int], Any]) -> None:
        """As `fill`, but each node runs every task on its own arrays: no copies and no messages.

        It suits changes in place that cost little more than sending the array would.
        """
        self._run(range(self._node.rank if self.comm else 0, tasks, self.node_size), task)

    def _run(self, mine: range, task: Callable[[int], Any]) -> None:
        self.wait()
        with threadpool_limits(1):
            if self.threads == 1:
                for index in mine:
                    task(index)
            else:
                with ThreadPoolExecutor(self.threads, "fill", threadpool_limits, (1,)) as pool:
                    list(pool.map(task, mine))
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
            if handle and not isinstance(handle, mmap.mmap):
                handle.Free()
        self._windows.clear()


def _is_written(array: np.ndarray) -> bool:
    """Whether any bit is set, which `any` would miss in a negative zero."""
    return any(piece.max() for piece in _pieces(array))


def _pieces(array: np.ndarray) -> list[np.ndarray]:
    return _cut(array.reshape(-1).view(np.uint8), _PIECE)


def _cut(flat: np.ndarray, length: int) -> list[np.ndarray]:
    return [flat[start : start + length] for start in range(0, flat.size, length)]


def _parts(array: np.ndarray, counts: np.ndarray) -> list[np.ndarray]:
    """Views of what goes to, or comes from, each rank. The array may be longer than they are."""
    return np.split(array.reshape(-1), np.cumsum(counts))[:-1]
