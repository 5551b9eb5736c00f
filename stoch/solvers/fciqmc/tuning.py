"""The time step and the excitation probabilities, from a survey of the Hamiltonian."""

from typing import NamedTuple

import numpy as np

from stoch.determinants.operator import Operator
from stoch.determinants.survey import survey
from stoch.runtime.errors import InputError

# A walker spawns one walker in a step, with singles counted more: the hops of a lattice do not
# cancel as a molecule's excitations do, and would make so long a step unstable.
_LEVEL_WEIGHTS = np.array([2.5, 1.0, 1.0])
TYPICAL_SPAWN = 0.8  # walkers
_LONGEST_STEP = 0.1
_UNSTABLE = 2.5  # times the automatic step


class Tuning(NamedTuple):
    time_step: float
    attempts: float  # per walker and step
    level_probabilities: np.ndarray


def tune(operator: Operator, time_step: float | None) -> Tuning:
    """The time step, unless it is given, and the attempts that make a spawn of the typical size."""
    sizes, levels, level_probabilities, typical = survey(operator)
    if not sizes.any():
        return Tuning(time_step or _LONGEST_STEP, 1.0, level_probabilities)
    natural = 1 / float(np.mean(sizes * _LEVEL_WEIGHTS[levels - 1]))
    if time_step is None:
        time_step = float(f"{min(natural, _LONGEST_STEP):.3g}")
    elif time_step > _UNSTABLE * natural:
        raise InputError(
            f"fciqmc.tau = {time_step:g} is too long to be stable for this Hamiltonian; keep it below "
            f"{_UNSTABLE * natural:.2g}, or leave it out"
        )
    return Tuning(time_step, time_step * typical / TYPICAL_SPAWN, level_probabilities)
