"""Memory that the ranks of one node share. Every method is collective over the node.

MPI's shared windows live in /dev/shm, and touching one that does not fit there is a bus error. A
container often gives it only 64 MB. The fallback is an anonymous file, which has no such limit and
which the other ranks open through /proc.
"""

import mmap
import os
import secrets
import shutil
from contextlib import suppress
from typing import Any

from stoch.runtime import limits
from stoch.runtime.errors import InputError
from stoch.runtime.memory import readable

_RESERVE = 256e6  # bytes of /dev/shm that are left for MPI's own messages


def _room_for_windows() -> float:
    try:
        return limits.share.get() * (shutil.disk_usage("/dev/shm").free - _RESERVE)
    except OSError:  # there is none, so MPI uses something else
        return float("inf")


class NodeMemory:
    def __init__(self, node: Any) -> None:
        self._node = node

    def allocate(self, size: int) -> tuple[Any, Any]:
        """A buffer of `size` bytes, and the MPI window to free afterwards, if there is one."""
        from mpi4py import MPI

        if not self._fits_in_windows(size):
            if (buffer := self._anonymous(size)) is None:
                raise _refusal(size)
            return buffer, None
        window: Any = MPI.Win.Allocate_shared(size if self._node.rank == 0 else 0, comm=self._node)
        return window.Shared_query(0)[0], window

    def check(self, size: float) -> None:
        """Refuse now if `size` bytes in all could not be shared."""
        if not self._fits_in_windows(size) and self._anonymous(mmap.PAGESIZE) is None:
            raise _refusal(size)

    def _fits_in_windows(self, size: float) -> bool:
        return self._node.bcast(self._node.rank == 0 and size <= _room_for_windows())

    def _anonymous(self, size: int) -> mmap.mmap | None:
        """None unless every rank can map it."""
        descriptor = offer = buffer = None
        if self._node.rank == 0:
            with suppress(OSError, AttributeError):
                name = f"stoch-{secrets.token_hex(8)}"
                descriptor = os.memfd_create(name)
                os.ftruncate(descriptor, size)
                offer = f"/proc/{os.getpid()}/fd/{descriptor}", name
        if offer := self._node.bcast(offer):
            path, name = offer
            # If each rank has its own container, the same path is another process's file.
            with suppress(OSError):
                if name in os.readlink(path):
                    with open(path, "r+b") as file:
                        buffer = mmap.mmap(file.fileno(), size)
        all_have_it = all(self._node.allgather(buffer is not None))
        if descriptor is not None:
            os.close(descriptor)
        return buffer if all_have_it else None


def _refusal(size: float) -> InputError:
    return InputError(
        f"the ranks of a node must share about {readable(size)}, and /dev/shm has room for "
        f"{readable(max(_room_for_windows(), 0))}; enlarge it (Docker's --shm-size), or run one "
        "rank on each node"
    )
