"""A request to stop, which one group of ranks can pass to the others."""

from collections.abc import Sequence
from typing import Any


class Stop:
    """Any rank may ask at any time, even in a signal's handler. Only `close` is collective."""

    def __init__(
        self, comm: Any = None, listeners: Sequence[int] = (), outer: "Stop | None" = None
    ) -> None:
        self._comm, self._listeners, self._outer = comm, listeners, outer
        self._asked = False
        self._messages: list[Any] = []

    def request(self) -> None:
        if self._comm and not self._asked:
            self._messages = [self._comm.Isend(b"", rank) for rank in self._listeners]
        self._asked = True

    @property
    def requested(self) -> bool:
        """By this rank; or by any, if this one is a listener."""
        heard = self._comm and self._comm.Iprobe()
        return bool(self._asked or heard or (self._outer and self._outer.requested))

    def close(self) -> bool:
        """Whether any rank has asked."""
        comm, self._comm = self._comm, None
        senders = [rank for rank, sent in enumerate(comm.allgather(bool(self._messages))) if sent]
        for rank in senders if comm.rank in self._listeners else []:
            comm.Recv(bytearray(), rank)  # MPICH can hang on one from any source, across nodes
        for message in self._messages:
            message.Wait()
        comm.Free()
        return bool(senders)
