"""Breaking off long work on all ranks at once."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from stoch.runtime.world import World

T = TypeVar("T")
Poll = Callable[[], None]  # called often, on all ranks at once; it may raise `Interrupted`
_STRETCH = 0.25  # seconds between polls


class Interrupted(Exception):
    """The launch should end now. The run is as it was before the step that was given up."""


def never() -> None:
    """The poll of work that is always finished."""


def polled(items: Iterable[T], poll: Poll, world: World) -> Iterator[T]:
    """Collective: this rank's items, of which each has its own number, with polls in between."""
    due = time.monotonic() + _STRETCH
    for item in items:
        yield item
        if time.monotonic() >= due:
            world.largest(True)  # whether any rank has more to do
            poll()
            due = time.monotonic() + _STRETCH
    while world.largest(False):
        poll()
