"""A method's link to the outside: ranks, messages, the clock, signals and checkpoints."""

import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from stoch.runtime.checkpoint import Checkpoint
from stoch.runtime.outcome import Outcome
from stoch.runtime.world import World

_FRESHNESS = 5.0  # seconds between results so far, unless they are slow to write
_SLOW_STRETCH = 0.1  # seconds; a launcher may allow only one between SIGTERM and SIGKILL


class Display:
    """Where messages go. This one drops them."""

    def say(self, text: str) -> None:
        """One line of the log."""

    def progress(self, fraction: float | None, text: str) -> None:
        """The present state; call it as often as is convenient."""

    def close(self) -> None:
        """The run is over."""


class Context:
    """Any rank may speak; only rank 0 is heard."""

    def __init__(
        self,
        world: World,
        display: Display | None = None,
        checkpoint: Checkpoint | None = None,
        start: float | None = None,  # of the launch, by `time.monotonic`
        memory: float = np.inf,  # a budget in bytes for each node, besides the system's limits
    ) -> None:
        self.world, self.memory = world, memory
        self.checkpoint = checkpoint or Checkpoint(world)
        self._display = display if display and world.is_root else Display()
        self._write: Callable[[Outcome], object] | None = None
        self._next_write = 0.0
        self._start = time.monotonic() if start is None else start
        self.signal_seen = False  # on any rank, when they last asked each other
        self._last_look = self._start
        self._stretches_are_slow = True
        self._handlers: dict[int, Any] = {}

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._start

    def say(self, text: str) -> None:
        self._display.say(text)

    def say_compiling(self) -> None:
        self.say("Compiling kernels, which are kept for later runs")

    def progress(self, fraction: float | None, text: str) -> None:
        self._display.progress(fraction, text)

    def publish_with(self, write: Callable[[Outcome], object]) -> None:
        """From now on, results so far go to `write`."""
        self._write = write

    def publish(self, so_far: Callable[[], Outcome], now: bool = False) -> None:
        """Put the results so far in the result file, if that is due. Only rank 0 does anything."""
        start = self.seconds
        if self._write and self.world.is_root and (now or start >= self._next_write):
            self._write(so_far())
            self._next_write = self.seconds + max(_FRESHNESS, 100 * (self.seconds - start))

    def catch(self, *signals: int) -> None:
        """From now on these signals ask for a checkpoint and a stop."""
        if threading.current_thread() is threading.main_thread():
            for number in signals:
                if number not in self._handlers:
                    self._handlers[number] = signal.signal(number, self._note_signal)

    def _note_signal(self, *_: Any) -> None:
        self.world.stop.request()

    def stop_requested(self, walltime: float | None) -> bool:
        """Collective: whether any rank has had a signal, or the time is up."""
        now = time.monotonic()
        late = walltime is not None and self.seconds >= walltime
        flags = [self.world.stop.requested, late, now - self._last_look > _SLOW_STRETCH]
        signalled, late, slow = self.world.total(np.array(flags, np.int64)).astype(bool).tolist()
        self.signal_seen, self._stretches_are_slow, self._last_look = signalled, slow, now
        return signalled or late

    def interrupted(self) -> bool:
        """Collective: whether to break off a stretch of steps, because a rank has had a signal.

        The ranks ask each other only while stretches are slow, so that fast steps pay nothing.
        """
        if not self._stretches_are_slow:
            return False
        return bool(self.world.total(np.array([self.world.stop.requested], np.int64))[0])

    def __enter__(self) -> "Context":
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
        self._display.close()
