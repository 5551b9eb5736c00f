"""The axis of a linear molecule or an atom, and the rotations of its orbitals."""

from typing import Any

import numpy as np

from stoch.systems.molecules.terms import Frame

_ON_AXIS = 1e-4  # bohr
_INVERSION = {"SO3": True, "Dooh": True, "D2h": True, "Coov": False, "C2v": False}


def frame_of(mol: Any) -> Frame | None:
    """None unless the nuclei lie on an axis of D2h, or on that of C2v."""
    if not (mol.symmetry and mol.natm and mol.groupname in _INVERSION):
        return None
    inversion = _INVERSION[mol.groupname]
    spread = np.ptp(mol.atom_coords() @ np.transpose(mol._symm_axes), axis=0) > _ON_AXIS
    if not spread.any():
        return Frame(inversion, spherical=True)
    axis = int(np.argmax(spread))
    return Frame(inversion, axis) if spread.sum() == 1 and (inversion or axis == 2) else None


def generators_of(mol: Any, coefficients: np.ndarray, total: bool) -> np.ndarray:
    """[1, M, M]: i Lz over the orbitals, which is real; or [3, M, M], with i Lx and i Ly after it."""
    frame = frame_of(mol)
    assert frame
    with mol.with_common_origin(mol.atom_coord(0)):
        over_basis = mol.intor("int1e_cg_irxp", comp=3)
    axes = np.roll(mol._symm_axes, -frame.axis, axis=0)[: 3 if total else 1]
    return np.asarray(coefficients.T @ np.einsum("kx,xab->kab", axes, over_basis) @ coefficients)
