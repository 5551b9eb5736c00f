"""How long the next step of a ladder will take, judged from the steps of this launch."""

_TELLING = 0.3  # seconds on a rank; a cheaper step is mostly overhead, or compilation
_HOPE = 0.8  # a step that may just fit is tried, since giving it up loses nothing


class Pace:
    """A price is in seconds of a typical core, as `Ladder.price` counts them."""

    def __init__(self, ranks: int) -> None:
        self._ranks = ranks
        self._measured: list[float] = []  # seconds for each unit of price

    def note(self, price: float, seconds: float) -> None:
        if price / self._ranks >= _TELLING:
            self._measured.append(seconds / price)

    def at_least(self, price: float) -> float:
        """Seconds; none until two steps have been timed, as one may have met a busy machine."""
        return _HOPE * price * min(self._measured[-2:]) if self._measured[1:] else 0.0
