"""Taming the local energy where Gaussian orbitals miss the cusp at a nucleus.

For any radial w that vanishes at some radius, and any density psi^2,

    -1/2 (w' + 2 w / r) - w e_r . grad ln psi

has mean zero. Its w is chosen so that adding it flattens the 1s shell's local energy. The mean is
then still that of the Gaussian wavefunction, but the -Z / r and its ripples are gone.
"""

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline

from stoch.jastrow.determinant import Trial
from stoch.runtime.jit import kernel
from stoch.systems.basis.basis_values import orbital_derivatives

_AXES = np.vstack([np.eye(3), -np.eye(3)])


def _profile(trial: Trial, nucleus: np.ndarray, radius: float) -> CubicSpline | None:
    """w(r), or None if the 1s function phi vanishes within the radius.

    With e the local energy of phi, and <e> its mean within the radius,

        w(r) = 2 / (r phi)^2 int_0^r (x phi)^2 (e - <e>) dx,      w(0) = -Z
    """
    centre, charge = nucleus[:3], nucleus[3]
    r = radius * np.linspace(0, 1, 401) ** 2
    found = orbital_derivatives(trial.table, (centre + r[:, None, None] * _AXES).reshape(-1, 3))
    # The mixture of occupied orbitals that is largest at the nucleus, averaged over directions.
    value, laplacian = (found[:, (0, 4)] @ found[0, 0]).reshape(len(r), 6, 2).mean(axis=1).T
    if not value.min() > 1e-8:
        return None
    energy = cumulative_simpson(-r * value * (r * laplacian / 2 + charge * value), x=r, initial=0)
    norm = cumulative_simpson((r * value) ** 2, x=r, initial=0)
    w = 2 * (energy - norm * energy[-1] / norm[-1])[1:] / (r * value)[1:] ** 2
    return CubicSpline(r[::4], np.append(-charge, w)[::4])


@kernel
def _add_correction(
    centre: np.ndarray,
    knots: np.ndarray,
    cubics: np.ndarray,
    positions: np.ndarray,
    drift: np.ndarray,
    out: np.ndarray,
) -> None:
    """For one nucleus, whose w has these `knots` and `cubics`, as a `CubicSpline` holds them.

    The knots are evenly spaced in the root of r.
    """
    for i in range(len(positions)):
        for n in range(len(out)):
            square, outwards = 0.0, 0.0
            for x in range(3):
                offset = positions[i, n, x] - centre[x]
                square += offset * offset
                outwards += offset * drift[i, n, x]
            if square < knots[-1] ** 2:
                r = np.sqrt(square)
                piece = min(int(np.sqrt(r / knots[-1]) * (len(knots) - 1)), len(knots) - 2)
                t, w, slope = r - knots[piece], 0.0, 0.0
                for k in range(4):
                    w, slope = w * t + cubics[k, piece], slope * t + w
                out[n] -= slope / 2 + w / r * (1 + outwards)


class NuclearCusps:
    def __init__(self, trial: Trial) -> None:
        self._shells = []
        for nucleus in trial.nuclei:
            gaps = np.linalg.norm(trial.nuclei[:, :3] - nucleus[:3], axis=1)
            radius = min(0.8 / nucleus[3], 0.35 * gaps[gaps > 0].min(initial=np.inf))
            if (w := _profile(trial, nucleus, radius)) is not None:
                self._shells.append((nucleus[:3].copy(), w.x.copy(), w.c.copy()))

    def correction(self, positions: np.ndarray, drift: np.ndarray) -> np.ndarray:
        """[chain], from positions[electron, chain, 3] and grad ln psi of the sampled density."""
        total, drift = np.zeros(positions.shape[1]), np.ascontiguousarray(drift)
        for shell in self._shells:
            _add_correction(*shell, positions, drift, total)
        return total
