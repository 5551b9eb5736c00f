"""The memory that control groups and `ulimit` allow. The groups are made up in a folder."""

import pytest

import stoch
from stoch.runtime import limits
from stoch.solvers.sci.matrix import Matrix

MB = 10**6
NONE = 9223372036854771712  # version 1's way to say so
TREES = {
    "version 2, limited at the job": (
        "0::/slurm/job/step/task",
        "/ {} rw - cgroup2 cgroup2 rw",
        {"slurm/job/memory.max": 700 * MB, "slurm/job/step/task/memory.max": "max"},
    ),
    "version 2, throttled at the step": (
        "0::/slurm/job/step",
        "/ {} rw shared:4 - cgroup2 cgroup2 rw",
        {"slurm/memory.max": 900 * MB, "slurm/job/step/memory.high": 700 * MB},
    ),
    "version 2, in a container's namespace": (
        "0::/",
        "/ {} ro - cgroup2 cgroup rw",
        {"memory.max": 700 * MB, "another/memory.max": MB},
    ),
    "version 1, nested": (
        "5:cpu,cpuacct:/another\n4:memory:/slurm/job/step\n0::/",
        "/ {} rw - cgroup cgroup rw,memory",
        {
            "memory.limit_in_bytes": NONE,
            "another/memory.limit_in_bytes": MB,
            "slurm/job/memory.limit_in_bytes": 700 * MB,
            "slurm/job/step/memory.limit_in_bytes": NONE,
        },
    ),
    "version 1, with one branch mounted": (
        "4:memory:/docker/one/inner",
        "/docker/one {} ro - cgroup cgroup rw,memory",
        {"memory.limit_in_bytes": 900 * MB, "inner/memory.limit_in_bytes": 700 * MB},
    ),
    "version 1, limited above what is mounted": (
        "4:memory:/pod/one",
        "/pod/one {} ro - cgroup cgroup rw,memory",
        {"memory.stat": f"cache 5\nhierarchical_memory_limit {700 * MB}"},
    ),
}


@pytest.mark.parametrize("name", TREES)
def test_the_lowest_limit_of_any_group_above_holds(tmp_path, monkeypatch, name):
    groups, mount, files = TREES[name]
    (tmp_path / "cgroup").write_text(groups)
    (tmp_path / "mountinfo").write_text(f"36 27 0:32 {mount.format(tmp_path / 'tree')}")
    for file, text in files.items():
        (path := tmp_path / "tree" / file).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    assert limits.available(4) == 700 * MB


@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_what_ulimit_is_said_to_leave_can_be_had_and_little_more(shell, kind):
    program = f"""
import resource, numpy, psutil
from stoch.runtime import limits
resource.setrlimit(resource.{kind}, (2**31, 2**31))
alone = limits.available()
assert abs(limits.available(2, 1e9) - (2 * alone - 1e9)) < 1e7  # each maps what they share
left = int(alone) - psutil.Process().memory_info().rss
numpy.empty(left - 10**7, "u1")
try:
    numpy.empty(left + 10**8, "u1")
except MemoryError:
    print("refused")
"""
    assert "refused" in shell.python("-c", program).stdout


def test_memory_that_is_refused_ends_a_selected_ci_with_a_checkpoint(tmp_path, monkeypatch):
    system = {"atom": "N 0 0 0; N 0 0 1.1", "basis": "6-31g", "frozen": 2, "orbitals": "scf"}
    job = {"system": system, "fciqmc": {"accuracy": 1e-5, "iterations": 4}}
    add = Matrix.add

    def short_of_memory(self, *arguments):
        add(self, *arguments)
        if self.size > 2500:
            raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr(Matrix, "add", short_of_memory)
        short = stoch.run(job, output=tmp_path / "a.h5")
    assert any("the memory is full" in warning for warning in short.warnings)
    assert stoch.run(job, output=tmp_path / "a.h5", resume=True).results == stoch.run(job).results
