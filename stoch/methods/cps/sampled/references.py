"""Fermionic references as matrices, and the parameters behind their entries."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from stoch.methods.cps.mean_field import MeanField, free_particles
from stoch.systems.lattices.lattice import Lattice

Array = NDArray[np.float64]
UNIFORM, DETERMINANT, PFAFFIAN = range(3)
# An exact determinant is a saddle point among pairing functions, and has exact nodes.
PAIRING_NOISE = 0.01
PAIRING_GAP = 0.5


class Reference(NamedTuple):
    """With electron e on mode p_e, the amplitude is det matrix[p_e, i] or pf matrix[p_e, p_f].

    The first `up` of the `electrons` are up. An odd Pfaffian has one more, fixed on an extra mode.
    Entry [p, q] of the matrix is sign[p, q] times parameter number slot[p, q], or fixed if the
    sign is zero.
    """

    kind: int
    up: int
    electrons: int
    matrix: Array
    slot: NDArray[np.int64]
    sign: Array

    def parameters(self) -> Array:
        free = self.sign > 0
        values = np.zeros(self.slot[free].max(initial=-1) + 1)
        values[self.slot[free]] = self.matrix[free]
        return values

    def with_parameters(self, values: Array) -> "Reference":
        return self._replace(matrix=self.sign * values[self.slot]) if len(values) else self

    def frozen(self) -> "Reference":
        return self._replace(sign=np.zeros_like(self.sign))


def uniform() -> Reference:
    return Reference(UNIFORM, 0, 0, np.zeros((0, 0)), np.zeros((0, 0), np.int64), np.zeros((0, 0)))


def slater(field: MeanField, restricted: bool) -> Reference:
    """Restricted orbitals share their parameters between the spins."""
    matrix = block_diag(*field.occupied)
    sites = field.orbitals.shape[1]
    slots, first = [], 0
    for count in field.electrons:
        slots.append(first + np.arange(count * sites).reshape(count, sites).T)
        first += 0 if restricted else count * sites
    sign = block_diag(*(np.ones(slot.shape) for slot in slots))
    slot = block_diag(*slots).astype(np.int64)
    return _reference(DETERMINANT, field.electrons[0], matrix.shape[1], matrix, slot, sign)


def pairing(lattice: Lattice, field: MeanField | None, singlet: bool, noise: bool) -> Reference:
    """A pairing function equal to the mean field, or a BCS state if there is no closed shell.

    With `singlet` it is an AGP, f[x, y] = f[y, x] between opposite spins alone; else a Pfaffian.
    """
    up, down = lattice.electrons
    orbitals = block_diag(*(field or free_particles(lattice)).occupied)
    if (up + down) % 2:
        orbitals = block_diag(orbitals, [[1.0]])
    count, sites = orbitals.shape[1], lattice.sites
    # Each down electron pairs with an up one; the spare ones pair among themselves.
    paired = min(up, down)
    spare = [*range(paired, up), *range(up + paired, count)]
    first = [*range(paired), *spare[::2]]
    second = [*range(up, up + paired), *spare[1::2]]
    matrix = orbitals[:, first] @ orbitals[:, second].T
    if field is None and up == down:
        matrix[:sites, sites:] = _bardeen_cooper_schrieffer(lattice)
    matrix = matrix - matrix.T
    row, column = np.indices(matrix.shape)
    sign = np.sign(column - row).astype(float)
    if singlet:
        sign *= (row < sites) != (column < sites)
        row, column = row % sites, column % sites
    key = np.minimum(row, column) * len(matrix) + np.maximum(row, column)
    slot = np.zeros(matrix.shape, np.int64)
    slot[sign != 0] = np.unique(key[sign != 0], return_inverse=True)[1]
    reference = _reference(PFAFFIAN, up, count, matrix, slot, sign)
    if not noise:
        return reference
    values = reference.parameters()
    size = PAIRING_NOISE * np.sqrt(np.mean(values**2))
    return reference.with_parameters(np.random.default_rng(0).normal(values, size))


def _bardeen_cooper_schrieffer(lattice: Lattice) -> Array:
    """f = sum_k (v_k / u_k) phi_k phi_k^T, which treats a degenerate level evenly."""
    free = free_particles(lattice)
    levels = free.levels[0]
    orbitals = free.orbitals[0]
    count = free.electrons[0]
    above = levels - levels[count - 1 : count + 1].mean()
    weights = PAIRING_GAP / (above + np.hypot(above, PAIRING_GAP))
    return (orbitals * weights) @ orbitals.T


def _reference(
    kind: int, up: int, electrons: int, matrix: Array, slot: NDArray[np.int64], sign: Array
) -> Reference:
    # Entries near one give the parameters the same scale as the correlators' logarithms.
    size = np.sqrt(np.sum(matrix**2) / np.count_nonzero(sign))
    arrays = (np.ascontiguousarray(array) for array in (matrix / size, slot, sign))
    return Reference(kind, up, electrons, *arrays)
