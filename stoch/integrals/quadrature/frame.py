"""The axes in which the quadrature runs, chosen so that it can use the whole point group."""

from typing import NamedTuple

import numpy as np
from pyscf import gto

from stoch.systems.orbitals.molecular import Orbitals, nuclear_flips

# Bohr. A geometry that was turned and then rounded is no more symmetric than this.
_ROUNDING = 5e-5
_PARITY = np.array([1, -1, -1, 1, -1, 1, 1, -1])  # of the bits in each number


class Frame(NamedTuple):
    origin: np.ndarray
    axes: np.ndarray  # [3, 3]: one in each row
    operations: np.ndarray  # [n, 3]: the flips of these axes that are in the group; identity first

    def inwards(self, points: np.ndarray) -> np.ndarray:
        """From the job's coordinates to the frame's."""
        return (points - self.origin) @ self.axes.T

    def molecule(self, mol: gto.Mole) -> gto.Mole:
        """A copy with the nuclei in the frame's coordinates."""
        moved = mol.copy()
        for atom, position in zip(moved._atm, self.inwards(mol.atom_coords()), strict=True):
            moved._env[atom[gto.PTR_COORD] :][:3] = position
        return moved

    def orbital_values(self, orbitals: Orbitals, count: int, points: np.ndarray) -> np.ndarray:
        """[4, M, n]: the first `count` orbitals and their gradients, all in the frame."""
        name = "GTOval_cart_deriv1" if orbitals.mol.cart else "GTOval_sph_deriv1"
        functions = orbitals.mol.eval_gto(name, points @ self.axes + self.origin)
        values = orbitals.coefficients[:, :count].T @ functions.transpose(0, 2, 1)
        values[1:] = np.tensordot(self.axes, values[1:], 1)
        return values


def as_given(operations: np.ndarray) -> Frame:
    return Frame(np.zeros(3), np.eye(3), operations)


def of_nuclei(mol: gto.Mole) -> Frame:
    """That of the molecule's point group, unless the job's own axes serve as well."""
    if not mol.symmetry:
        return as_given(np.ones((1, 3)))
    given = as_given(nuclear_flips(mol))
    turned = given._replace(origin=np.array(mol._symm_orig), axes=np.array(mol._symm_axes))
    turned = turned._replace(operations=nuclear_flips(turned.molecule(mol), _ROUNDING))
    return turned if len(turned.operations) > len(given.operations) else given


def of_orbitals(orbitals: Orbitals) -> Frame:
    """The same, with only the operations that multiply each orbital by its character."""
    frame, count = of_nuclei(orbitals.mol), len(orbitals.irreps)
    nuclei = frame.inwards(orbitals.mol.atom_coords())
    points = (nuclei + np.random.default_rng(0).normal(0, 0.7, (8, *nuclei.shape))).reshape(-1, 3)
    values, *images = (
        frame.orbital_values(orbitals, count, points * flip)[0].T for flip in frame.operations
    )
    expected = [values * _PARITY[orbitals.irreps & mask] for mask in range(8)]
    kept = [
        any(np.allclose(image, own, atol=10 * _ROUNDING) for own in expected)
        for image in (values, *images)
    ]
    if sum(kept) <= len(orbitals.operations):
        return as_given(orbitals.operations)
    return frame._replace(operations=frame.operations[kept])
