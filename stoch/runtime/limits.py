"""The memory that a node, its control groups, SLURM and `ulimit` allow."""

import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
# Version 1 sums up the groups above, even hidden ones, in a line of memory.stat.
_CGROUP_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")
_INHERITED = "hierarchical_memory_limit"
share: ContextVar[float] = ContextVar("share", default=1.0)  # of the node, for this rank's group


@contextmanager
def shared_out(fraction: float) -> Iterator[None]:
    """Meanwhile, this rank's group has only a fraction of the node's memory."""
    before = share.set(share.get() * fraction)
    try:
        yield
    finally:
        share.reset(before)


def available(ranks_on_node: int = 1, shared: float = 0.0) -> float:
    """The bytes that a group's ranks on a node may use, of which all map the same `shared` ones."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_of_cgroups()]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) << 20)
    with suppress(KeyError, ValueError):
        cores = int(os.environ.get("SLURM_CPUS_ON_NODE", round(ranks_on_node / share.get())))
        limits.append(cores * int(os.environ["SLURM_MEM_PER_CPU"]) << 20)
    of_node = share.get() * min(limit for limit in limits if limit > 0)
    each = _of_process()
    return min(of_node, each if each < shared else shared + ranks_on_node * (each - shared))


def _of_process() -> float:
    """`ulimit -v` and `-d` also count addresses that are reserved and never touched."""
    status = _numbers(_PROCESS / "status")
    found = float("inf")
    for kind, counted in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            untouched = 1024 * max(status.get(counted, 0) - status.get("VmRSS:", 0), 0)
            found = min(found, max(limit - untouched, 0))
    return found


def _of_cgroups() -> Iterator[int]:
    for folder in _cgroup_folders():
        for name in _CGROUP_FILES:
            yield from (int(line) for line in _lines(folder / name) if line.isdecimal())
        if inherited := _numbers(folder / "memory.stat").get(_INHERITED):
            yield inherited


def _cgroup_folders() -> Iterator[Path]:
    """Those of this process's group and of every one above it, in both versions."""
    groups = {}
    for line in _lines(_PROCESS / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines(_PROCESS / "mountinfo"):
        mount, _, described = (part.split() for part in line.partition(" - "))
        if not described or (group := groups.get(described[0])) is None:
            continue
        if described[0] == "cgroup" and "memory" not in described[-1].split(","):
            continue
        # A container mounts only its own branch of the tree.
        branch, folder = mount[3], Path(mount[4].replace("\\040", " "))
        inner = group.relative_to(branch) if group.is_relative_to(branch) else PurePosixPath()
        yield from (folder / part for part in (inner, *inner.parents))


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _numbers(path: Path) -> dict[str, int]:
    """Of a file whose lines each have a name and then a number."""
    rows = (line.split() for line in _lines(path))
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdecimal()}
