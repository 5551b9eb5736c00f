"""The loop of every method that can be stopped and resumed."""

import signal
from typing import Any, Protocol

from stoch.runtime.checkpoint import Checkpoint
from stoch.runtime.context import Context
from stoch.runtime.outcome import Outcome
from stoch.runtime.polling import Interrupted


class Run(Protocol):
    """A calculation that goes forward in short stretches. All but `outcome(False)` is collective."""

    def advance(self) -> None:
        """A long stretch may end the launch, by raising `Interrupted`."""

    def finished(self) -> bool:
        """Whether the goal is met; also the place to show progress."""

    def save(self, checkpoint: Checkpoint) -> None: ...

    def outcome(self, complete: bool) -> Outcome: ...


def run_to_end(run: Run, settings: Any, context: Context, begun: bool = False) -> Outcome:
    """Advance until the goal, `settings.walltime` or a signal, with checkpoints on the way.

    Every launch takes at least one stretch, so that a requeued job always gains ground. A run that
    has `begun` took its first stretch while it was made.
    """
    checkpoint = context.checkpoint
    # Until now the method had nothing to save, so Ctrl-C and SIGTERM ended the run at once.
    context.catch(signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
    if not checkpoint.has_state:
        run.save(checkpoint)
    if run.finished():
        return run.outcome(True)
    while True:
        try:
            if not begun:
                run.advance()
        except Interrupted:
            complete = False
            break
        begun = False
        complete = run.finished()
        if complete or context.stop_requested(settings.walltime):
            break
        context.publish(lambda: run.outcome(False))
        if checkpoint.due(settings.checkpoint_interval):
            run.save(checkpoint)
    if context.signal_seen and not complete:
        run.save(checkpoint)  # first, because SIGKILL may be close behind
        return run.outcome(False)
    outcome = run.outcome(complete)
    context.publish(lambda: outcome, now=True)  # first, in case the checkpoint fills the disk
    run.save(checkpoint)
    return outcome
