"""What a selected space costs. Times are seconds of a typical core, and are counted, not measured."""

from stoch.determinants.selected.tile import share_held

SECONDS_PER_ATTEMPT = 2.4e-7  # for both replicas
SECONDS_PER_ELEMENT, SECONDS_PER_DETERMINANT = 2e-7, 4e-6  # to add a rung and solve it
BYTES_PER_CHILD = 56
LEAST_MEMORY = 100e6  # bytes on a rank
WHOLE_LATTICE = 3e6  # determinants; a lattice with fewer is best solved exactly
FALL = 0.65  # the second-order energy falls about as the space's size to this power


def bytes_on_rank(
    determinants: float, elements: float, words: int, hermitian: bool, ranks: int, states: int = 1
) -> float:
    """A rank has its share of the matrix and the vectors, and the determinants of its tile."""
    owned = 380 + 40 * words + (states - 1) * (240 + 16 * words)
    held = 110 + 60 * words
    return (
        elements * (8 if hermitian else 12) + determinants * owned
    ) / ranks + determinants * held * share_held(ranks)


def growth_for(error: float, goal: float) -> float:
    """The factor by which a space should grow for its error to fall to the goal."""
    return float((1.15 * error / goal) ** (1 / FALL))
