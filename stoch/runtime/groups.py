"""Groups of ranks, which work side by side."""

import signal
from collections.abc import Callable, Sequence
from typing import TypeVar

from stoch.runtime import limits
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError, MethodError
from stoch.runtime.launch import all_arrive
from stoch.runtime.world import World

T = TypeVar("T")


def side_by_side(world: World, tasks: Sequence[Callable[[World], T]]) -> list[T]:
    """Collective: run each task on a group of its own, and give every rank all their results.

    A group has its ranks' share of each node's threads and memory. With fewer ranks than tasks,
    they take turns. A signal or an error in one group asks the others to stop, and every rank then
    raises the error of the lowest.
    """
    if world.size == 1:
        return [task(world) for task in tasks]
    count = min(len(tasks), world.size)
    index, group = world.split(count)
    alarm = group.comm and group.comm.Dup()
    found, error = [], None
    try:
        with limits.shared_out(group.node_size / world.node_size):
            found = [task(group) for task in tasks[index::count]]
    except (InputError, MethodError) as caught:
        if alarm and not all_arrive(alarm):
            raise  # the rest of the group would wait for ever, so `launch.join` ends all ranks
        error = caught
        group.stop.request()
    with Context(group) as idle:  # a rank that died of a signal would take the busy ones with it
        idle.catch(signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
        world.wait()
        of_groups = world.gather_all(found if group.is_root else None)
        stopped = group.stop.close()
    group.close()
    if alarm:
        alarm.Free()
    world.raise_any(error)
    if stopped:
        world.stop.request()
    results = [own for own in of_groups if own is not None]
    return [results[n % count][n // count] for n in range(len(tasks))]
