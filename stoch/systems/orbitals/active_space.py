"""The orbitals over which density matrices are reported, and what follows from them in space."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stoch.runtime.store import replacing

MOLDEN_MOMENTUM = 4  # the format ends with g functions


class ActiveSpace(NamedTuple):
    """Columns are orbitals, over the basis functions or over the orbitals of a file."""

    frozen: np.ndarray
    active: np.ndarray
    rotation: np.ndarray  # [the solver's active orbitals, these]

    @staticmethod
    def like(
        source: np.ndarray, overlap: np.ndarray, frozen: np.ndarray, active: np.ndarray
    ) -> "ActiveSpace":
        """Those of the `source` orbitals that span the solver's `active` ones, if some do."""
        rotation = active.T @ overlap @ source
        kept = np.sum(rotation**2, axis=0) > 0.5
        rotation, identity = rotation[:, kept], np.eye(active.shape[1])
        if kept.sum() == len(identity) and np.abs(rotation.T @ rotation - identity).max() < 1e-7:
            return ActiveSpace(frozen, source[:, kept], rotation)
        return ActiveSpace(frozen, active, identity)

    def positions(self, mol: Any) -> tuple[np.ndarray, np.ndarray]:
        """[3, p, q]: <p|r|q>; and the dipole of the nuclei and the frozen electrons, about 0."""
        with mol.with_common_origin((0, 0, 0)):
            integrals = mol.intor_symmetric("int1e_r")
        core = 2 * np.einsum("xmn,mk,nk->x", integrals, self.frozen, self.frozen)
        return (
            self.active.T @ integrals @ self.active,
            mol.atom_charges() @ mol.atom_coords() - core,
        )

    def over_basis(self, density: np.ndarray) -> np.ndarray:
        """With the frozen electrons."""
        return 2 * self.frozen @ self.frozen.T + self.active @ density @ self.active.T

    def write_molden(
        self, path: Path, mol: Any, vectors: np.ndarray, occupations: np.ndarray
    ) -> None:
        """The frozen orbitals, these mixtures of the active ones, and any others as empty."""
        from pyscf.tools import molden  # PySCF is slow to import
        from scipy.linalg import null_space

        overlap = mol.intor_symmetric("int1e_ovlp")
        held = np.hstack([self.frozen, self.active @ vectors])
        others = null_space(held.T @ overlap)
        sizes, turn = np.linalg.eigh(others.T @ overlap @ others)
        empty = others @ turn[:, sizes > 1e-6] / np.sqrt(sizes[sizes > 1e-6])
        numbers = np.concatenate(
            [np.full(self.frozen.shape[1], 2.0), occupations.clip(0, 2), np.zeros(empty.shape[1])]
        )
        with replacing(path) as draft:
            molden.from_mo(
                mol, draft, np.hstack([held, empty]), ene=0 * numbers, occ=numbers, ignore_h=False
            )
