"""Running a sampler until it is done, with reports and checkpoints."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.ccss.settings import USUAL_SAMPLES, Sampling
from stoch.runtime.context import Context
from stoch.runtime.outcome import Outcome, Quantity

_FOLLOWED = 32  # quantities whose history is kept


class Sampler(Protocol):
    @property
    def samples(self) -> int: ...

    def advance(self, most: int | None) -> None: ...

    def estimates(self) -> tuple[np.ndarray, np.ndarray]: ...

    def state(self) -> dict[str, Any]: ...


def follow(
    start: Callable[[], Sampler], settings: Sampling, context: Context,
    name: Callable[[np.ndarray, np.ndarray], dict[str, Quantity]],
) -> Outcome:  # fmt: skip
    """`name` turns the sampler's values and errors into results."""
    most = settings.samples or (
        None if settings.target_error or settings.walltime else USUAL_SAMPLES
    )
    stored = context.checkpoint.load()
    rows: list[np.ndarray] = list(stored["history"]) if stored else []
    earlier = rows[-1][1] if rows else 0.0

    def outcome(complete: bool) -> Outcome:
        table = np.array(rows)
        series = dict(zip(("samples", "seconds", "largest_error"), table.T, strict=False))
        series["values"], series["errors"] = np.split(table[:, 3:], 2, axis=1)
        return Outcome(
            name(*sampler.estimates()), series, {"samples": sampler.samples}, [], complete
        )

    def advance() -> None:
        sampler.advance(most)
        values, errors = sampler.estimates()
        facts = (sampler.samples, earlier + context.seconds, errors.max())
        rows.append(np.concatenate([facts, values[:_FOLLOWED], errors[:_FOLLOWED]]))

    # One BLAS thread sums in one order, on any number of ranks.
    with threadpool_limits(1):
        context.progress(None, "pilot")
        sampler = start()
        if not rows:
            advance()
        while True:
            error = rows[-1][2]
            done = max(
                sampler.samples / (most or np.inf),
                ((settings.target_error or 0) / (error or 1e-99)) ** 2,
            )
            context.progress(
                min(done, 1) or None, f"{sampler.samples} samples, largest error {error:.1e}"
            )
            stop = done >= 1 or context.stop_requested(settings.walltime)
            if stop or context.checkpoint.due(settings.checkpoint_interval):
                context.checkpoint.save(sampler.state() | {"history": np.array(rows)})
            if stop:
                return outcome(bool(done >= 1))
            context.publish(lambda: outcome(False))
            advance()
