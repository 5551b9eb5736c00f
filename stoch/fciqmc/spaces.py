"""Choosing the core and the trial function from the walkers, within budgets that follow their number."""

from typing import NamedTuple

import numpy as np

from stoch.fciqmc import core, trial
from stoch.fciqmc.settings import Settings
from stoch.fciqmc.walkers import ONE, Walkers
from stoch.hamiltonian.model import Model
from stoch.runtime.world import World


class Spaces(NamedTuple):
    core: np.ndarray  # determinants: the reference, and then the heaviest first
    trial: np.ndarray  # coefficients of the first few of those
    tabulated: int = 0  # how many of these have even their triples in the estimator's table


def reference_alone(model: Model) -> Spaces:
    return Spaces(model.operator.start[None], np.ones(1))


def choose(
    model: Model, walkers: Walkers, settings: Settings, world: World, with_trial: bool
) -> Spaces:
    """Collective."""
    most = settings.deterministic
    if most == "auto":
        most = min(int(world.total(np.array([len(walkers.live)]))[0]) // 2, core.LARGEST_AUTOMATIC)
    space, amplitudes = core.heaviest(walkers, model.operator.start, max(most, 1), world)
    if settings.deterministic == "auto":
        space = space[: 1 + np.count_nonzero(np.abs(amplitudes[1:]) > core.LIGHTEST * ONE)]
        space = space[: core.affordable(model, space, core.ELEMENTS_PER_WALKER * settings.walkers)]
    if not with_trial:
        return Spaces(space, np.ones(1))
    size = (
        trial.affordable(model, settings.walkers, 2) if settings.trial == "auto" else settings.trial
    )
    size = min(max(size, 1), len(space))
    weights = world.on_root(lambda: trial.coefficients(model, space[:size], amplitudes[:size]))
    # Triples that are left to the spawns come as rare, large events, unless they are very many.
    tabulated = trial.affordable(model, settings.walkers // 2, 3) * (model.operator.shares[2] > 0)
    return Spaces(space, weights, min(int(tabulated), len(weights)))
