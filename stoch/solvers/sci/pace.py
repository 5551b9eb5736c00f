"""How long the next step of a selected CI will take, judged from the steps of this launch."""

_TELLING = 0.3  # seconds on a rank; a cheaper step is mostly overhead, or compilation
_HOPE = 0.8  # a step that may just fit is tried, since giving it up loses nothing


class Pace:
    """A cost is in seconds of a typical core, as `Selection.estimated_cost` counts them."""

    def __init__(self, ranks: int) -> None:
        self._ranks = ranks
        self._measured: list[float] = []  # seconds for each unit of cost

    def note(self, cost: float, seconds: float) -> None:
        if cost / self._ranks >= _TELLING:
            self._measured.append(seconds / cost)

    def at_least(self, cost: float) -> float:
        """Seconds; none until two steps have been timed, as one may have met a busy machine."""
        return _HOPE * cost * min(self._measured[-2:]) if self._measured[1:] else 0.0
