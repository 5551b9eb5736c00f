"""Orbitals and basis functions at points in space. Both kernels can be called from kernels.

Make the table with `stoch.systems.basis.basis_table.orbital_table`. Points are in bohr.
"""

import numpy as np

from stoch.runtime.jit import kernel
from stoch.systems.basis.basis_table import OrbitalTable
from stoch.systems.basis.fast_exp import decay

# Points screened together. Neighbouring points in one block let distant shells drop out.
BLOCK = 64


@kernel(fastmath={"contract", "nnan", "nsz"}, error_model="numpy")
def orbital_values(table: OrbitalTable, points: np.ndarray) -> np.ndarray:
    """phi_p(r_i) as (orbitals, n), for points (n, 3)."""
    n = len(points)
    result = np.empty((table.n_orbitals, n))
    block = np.empty((table.n_orbitals, BLOCK))
    xyz = np.empty((3, BLOCK))
    powers = np.ones((3, max(table.highest_angular, 1) + 1, BLOCK))
    gaussians = np.empty((table.most_exponents, BLOCK))
    r2 = np.empty(BLOCK)
    radial = np.empty(BLOCK)
    function = np.empty(BLOCK)
    for start in range(0, n, BLOCK):
        for i in range(BLOCK):
            for axis in range(3):
                xyz[axis, i] = points[min(start + i, n - 1), axis]
        block[:] = 0.0
        for atom in range(len(table.centres)):
            cx = table.centres[atom, 0]
            cy = table.centres[atom, 1]
            cz = table.centres[atom, 2]
            for i in range(BLOCK):
                x, y, z = xyz[0, i] - cx, xyz[1, i] - cy, xyz[2, i] - cz
                powers[0, 1, i], powers[1, 1, i], powers[2, 1, i] = x, y, z
                r2[i] = x * x + y * y + z * z
            nearest = r2[0]
            for i in range(BLOCK):
                nearest = r2[i] if r2[i] < nearest else nearest
            first = table.first_exponent[atom]
            for e in range(table.first_exponent[atom + 1] - first):
                if table.reach[first + e] > nearest:
                    alpha = table.exponents[first + e]
                    for i in range(BLOCK):
                        gaussians[e, i] = decay(alpha * r2[i])
            raised = 1
            for shell in range(table.first_shell[atom], table.first_shell[atom + 1]):
                alive = False
                radial[:] = 0.0
                for term in range(table.first_term[shell], table.first_term[shell + 1]):
                    e, weight = table.term_exponent[term], table.term_weight[term]
                    if table.reach[first + e] > nearest:
                        alive = True
                        for i in range(BLOCK):
                            radial[i] += weight * gaussians[e, i]
                if not alive:
                    continue
                angular, row = table.angular[shell], table.first_row[shell]
                while raised < angular:
                    for axis in range(3):
                        for i in range(BLOCK):
                            function[i] = powers[axis, raised, i] * powers[axis, 1, i]
                        for i in range(BLOCK):
                            powers[axis, raised + 1, i] = function[i]
                    raised += 1
                for a in range(angular, -1, -1):
                    for b in range(angular - a, -1, -1):
                        c = angular - a - b
                        for i in range(BLOCK):
                            monomial = powers[0, a, i] * powers[1, b, i] * powers[2, c, i]
                            function[i] = radial[i] * monomial
                        for entry in range(table.first_entry[row], table.first_entry[row + 1]):
                            p = table.entry_orbital[entry]
                            weight = table.entry_weight[entry]
                            for i in range(BLOCK):
                                block[p, i] += weight * function[i]
                        row += 1
        for p in range(table.n_orbitals):
            for i in range(min(BLOCK, n - start)):
                result[p, start + i] = block[p, i]
    return result


@kernel(fastmath={"contract", "nnan", "nsz"}, error_model="numpy")
def orbital_derivatives(table: OrbitalTable, points: np.ndarray) -> np.ndarray:
    """phi_p, its gradient and its Laplacian as (n, 5, orbitals), for points (n, 3)."""
    n = len(points)
    result = np.empty((n, 5, table.n_orbitals))
    block = np.empty((table.n_orbitals, 5 * BLOCK))
    # x^k is at k + 2, so that the derivatives of x^0 and x^1 find zeros below it.
    powers = np.zeros((3, max(table.highest_angular, 1) + 3, BLOCK))
    powers[:, 2] = 1.0
    gaussians = np.empty((table.most_exponents, BLOCK))
    r2, function = np.empty(BLOCK), np.empty(5 * BLOCK)
    # The radial part R, with grad R = slope * (x, y, z).
    radial, slope, second = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    xs, ys, zs = powers[0], powers[1], powers[2]
    for start in range(0, n, BLOCK):
        block[:] = 0.0
        for atom in range(len(table.centres)):
            r2[:] = 0.0
            for axis in range(3):
                for i in range(BLOCK):
                    offset = points[min(start + i, n - 1), axis] - table.centres[atom, axis]
                    r2[i] += offset * offset
                    for k in range(3, powers.shape[1]):
                        powers[axis, k, i] = powers[axis, k - 1, i] * offset
            first = table.first_exponent[atom]
            for e in range(table.first_exponent[atom + 1] - first):
                alpha = table.exponents[first + e]
                for i in range(BLOCK):
                    gaussians[e, i] = decay(alpha * r2[i])
            for shell in range(table.first_shell[atom], table.first_shell[atom + 1]):
                for i in range(BLOCK):
                    radial[i] = slope[i] = second[i] = 0.0
                for term in range(table.first_term[shell], table.first_term[shell + 1]):
                    e, weight = table.term_exponent[term], table.term_weight[term]
                    rate = -2.0 * table.exponents[first + e]
                    for i in range(BLOCK):
                        radial[i] += weight * gaussians[e, i]
                        slope[i] += rate * weight * gaussians[e, i]
                        second[i] += rate * rate * weight * gaussians[e, i]
                angular, row = table.angular[shell], table.first_row[shell]
                for a in range(angular, -1, -1):
                    for b in range(angular - a, -1, -1):
                        c = angular - a - b
                        for i in range(BLOCK):
                            x, y, z = xs[a + 2, i], ys[b + 2, i], zs[c + 2, i]
                            value, rise = radial[i], x * y * z * slope[i]
                            function[i] = x * y * z * value
                            function[BLOCK + i] = a * xs[a + 1, i] * y * z * value + rise * xs[3, i]
                            function[2 * BLOCK + i] = (
                                b * ys[b + 1, i] * x * z * value + rise * ys[3, i]
                            )
                            function[3 * BLOCK + i] = (
                                c * zs[c + 1, i] * x * y * value + rise * zs[3, i]
                            )
                            curvature = (
                                a * (a - 1) * xs[a, i] * y * z
                                + b * (b - 1) * ys[b, i] * x * z
                                + c * (c - 1) * zs[c, i] * x * y
                            )
                            function[4 * BLOCK + i] = (
                                curvature * value
                                + x * y * z * second[i] * r2[i]
                                + (3 + 2 * angular) * rise
                            )
                        for entry in range(table.first_entry[row], table.first_entry[row + 1]):
                            p, weight = table.entry_orbital[entry], table.entry_weight[entry]
                            for i in range(5 * BLOCK):
                                block[p, i] += weight * function[i]
                        row += 1
        for i in range(min(BLOCK, n - start)):
            for k in range(5):
                for p in range(table.n_orbitals):
                    result[start + i, k, p] = block[p, k * BLOCK + i]
    return result
