"""A selected CI that runs a little at a time beside another solver, on counted seconds."""

from collections.abc import Callable
from typing import Any, NamedTuple

from stoch.determinants.operator import Operator
from stoch.runtime.context import Context
from stoch.runtime.polling import Poll
from stoch.solvers.problem import Problem
from stoch.solvers.sci.extrapolation import Extrapolation
from stoch.solvers.sci.selection import Step
from stoch.solvers.sci.start import selection_of

_SMALLEST_GOAL = 1e-6


class Limits(NamedTuple):
    determinants: float
    elements: float
    children: float  # on a rank


class Background:
    """Energies are counted from the reference determinant's. All but `estimate` is collective."""

    def __init__(
        self, operator: Operator, problem: Problem, seed: int, limits: Limits, context: Context
    ) -> None:
        self._limits = limits
        self._selection = selection_of(
            operator, problem, seed, limits.children, context.world, limits.determinants
        )
        self._selection.restore(context.checkpoint)

    def estimate(self) -> Extrapolation | None:
        return self._selection.estimate() if self._selection.iterations else None

    def _affordable(self, step: Step, seconds: float) -> Step | None:
        selection, limits = self._selection, self._limits
        if step.added:
            size, elements = selection.iterations[-1][:2]
            room = min(limits.determinants / size, (limits.elements / max(elements, 1)) ** 0.8)
            if room < 1.3:
                return None
            step = step._replace(added=min(step.added, int((room - 1) * size)))
        return step if selection.cost + selection.estimated_cost(step) <= seconds else None

    def refine(self, wanted: Callable[[Extrapolation], float], seconds: float, poll: Poll) -> None:
        """Until the error is as `wanted`, or the cost since the very start would pass `seconds`.

        If `poll` breaks it off, the same call goes on from there.
        """
        while True:
            goal = near = _SMALLEST_GOAL
            if found := self.estimate():
                goal = max(wanted(found), goal)
                if found.error <= goal:
                    return
                near = max(goal, found.error / 3)  # a far goal would spend everything on noise
            if (step := self._affordable(self._selection.next_step(near), seconds)) is None:
                return
            self._selection.take(step, goal, poll)

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return self._selection.stored()
