"""Molecular orbitals, in a form that repeats from run to run."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

_STORED = (
    "coefficients", "energies", "occupations", "irreps", "operations", "scf_energy", "names_state",
    "external", "spins",
)  # fmt: skip
_DEGENERATE = 1e-6  # Eh


@dataclass(frozen=True)
class Orbitals:
    mol: Any
    coefficients: np.ndarray  # [ao, mo]
    energies: np.ndarray
    occupations: np.ndarray  # 2, 1 or 0, in falling order
    irreps: np.ndarray  # the product of two is their XOR
    operations: np.ndarray  # [n, 3] sign flips of x, y, z that are in the group; identity first
    scf_energy: float  # of their determinant, and never a DFT energy; NaN for a file
    frozen: int = 0
    mean_field: Any = None  # a plain RHF or ROHF with these orbitals and their H; rank 0 only
    names_state: bool = False  # whether the occupations are the user's own whole numbers
    external: np.ndarray | None = None  # an `ExternalPotential`'s array, for real-space sampling
    spins: np.ndarray | None = None  # if unrestricted: 0 for the alpha set, then 1 for the beta

    def to_arrays(self) -> dict[str, Any]:
        return {name: value for name in _STORED if (value := getattr(self, name)) is not None}


def canonical(
    coefficients: np.ndarray, energies: np.ndarray, occupations: np.ndarray, irreps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients with fixed signs and rotations, and the order in which they were put.

    Degenerate orbitals of one irrep are made to diagonalise a fixed weighting of the AOs.
    """
    order = np.lexsort((energies, -occupations))
    steps = (np.abs(np.diff(energies[order])) > _DEGENERATE) | (np.diff(occupations[order]) != 0)
    level = np.concatenate(([0], np.cumsum(steps)))
    order = order[np.lexsort((irreps[order], level))]
    fixed = np.array(coefficients[:, order], order="C")
    weights = np.sqrt(1.0 + np.arange(len(fixed)))[:, None]
    sets = 8 * level + irreps[order]
    for label in np.flatnonzero(np.bincount(sets) > 1):
        block = fixed[:, sets == label]
        fixed[:, sets == label] = block @ np.linalg.eigh(block.T @ (weights * block))[1]
    leading = np.argmax(np.abs(fixed) > 0.99 * np.abs(fixed).max(axis=0), axis=0)
    return fixed * np.sign(fixed[leading, np.arange(fixed.shape[1])]), order


def nuclear_flips(mol: Any, tolerance: float = 1e-6) -> np.ndarray:
    """[n, 3]: the flips of the axes that keep the nuclei; the identity comes first."""
    nuclei = mol.atom_coords()
    charges = mol.atom_charges()
    found = []
    for flip in product((1.0, -1.0), repeat=3):
        gaps = np.linalg.norm(nuclei[:, None] * flip - nuclei, axis=2)
        if gaps.min(axis=1).max() < tolerance and (charges[gaps.argmin(axis=1)] == charges).all():
            found.append(flip)
    return np.array(found)


def sign_flips(mol: Any, coefficients: np.ndarray, irreps: np.ndarray) -> np.ndarray:
    """The flips of the axes that keep the nuclei, and multiply each orbital by its character."""
    nuclei = mol.atom_coords()
    offsets = np.random.default_rng(0).normal(0, 0.7, (8, *nuclei.shape))
    points = (nuclei + offsets).reshape(-1, 3)
    points = points[:: len(points) // 200 + 1]
    values = mol.eval_gto("GTOval", points) @ coefficients
    parity = np.array([1, -1, -1, 1, -1, 1, 1, -1])
    found = []
    for flip in nuclear_flips(mol):
        flipped = mol.eval_gto("GTOval", points * flip) @ coefficients
        if any(np.allclose(flipped, values * parity[irreps & m], atol=1e-6) for m in range(8)):
            found.append(flip)
    return np.array(found)
