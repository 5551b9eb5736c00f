"""The initiator error of an ordinary run, measured against an energy that is free of it.

That energy comes from a selected CI, which runs beside the walkers on a share of their work. The
work is counted and not timed, so that the result repeats bit for bit.
"""

import numpy as np

from stoch.determinants.operator import Operator
from stoch.runtime.context import Context
from stoch.runtime.polling import Poll
from stoch.solvers.fciqmc.settings import Settings
from stoch.solvers.problem import Problem
from stoch.solvers.sci import budget
from stoch.solvers.sci.background import Background, Limits
from stoch.solvers.sci.extrapolation import Extrapolation
from stoch.stats.blocking import Estimate

_SHARE, _ALLOWANCE = 0.2, 0.35  # of the walkers' seconds, and seconds besides
_SECONDS_PER_WALKER, _SECONDS_PER_STEP = 7e-8, 1e-4  # in one time step
_SHARP_ENOUGH = 0.25  # the selected CI's error, over the bias or the walkers' error bar
# The shares of the selected CI's seconds that its last iteration takes, as a rule.
_FOR_DETERMINANTS, _FOR_ELEMENTS, _FOR_CHILDREN = 0.04, 0.2, 0.08


def _limits(walkers: int, ranks: int) -> Limits:
    return Limits(min(walkers + 1e5, 2e6), 30.0 * walkers + 8e6, 2.0 * walkers / ranks + 2e6)


def _seconds(walker_steps: float, steps: float) -> float:
    """What the selected CI may have cost after this much work of the walkers."""
    return _ALLOWANCE + _SHARE * (_SECONDS_PER_WALKER * walker_steps + _SECONDS_PER_STEP * steps)


def memory(
    settings: Settings, steps: float, words: int, space: float, ranks: int
) -> tuple[float, float]:
    """The bytes that a rank keeps, and those that it needs besides while it spawns.

    The run has so many `steps`, and `space` is the number of all determinants.
    """
    if not settings.initiator:
        return 0.0, 0.0
    seconds = _seconds(settings.walkers * steps, steps)
    afforded = (
        _FOR_DETERMINANTS * seconds / budget.SECONDS_PER_DETERMINANT,
        _FOR_ELEMENTS * seconds / budget.SECONDS_PER_ELEMENT,
        _FOR_CHILDREN * seconds / budget.SECONDS_PER_ATTEMPT / ranks,
    )
    determinants, elements, children = map(min, _limits(settings.walkers, ranks), afforded)
    held = budget.bytes_on_rank(
        min(determinants, space), min(elements, 300 * space), words, True, ranks
    )
    return held, budget.BYTES_PER_CHILD * min(children, space)


class Gauge:
    """All but `details` is collective."""

    def __init__(
        self, settings: Settings, problem: Problem, operator: Operator, context: Context
    ) -> None:
        self._zero = operator.reference_energy
        limits = _limits(settings.walkers, context.world.size)
        self.sci = Background(operator, problem, settings.seed, limits, context)

    def keep_up(self, walker_steps: float, steps: int, energy: Estimate, poll: Poll) -> None:
        """Go as far as the work so far allows, and as the walkers' `energy` makes worth while."""

        def goal(found: Extrapolation) -> float:
            gap = abs(energy.value - self._zero - found.value)
            return _SHARP_ENOUGH * max(np.nan_to_num(gap) / 2, energy.error or 0.0)

        self.sci.refine(goal, _seconds(walker_steps, steps), poll)

    def details(self) -> dict[str, float]:
        if (found := self.sci.estimate()) is None:
            return {}
        return {"unbiased_energy": self._zero + found.value, "unbiased_error": found.error}
