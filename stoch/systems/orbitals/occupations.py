"""From the occupations and the order in which orbitals arrive to those of one determinant."""

import numpy as np

from stoch.runtime.errors import InputError

RENUMBERED = "the orbitals are numbered by occupation and energy, not as they were listed"
_WHOLE = 1e-6
_UNPAIRED = 0.1  # how near to 1 a natural occupation is if it looks like an unpaired electron's
_TIED = 1e-4  # Eh


def filled(size: int, electrons: tuple[int, int]) -> np.ndarray:
    """2, 1 or 0 for each of `size` orbitals, in falling order."""
    return np.sum([np.arange(size) < count for count in electrons], axis=0, dtype=float)


def name_a_state(occupations: np.ndarray, electrons: tuple[int, int]) -> bool:
    """Whether they are those of one high-spin determinant of these electrons."""
    wanted = filled(len(occupations), electrons)
    return bool(np.abs(np.sort(occupations)[::-1] - wanted).max() < _WHOLE)


def check(occupations: np.ndarray, electrons: tuple[int, int]) -> None:
    """Natural occupations may stray a little outside 0 to 2, and a file may omit the smallest."""
    if not (np.abs(occupations - 1).max() < 1.1 and abs(occupations.sum() - sum(electrons)) < 0.25):
        raise InputError(
            f"the occupations must lie between 0 and 2, and add up to the {sum(electrons)} "
            f"electrons; they add up to {occupations.sum():.3f}"
        )
    if len(occupations) < max(electrons):
        raise InputError(
            f"{len(occupations)} orbitals cannot hold {max(electrons)} alpha electrons"
        )


def likely_spin(occupations: np.ndarray, electrons: int) -> tuple[int, bool]:
    """2S, for a file that does not state it; and whether the occupations leave any doubt.

    With b beta electrons, no k orbitals can hold more than k + b electrons.
    """
    falling = np.sort(occupations)[::-1]
    fewest_beta = np.max(np.cumsum(falling) - np.arange(1, len(falling) + 1), initial=0)
    highest = electrons - 2 * int(np.ceil(fewest_beta - 0.02))
    unpaired = int(np.count_nonzero(np.abs(occupations - 1) < _UNPAIRED))
    if (electrons - unpaired) % 2:
        unpaired = electrons % 2
    whole = np.abs(occupations - occupations.round()).max() < _WHOLE
    return max(min(unpaired, highest), electrons % 2), bool(highest > 1 and not whole)


def filling_order(occupations: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """By falling occupation, and then by energy. Degenerate orbitals stay as they were listed."""
    rising = np.argsort(energies, kind="stable")
    levels = np.empty(len(energies), int)
    levels[rising] = np.cumsum(np.diff(energies[rising], prepend=energies.min()) > _TIED)
    return np.lexsort((levels, -occupations.round(6)))
