"""Choosing the deterministic space and the trial function from the walkers, within budgets that follow their number."""

from typing import NamedTuple

import numpy as np

from stoch.determinants.operator import Operator
from stoch.runtime.world import World
from stoch.solvers.fciqmc import deterministic, trial
from stoch.solvers.fciqmc.settings import Settings
from stoch.solvers.fciqmc.walkers import ONE, Walkers


class Spaces(NamedTuple):
    deterministic: np.ndarray  # the reference determinant, and then the heaviest first
    trial: np.ndarray  # coefficients of the first few of those
    tabulated: int = 0  # how many of these have even their triples in the estimator's table


def reference_alone(operator: Operator) -> Spaces:
    return Spaces(operator.reference[None], np.ones(1))


def choose(
    operator: Operator, walkers: Walkers, settings: Settings, world: World, with_trial: bool
) -> Spaces:
    """Collective."""
    largest = settings.deterministic
    if largest == "auto":
        largest = min(
            int(world.total(np.array([len(walkers.live)]))[0]) // 2, deterministic.LARGEST_AUTOMATIC
        )
    space, amplitudes = deterministic.heaviest(walkers, operator.reference, max(largest, 1), world)
    if settings.deterministic == "auto":
        space = space[: 1 + np.count_nonzero(np.abs(amplitudes[1:]) > deterministic.LIGHTEST * ONE)]
        space = space[
            : deterministic.affordable(
                operator, space, deterministic.ELEMENTS_PER_WALKER * settings.walkers
            )
        ]
    if not with_trial:
        return Spaces(space, np.ones(1))
    size = (
        trial.affordable(operator, settings.walkers, 2)
        if settings.trial == "auto"
        else settings.trial
    )
    size = min(max(size, 1), len(space))
    weights = world.on_root(lambda: trial.coefficients(operator, space[:size], amplitudes[:size]))
    # Triples that are left to the spawns come as rare, large events, unless they are very many.
    tabulated = trial.affordable(operator, settings.walkers // 2, 3) if operator.has_triples else 0
    return Spaces(space, weights, min(int(tabulated), len(weights)))
