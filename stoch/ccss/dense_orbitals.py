"""Many orbitals at many points: basis functions in single precision, then one matrix product."""

from typing import Any

import numpy as np
from scipy import sparse

from stoch.runtime.jit import kernel
from stoch.systems.basis.basis_table import OrbitalTable, orbital_table
from stoch.systems.basis.fast_exp import single_decay

STRIP = 128  # points at a time, so that their basis functions stay in the cache
_FAR = 1e3  # bohr; beyond it every Gaussian is zero, and a power of x could overflow


@kernel(fastmath={"contract", "nnan", "nsz"})
def _cartesian_functions(table: OrbitalTable, xyz: np.ndarray, out: np.ndarray) -> None:
    """Fill out[function, STRIP], for points xyz[3, STRIP]."""
    f = np.float32
    powers = np.ones((3, max(table.highest_angular, 1) + 1, STRIP), f)
    gaussians = np.empty((table.most_exponents, STRIP), f)
    r2 = np.empty(STRIP, f)
    radial = np.empty(STRIP, f)
    for atom in range(len(table.centres)):
        r2[:] = 0
        for axis in range(3):
            centre, first_power = table.centres[atom, axis], powers[axis, 1]
            for i in range(STRIP):
                x = f(min(max(xyz[axis, i] - centre, -_FAR), _FAR))
                first_power[i] = x
                r2[i] += x * x
            for power in range(2, table.highest_angular + 1):
                lower, higher = powers[axis, power - 1], powers[axis, power]
                for i in range(STRIP):
                    higher[i] = lower[i] * first_power[i]
        first = table.first_exponent[atom]
        for e in range(table.first_exponent[atom + 1] - first):
            alpha, reach = f(table.exponents[first + e]), f(table.reach[first + e])
            for i in range(STRIP):
                gaussians[e, i] = single_decay(alpha * r2[i]) * f(r2[i] < reach)
        for shell in range(table.first_shell[atom], table.first_shell[atom + 1]):
            radial[:] = 0
            for term in range(table.first_term[shell], table.first_term[shell + 1]):
                gaussian, weight = gaussians[table.term_exponent[term]], f(table.term_weight[term])
                for i in range(STRIP):
                    radial[i] += weight * gaussian[i]
            angular, row = table.angular[shell], table.first_row[shell]
            for a in range(angular, -1, -1):
                for b in range(angular - a, -1, -1):
                    xs, ys, zs = powers[0, a], powers[1, b], powers[2, angular - a - b]
                    function = out[row]
                    for i in range(STRIP):
                        function[i] = radial[i] * xs[i] * ys[i] * zs[i]
                    row += 1


class DenseOrbitals:
    """For tens of orbitals this is several times quicker than `orbital_values`, and good to 1e-6."""

    def __init__(self, mol: Any, coefficients: np.ndarray) -> None:
        self._table = table = orbital_table(mol, coefficients, 1e-10)
        entries = (table.entry_weight, table.entry_orbital, table.first_entry)
        shape = (len(table.first_entry) - 1, table.n_orbitals)
        matrix = sparse.csr_matrix(entries, shape).T.toarray()
        matrix[np.abs(matrix) < 1e-12] = 0  # these would make slow denormal numbers
        self._coefficients = np.ascontiguousarray(matrix, np.float32)

    def at(self, points: np.ndarray) -> np.ndarray:
        """[orbital, n], for points [n, 3]."""
        orbitals, functions = self._coefficients.shape
        padded = np.pad(points, ((0, -len(points) % STRIP), (0, 0)), "edge")
        strips = np.ascontiguousarray(padded.reshape(-1, STRIP, 3).transpose(0, 2, 1))
        basis = np.empty((functions, STRIP), np.float32)
        values = np.empty((orbitals, len(strips), STRIP), np.float32)
        for number, xyz in enumerate(strips):
            _cartesian_functions(self._table, xyz, basis)
            values[:, number] = self._coefficients @ basis
        return values.reshape(orbitals, -1)[:, : len(points)]
