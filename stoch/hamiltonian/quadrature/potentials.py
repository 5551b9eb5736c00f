"""The integrals over the second electron, for each pair density rho = phi_q phi_s:

V(r1) = int grad_1 u(r1, r2) rho(r2) dr2        W(r1) = int |grad_1 u(r1, r2)|^2 rho(r2) dr2
"""

from typing import NamedTuple

import numpy as np
from pyscf import gto

from stoch.hamiltonian.pairs import Pairs
from stoch.hamiltonian.quadrature.cusp import cusp_errors
from stoch.hamiltonian.quadrature.grids import Grid, whole
from stoch.runtime.jit import kernel
from stoch.systems.jastrow.factor import Jastrow
from stoch.systems.jastrow.table import gradient_table

_CHUNK = 256  # distinct second points per matrix product


def orbital_values(mol: gto.Mole, coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
    """[4, M, n]: the orbitals and their gradients."""
    name = "GTOval_cart_deriv1" if mol.cart else "GTOval_sph_deriv1"
    return coefficients.T @ mol.eval_gto(name, points).transpose(0, 2, 1)


@kernel
def _densities(values: np.ndarray, weights: np.ndarray, p: np.ndarray, q: np.ndarray) -> np.ndarray:
    out = np.empty((len(p), len(weights)))
    for k in range(len(p)):
        row, left, right = out[k], values[p[k]], values[q[k]]
        for j in range(len(weights)):
            row[j] = weights[j] * left[j] * right[j]
    return out


@kernel
def _append_square(table: np.ndarray) -> None:
    for i in range(len(table)):
        x, y, z, square = table[i, 0], table[i, 1], table[i, 2], table[i, 3]
        for j in range(len(square)):
            square[j] = x[j] * x[j] + y[j] * y[j] + z[j] * z[j]


def _kernel_table(jastrow: Jastrow, first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
    """out[i, :, j] = grad_1 u(first[i], second[j]) and its square."""
    if jastrow.expansion is not None:
        gradient_table(jastrow.expansion, first, second, out)
    else:
        r1, r2 = np.repeat(first, len(second), axis=0), np.tile(second, (len(first), 1))
        out[:, :3] = jastrow.gradient(r1, r2).reshape(len(first), -1, 3).transpose(0, 2, 1)
    _append_square(out)


class SecondElectron(NamedTuple):
    """Everything that the integrals over r2 need."""

    jastrow: Jastrow
    atoms: np.ndarray  # [A, 3]: the centres of the grid
    operations: np.ndarray
    parities: np.ndarray  # [M, operation]: the sign that each orbital takes
    pairs: Pairs
    grid: Grid
    values: np.ndarray  # [M, G2]: the orbitals on that grid

    def potentials(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        """[pair, 4, n]: V and W at points where the orbitals and gradients are values[4, M, n]."""
        order, p, q = len(self.operations), self.pairs.p, self.pairs.q
        classes = [members for _, members in self.pairs.batches(len(p))]
        leaders = [members.start for members in classes]
        characters = self.parities[p[leaders]] * self.parities[q[leaders]] / order
        sums = np.zeros((len(p), 4 * len(points)))
        for start in range(0, len(self.grid.weights), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            second, weights = self.grid.points[chunk], self.grid.weights[chunk]
            tables = np.empty((order, len(points), 4, len(second)))
            for operation, table in zip(self.operations, tables, strict=True):
                _kernel_table(self.jastrow, points, second * operation, table)
            # A density of one irrep feels only that irrep's part of the kernel.
            parts = characters @ tables.reshape(order, -1) if order > 1 else [tables] * len(classes)
            orbitals = np.ascontiguousarray(self.values[:, chunk])
            for members, part in zip(classes, parts, strict=True):
                densities = _densities(orbitals, weights, p[members], q[members])
                sums[members] += densities @ part.reshape(-1, len(second)).T

        errors = cusp_errors(self.jastrow, points, whole(self.grid, self.operations), self.atoms)
        # rho and its gradient are linear in each orbital's, so the error splits between the two.
        errors[:, :, 0] /= 2
        share = np.einsum("nak,kpn->pan", errors, values)
        raw = sums.reshape(-1, len(points), 4).transpose(0, 2, 1)
        return raw - share[p] * values[0, q, None] - share[q] * values[0, p, None]
