"""The time step and the excitation probabilities, from a survey of the Hamiltonian."""

from typing import NamedTuple

import numpy as np

from stoch.hamiltonian import contract
from stoch.hamiltonian.model import Model
from stoch.runtime.errors import InputError

# A walker spawns one walker in a step, with singles counted more: the hops of a lattice do not
# cancel as a molecule's excitations do, and would make so long a step unstable.
_RANK_WEIGHTS = np.array([2.5, 1.0, 1.0])
TYPICAL_SPAWN = 0.8  # walkers
_LONGEST_STEP = 0.1
_UNSTABLE = 2.5  # times the automatic step
_DRAWS = 12_000
_COSTS = np.array([2.0, 1.0, 3.0])  # of one draw of each rank
_LEAST_SHARE = np.array([0.01, 0.01, 0.001])


class Tuning(NamedTuple):
    tau: float
    attempts: float  # per walker and step
    shares: np.ndarray


def survey(model: Model, parents: np.ndarray, numbers: np.ndarray) -> contract.Draws:
    """One draw from each parent."""
    draws = contract.draws(*parents.shape)
    draws.parents[:], draws.numbers[:] = parents, numbers
    model.draw(draws, len(parents))
    return draws


def tune(model: Model, tau: float | None) -> Tuning:
    operator = model.operator
    parents = np.tile(model.operator.start, (_DRAWS, 1))
    numbers = (np.arange(3 * _DRAWS).reshape(3, -1) + 0.5) * (5**0.5 - 1) / 2 % 1
    # Two steps of a random walk, without triples, reach determinants like those of a run.
    for generation in np.random.default_rng(0).permuted(numbers[:2], axis=1):
        found = survey(model, parents, generation)
        moved = (found.elements != 0) & (found.ranks < 3)
        parents = np.where(moved[:, None], found.children, parents)
    found = survey(model, parents, numbers[2])
    sizes = np.abs(found.elements * found.rarities)
    spawned = float(sizes.mean())
    if spawned == 0:
        return Tuning(tau or _LONGEST_STEP, 1.0, operator.shares)
    # Variance times cost is least when the shares follow spread / sqrt(cost).
    spread = np.sqrt(operator.shares * np.bincount(found.ranks - 1, sizes**2, 3) / _DRAWS)
    shares = np.maximum(spread / _COSTS**0.5 / np.sum(spread / _COSTS**0.5), _LEAST_SHARE) * (
        operator.shares > 0
    )
    shares /= shares.sum()
    typical = float(np.sum(spread**2 / np.where(shares > 0, shares, 1)) / spawned)
    natural = 1 / float(np.mean(sizes * _RANK_WEIGHTS[found.ranks - 1]))
    if tau is None:
        tau = float(f"{min(natural, _LONGEST_STEP):.3g}")
    elif tau > _UNSTABLE * natural:
        raise InputError(
            f"fciqmc.tau = {tau:g} is too long to be stable for this Hamiltonian; keep it below "
            f"{_UNSTABLE * natural:.2g}, or leave it out"
        )
    return Tuning(tau, tau * typical / TYPICAL_SPAWN, shares)
