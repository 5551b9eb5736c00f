"""What a selected space costs. Times are seconds of a typical core, and are counted, not measured."""

import numpy as np

from stoch.solvers.sci.tile import share_held

SECONDS_PER_ATTEMPT = 2.4e-7  # for both replicas
SECONDS_PER_ELEMENT, SECONDS_PER_DETERMINANT = 2e-7, 4e-6  # to add an iteration and solve it
BYTES_PER_CHILD = 56
LEAST_MEMORY = 100e6  # bytes on a rank
DENSITY_COPIES = 13  # of the density matrices, while they are extrapolated
WHOLE_LATTICE = 3e6  # determinants; a lattice with fewer is best solved exactly
FALL = 0.65  # the second-order energy falls about as the space's size to this power
_SLOWEST_FALL, _ITERATIONS_OF_FALL = 0.1, 4


def bytes_on_rank(
    determinants: float, elements: float, words: int, hermitian: bool, ranks: int, states: int = 1
) -> float:
    """A rank has its share of the matrix and the vectors, and the determinants of its tile."""
    owned, held = determinants / ranks, determinants * share_held(ranks)
    linking = owned * (110 + 40 * words) + held * (210 + 95 * words)
    solving = owned * (320 + 30 * words) + held * (16 + 8 * words)
    more_states = owned * (states - 1) * (240 + 16 * words)
    return elements * (8 if hermitian else 12) / ranks + max(linking, solving) + more_states


def growth_for(error: float, goal: float, fall: float = FALL) -> float:
    """The factor by which a space should grow for its error to fall to the goal."""
    return float((1.15 * error / goal) ** (1 / fall))


def measured_fall(determinants: np.ndarray, corrections: np.ndarray) -> float:
    """As `FALL`, from the last iterations. With many electrons it is far less."""
    if len(determinants) < _ITERATIONS_OF_FALL or not np.all(corrections):
        return FALL
    sizes, energies = np.log([determinants, np.abs(corrections)])[:, -_ITERATIONS_OF_FALL:]
    return float(np.clip(-np.polyfit(sizes, energies, 1)[0], _SLOWEST_FALL, FALL))
