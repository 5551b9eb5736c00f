"""grad_1 u between every point of one list and every point of another: the quadrature's kernel."""

import numpy as np

from stoch.runtime.jit import kernel
from stoch.systems.jastrow.expansion import TINY, Expansion, radial_functions, separations

_STRIP = 128  # second points handled together, so that their tables stay in the first-level cache


@kernel
def _contract_first(u: Expansion, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sums over m: [point, A, (f_m or its slope), n, o]; and directions [point, A, 3] from A."""
    centres, width, _, depth = u.coefficients.shape
    partial = np.zeros((len(first), centres, 2, width, depth))
    directions = np.empty((len(first), centres, 3))
    f = np.empty((3, width, len(first)))
    for a in range(centres):
        r, e = separations(first, u.centres[a : a + 1])
        radial_functions(u.reach, r, f)
        for i in range(len(first)):
            for x in range(3):
                directions[i, a, x] = e[x, i]
            for m in range(width):
                for n in range(width):
                    for o in range(depth):
                        partial[i, a, 0, n, o] += u.coefficients[a, m, n, o] * f[0, m, i]
                        partial[i, a, 1, n, o] += u.coefficients[a, m, n, o] * f[1, m, i]
    return partial, directions


@kernel(fastmath={"contract", "reassoc", "arcp", "nsz"})
def gradient_table(u: Expansion, first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
    """out[i, x, j] = component x < 3 of grad_1 u(first[i], second[j])."""
    centres, width, _, depth = u.coefficients.shape
    partial, directions = _contract_first(u, first)
    for start in range(0, len(second), _STRIP):
        strip = second[start : start + _STRIP]
        count = len(strip)
        xs, ys, zs = strip[:, 0].copy(), strip[:, 1].copy(), strip[:, 2].copy()
        g, h = np.empty((centres, 3, width, count)), np.empty((3, depth, count))
        for a in range(centres):
            radial_functions(u.reach, separations(strip, u.centres[a : a + 1])[0], g[a])
        r12, along_pair, along_centre = np.empty(count), np.empty(count), np.empty(count)
        for i in range(len(first)):
            x, y, z = first[i, 0], first[i, 1], first[i, 2]
            gx = out[i, 0, start : start + count]
            gy = out[i, 1, start : start + count]
            gz = out[i, 2, start : start + count]
            for j in range(count):
                r12[j] = np.sqrt((x - xs[j]) ** 2 + (y - ys[j]) ** 2 + (z - zs[j]) ** 2 + TINY)
                along_pair[j] = gx[j] = gy[j] = gz[j] = 0.0
            radial_functions(u.reach, r12, h)
            for a in range(centres):
                for j in range(count):
                    along_centre[j] = 0.0
                for n in range(width):
                    for o in range(depth):
                        c, slope = partial[i, a, 0, n, o], partial[i, a, 1, n, o]
                        if c == 0.0 and slope == 0.0:
                            continue
                        for j in range(count):
                            along_pair[j] += c * g[a, 0, n, j] * h[1, o, j]
                            along_centre[j] += slope * g[a, 0, n, j] * h[0, o, j]
                ex, ey, ez = directions[i, a, 0], directions[i, a, 1], directions[i, a, 2]
                for j in range(count):
                    gx[j] += along_centre[j] * ex
                    gy[j] += along_centre[j] * ey
                    gz[j] += along_centre[j] * ez
            for j in range(count):
                scale = along_pair[j] / r12[j]
                gx[j] += scale * (x - xs[j])
                gy[j] += scale * (y - ys[j])
                gz[j] += scale * (z - zs[j])
