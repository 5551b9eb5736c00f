"""The initiator error of an ordinary run, measured against an energy that is free of it.

That energy comes from a ladder of selected spaces, which climbs beside the walkers on a share of
their work. The work is counted and not timed, so that the result repeats bit for bit.
"""

from typing import Any

import numpy as np

from stoch.determinants.operator import Operator
from stoch.runtime.context import Context
from stoch.runtime.polling import Poll
from stoch.solvers.building import ladder_of
from stoch.solvers.fciqmc.settings import Settings
from stoch.solvers.problem import Problem
from stoch.solvers.sci import budget
from stoch.solvers.sci.ladder import Step
from stoch.stats.blocking import Estimate

_SHARE, _ALLOWANCE = 0.2, 0.35  # of the walkers' seconds, and seconds besides
_SECONDS_PER_WALKER, _SECONDS_PER_STEP = 7e-8, 1e-4  # in one time step
_SHARP_ENOUGH = 0.25  # the ladder's error, over the bias or the walkers' error bar
_SMALLEST_GOAL = 1e-6
# The shares of the ladder's seconds that its last rung takes, as a rule.
_FOR_DETERMINANTS, _FOR_ELEMENTS, _FOR_CHILDREN = 0.04, 0.2, 0.08


def _limits(walkers: int, ranks: int) -> tuple[float, float, float]:
    """The most determinants and elements, and the most children on a rank."""
    return min(walkers + 1e5, 2e6), 30.0 * walkers + 8e6, 2.0 * walkers / ranks + 2e6


def _seconds(walker_steps: float, steps: float) -> float:
    """What the ladder may have cost after this much work of the walkers."""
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
        self._determinants, self._elements, room = _limits(settings.walkers, context.world.size)
        self._ladder = ladder_of(
            operator, problem, settings.seed, room, context.world, self._determinants
        )
        self._ladder.restore(context.checkpoint)

    def _affordable(self, step: Step, seconds: float) -> Step | None:
        ladder = self._ladder
        if step.added:
            size = ladder.rungs[-1].determinants
            room = min(
                self._determinants / size,
                (self._elements / max(ladder.rungs[-1].elements, 1)) ** 0.8,
            )
            if room < 1.3:
                return None
            step = step._replace(added=min(step.added, int((room - 1) * size)))
        return step if ladder.cost + ladder.price(step) <= seconds else None

    def keep_up(self, walker_steps: float, steps: int, energy: Estimate, poll: Poll) -> None:
        """Climb as far as the work so far allows, and as the walkers' `energy` makes worth while.

        If `poll` breaks it off, the same call goes on from there.
        """
        ladder = self._ladder
        seconds = _seconds(walker_steps, steps)
        while True:
            goal = _SMALLEST_GOAL
            if ladder.rungs:
                found = ladder.estimate()
                gap = abs(energy.value - self._zero - found.value)
                goal = max(_SHARP_ENOUGH * max(np.nan_to_num(gap) / 2, energy.error or 0.0), goal)
                if found.error <= goal:
                    return
            # A goal far out of reach would spend the whole share on noise.
            step = self._affordable(
                ladder.next_step(max(goal, found.error / 3) if ladder.rungs else goal), seconds
            )
            if step is None:
                return
            ladder.take(step, goal, poll)

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return self._ladder.stored()

    def details(self) -> dict[str, float]:
        if not self._ladder.rungs:
            return {}
        found = self._ladder.estimate()
        return {"unbiased_energy": self._zero + found.value, "unbiased_error": found.error}
