"""The holes and electrons that a job mixes, and what is doubtful about them."""

from typing import NamedTuple

import numpy as np

from stoch.methods.excitons.gsik.settings import Settings
from stoch.runtime.errors import InputError
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.summary import SystemSummary

_DEGENERATE = 1e-4  # Eh; files round their energies, and geometries their symmetry


class Window(NamedTuple):
    """Orbital numbers, each in order of rising energy. A configuration ia is i x electrons + a."""

    holes: np.ndarray
    electrons: np.ndarray

    @property
    def orbitals(self) -> np.ndarray:
        return np.concatenate(self)


def check(settings: Settings, summary: SystemSummary) -> None:
    occupied, empty = summary.alpha, summary.n_orbitals - summary.alpha
    hole = occupied - 1 if settings.hole is None else settings.hole
    electron = occupied if settings.electron is None else settings.electron
    if not 0 <= hole < occupied <= electron < summary.n_orbitals:
        raise InputError(
            "[gsik] needs an occupied hole and an empty electron orbital: of the "
            f"{summary.n_orbitals} orbitals, 0 to {occupied - 1} are occupied"
        )
    holes, electrons = settings.shape
    if holes > occupied:
        raise InputError(f"gsik.holes = {holes} is more than the {occupied} occupied orbitals")
    if electrons > empty:
        raise InputError(f"gsik.electrons = {electrons} is more than the {empty} empty orbitals")


def _occupied_and_empty(orbitals: Orbitals) -> tuple[np.ndarray, np.ndarray]:
    filled = orbitals.occupations > 0
    return np.flatnonzero(filled), np.flatnonzero(~filled)


def chosen(settings: Settings, orbitals: Orbitals) -> Window:
    occupied, empty = _occupied_and_empty(orbitals)
    holes, electrons = settings.shape
    return Window(
        occupied[-holes:] if settings.hole is None else np.array([settings.hole]),
        empty[:electrons] if settings.electron is None else np.array([settings.electron]),
    )


def cut_levels(window: Window, orbitals: Orbitals) -> list[str]:
    """A warning for each side of the window that holds only part of a degenerate level."""
    occupied, empty = _occupied_and_empty(orbitals)
    warnings = []
    for key, inside, from_gap in (
        ("holes", window.holes, occupied[::-1]),
        ("electrons", window.electrons, empty),
    ):
        steps = np.abs(np.diff(orbitals.energies[from_gap])) > _DEGENERATE
        level = np.append(0, np.cumsum(steps))
        needed = np.isin(level, level[np.isin(from_gap, inside)])
        if left_out := np.setdiff1d(from_gap[needed], inside).tolist():
            warnings.append(
                f"the window of {key} cuts a degenerate level and leaves out the orbitals "
                f"{left_out}, so the results depend on how those happen to be rotated; "
                f"gsik.{key} = {np.flatnonzero(needed)[-1] + 1} holds the whole level"
            )
    return warnings
