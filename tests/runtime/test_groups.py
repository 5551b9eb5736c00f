"""Groups of ranks, under mpiexec."""

START = """
import os, signal, sys, time
import numpy as np
from stoch.app.cli import report
from stoch.runtime import launch, limits
from stoch.runtime.context import Context
from stoch.runtime.errors import MethodError
from stoch.runtime.groups import side_by_side

def until_stopped(group):
    context = Context(group)
    while not context.stop_requested(60):
        time.sleep(0.01)
    return context.signal_seen
"""

SHARING = """
def facts(group):
    table = group.share(np.full(3, world.rank))
    counts = np.empty(group.size, int)
    group.exchange_counts(np.full(group.size, world.rank), counts)
    share = limits.available(group.node_size) / whole
    return counts.tolist(), int(table.sum()), round(3 * share, 6), group.threads

def signalled(group):
    with Context(group) as context:
        context.catch(signal.SIGUSR1)
        if group.rank == 1:
            os.kill(os.getpid(), signal.SIGUSR1)
        return until_stopped(group)

def signalled_when_idle(group):
    signal.signal(signal.SIGALRM, lambda *_: os.kill(os.getpid(), signal.SIGTERM))
    signal.setitimer(signal.ITIMER_REAL, 0.5)

def failing(group):
    raise MethodError("no answer")

os.sched_getaffinity = lambda _: set(range(6))
del os.environ["OMP_NUM_THREADS"]
os.environ.pop("OPENBLAS_NUM_THREADS", None)
with launch.join(report) as world:
    whole = limits.available(3)
    # Of two nodes, the first has ranks 0 and 2.
    one, two = ((2, 2), (1, 2)) if world.node_size == 3 else ((1.5, 3), (1.5, 3))
    assert side_by_side(world, [facts] * 2) == [([0, 1], 0, *one), ([2], 6, *two)]
    assert [row[0] for row in side_by_side(world, [facts] * 4)] == [[0], [1], [2], [0]]
    assert limits.available(3) == whole
    seen = []
    try:
        side_by_side(world, [lambda group: seen.append(until_stopped(group)), failing])
    except MethodError:
        assert seen == [True] * (world.rank < 2) and not world.stop.requested
        print("raised")
for tasks in ([signalled, until_stopped], [until_stopped, signalled_when_idle]):
    with launch.join(report) as world:
        assert False not in side_by_side(world, tasks) and world.stop.requested
"""


def test_groups_share_out_a_node_and_stop_together(either_shell):
    """MPICH takes the ranks to be on two nodes."""
    done = either_shell.python("-c", START + SHARING, ranks=3, env={"MPIR_CVAR_NUM_CLIQUES": "2"})
    assert done.stdout.count("raised") == 3


def test_an_error_on_one_rank_of_a_group_ends_all_with_one_message(shell):
    program = """
def failing(group):
    if group.rank == 1:
        raise MethodError("no answer")
    group.wait()

launch._PATIENCE = 0.3
with launch.join(report) as world:
    side_by_side(world, [failing, until_stopped])
"""
    done = shell.python("-c", START + program, ranks=3, status=None)
    assert done.returncode and done.stderr.count("no answer") == 1
