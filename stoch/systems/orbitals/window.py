"""Which orbitals are frozen, which are active, and which are dropped."""

from dataclasses import dataclass

import numpy as np

from stoch.runtime.errors import InputError


@dataclass(frozen=True)
class Window:
    """Each part has the rising numbers of its orbitals."""

    frozen: np.ndarray  # these stay doubly occupied
    active: np.ndarray
    n_orbitals: int

    @property
    def dropped(self) -> np.ndarray:
        """These stay empty."""
        return np.setdiff1d(np.arange(self.n_orbitals), np.union1d(self.frozen, self.active))

    @staticmethod
    def of_size(
        reference: np.ndarray, order: np.ndarray, electrons: int, n_active: int
    ) -> "Window":
        """One that holds the reference determinant. The closed orbitals of least `order` are
        frozen, and the empty ones of least `order` are active."""
        ranked, held = np.argsort(order, kind="stable"), reference.sum(axis=0)
        closed, empty = ranked[held[ranked] == 2], ranked[held[ranked] == 0]
        core = (int(held.sum()) - electrons) // 2
        virtuals = n_active - (np.count_nonzero(held) - core)
        if core > len(closed) or virtuals < 0:
            raise InputError(
                f"{electrons} electrons in {n_active} orbitals cannot hold the "
                f"{np.count_nonzero(held == 1)} open shells of the state's leading determinant"
            )
        active = np.concatenate([closed[core:], np.flatnonzero(held == 1), empty[:virtuals]])
        return Window(np.sort(closed[:core]), np.sort(active), len(held))

    @staticmethod
    def above(frozen: np.ndarray, n_orbitals: int) -> "Window":
        """All the other orbitals are active."""
        return Window(frozen, np.setdiff1d(np.arange(n_orbitals), frozen), n_orbitals)

    def narrowed(self, active: np.ndarray, reference: np.ndarray) -> "Window":
        """Of the orbitals that are no longer active, those that the determinant fills are frozen."""
        lost = np.setdiff1d(self.active, active)
        closed = lost[reference[:, lost].all(axis=0)]
        return Window(np.union1d(self.frozen, closed), active, self.n_orbitals)

    def embedded(self, rotation: np.ndarray) -> np.ndarray:
        """A rotation of the active orbitals, as one of them all."""
        whole = np.eye(self.n_orbitals)
        whole[np.ix_(self.active, self.active)] = rotation
        return whole
