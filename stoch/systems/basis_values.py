"""Orbitals and basis functions at points in space. All three kernels can be called from kernels.

Make the table with `stoch.systems.basis_table.orbital_table`. Points are in bohr.
"""

import math

import numpy as np

from stoch.runtime.jit import kernel
from stoch.systems.basis_table import OrbitalTable
from stoch.systems.fast_exp import decay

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


@kernel(fastmath={"contract"}, error_model="numpy")
def _monomial(x: float, power: int) -> tuple[float, float, float]:
    """x^power and its first two derivatives."""
    value, slope, curvature = 1.0, 0.0, 0.0
    for _ in range(power):
        value, slope, curvature = value * x, slope * x + value, curvature * x + 2.0 * slope
    return value, slope, curvature


@kernel(fastmath={"contract"}, error_model="numpy")
def derivatives_at(table: OrbitalTable, x: float, y: float, z: float, out: np.ndarray) -> None:
    """Fill out (5, orbitals) with phi, d/dx, d/dy, d/dz and the Laplacian at one point."""
    out[:] = 0.0
    for atom in range(len(table.centres)):
        dx, dy = x - table.centres[atom, 0], y - table.centres[atom, 1]
        dz = z - table.centres[atom, 2]
        r2 = dx * dx + dy * dy + dz * dz
        first = table.first_exponent[atom]
        for shell in range(table.first_shell[atom], table.first_shell[atom + 1]):
            # The radial part R, with grad R = slope * (dx, dy, dz).
            radial, slope, second = 0.0, 0.0, 0.0
            for term in range(table.first_term[shell], table.first_term[shell + 1]):
                e = first + table.term_exponent[term]
                if table.reach[e] > r2:
                    alpha = table.exponents[e]
                    gaussian = table.term_weight[term] * math.exp(-alpha * r2)
                    radial += gaussian
                    slope -= 2.0 * alpha * gaussian
                    second += 4.0 * alpha * alpha * gaussian
            if radial == 0.0 and slope == 0.0:
                continue
            angular, row = table.angular[shell], table.first_row[shell]
            radial_laplacian = second * r2 + (3 + 2 * angular) * slope
            for a in range(angular, -1, -1):
                x0, x1, x2 = _monomial(dx, a)
                for b in range(angular - a, -1, -1):
                    y0, y1, y2 = _monomial(dy, b)
                    z0, z1, z2 = _monomial(dz, angular - a - b)
                    monomial = x0 * y0 * z0
                    value = monomial * radial
                    along_x = x1 * y0 * z0 * radial + monomial * slope * dx
                    along_y = x0 * y1 * z0 * radial + monomial * slope * dy
                    along_z = x0 * y0 * z1 * radial + monomial * slope * dz
                    curvature = x2 * y0 * z0 + x0 * y2 * z0 + x0 * y0 * z2
                    laplacian = curvature * radial + monomial * radial_laplacian
                    for entry in range(table.first_entry[row], table.first_entry[row + 1]):
                        p = table.entry_orbital[entry]
                        weight = table.entry_weight[entry]
                        out[0, p] += weight * value
                        out[1, p] += weight * along_x
                        out[2, p] += weight * along_y
                        out[3, p] += weight * along_z
                        out[4, p] += weight * laplacian
                    row += 1


@kernel
def orbital_derivatives(table: OrbitalTable, points: np.ndarray) -> np.ndarray:
    """`derivatives_at` for points (n, 3), as (n, 5, orbitals)."""
    result = np.empty((len(points), 5, table.n_orbitals))
    for i in range(len(points)):
        derivatives_at(table, points[i, 0], points[i, 1], points[i, 2], result[i])
    return result
