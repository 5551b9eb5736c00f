"""How many BLAS and OpenMP threads a rank may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def usable_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _users_choice() -> int | None:
    values = (os.environ.get(name, "").split(",")[0].strip() for name in _VARIABLES)
    return next((int(value) for value in values if value.isdecimal() and int(value) > 0), None)


def thread_share(node_cores: list[set[int]]) -> int:
    """This rank's part of its cores, given those of every rank on the node."""
    mine = usable_cores()
    rivals = sum(bool(mine & theirs) for theirs in node_cores)
    return _users_choice() or max(1, len(mine) // rivals)


@contextmanager
def limited_to(threads: int) -> Iterator[None]:
    """Hold the loaded libraries, and those loaded later, to `threads`, unless the user chose."""
    if _users_choice():
        yield
        return
    os.environ.update(dict.fromkeys(_VARIABLES, str(threads)))
    try:
        with threadpool_limits(threads):
            yield
    finally:
        for name in _VARIABLES:
            os.environ.pop(name, None)
