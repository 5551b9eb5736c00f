"""What any solver gives back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stoch.runtime.outcome import Outcome


class SelectedSpace(NamedTuple):
    """This rank's part of a selected CI's last space, from which another can start."""

    determinants: np.ndarray
    vectors: np.ndarray  # [state, determinant]
    energies: np.ndarray  # the total energies of those vectors


@dataclass
class Solution(Outcome):
    """The first axis of each array counts the states, lowest first."""

    space: SelectedSpace | None = None

    @property
    def energies(self) -> np.ndarray:
        return np.atleast_1d(self.results.get("energies", self.results["energy"]).value)

    @property
    def errors(self) -> np.ndarray | None:
        """Standard errors. None if the energies are exact, or, with a warning, if none is known."""
        errors = self.results.get("energies", self.results["energy"]).error
        return None if errors is None else np.atleast_1d(errors)

    def density(self, bodies: int = 1) -> np.ndarray:
        """On rank 0, if the settings asked for `density_matrices` of so many bodies."""
        matrices = self.details[f"density/{('one', 'two')[bodies - 1]}_body"]
        return matrices.reshape(-1, *matrices.shape[-2 * bodies :])
