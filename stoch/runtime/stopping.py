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
        senders = comm.allreduce(int(bool(self._messages)))
        for _ in range(senders if comm.rank in self._listeners else 0):
            comm.Recv(bytearray())
        for message in self._messages:
            message.Wait()
        comm.Free()
        return senders > 0
