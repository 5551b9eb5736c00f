"""Localised orbitals from the integrals alone (Edmiston and Ruedenberg, Rev. Mod. Phys. 35, 457 (1963))."""

import numpy as np
from scipy.linalg import polar

_MOST_STEPS = 300
_SETTLED = 1e-8


def localising(two_body: np.ndarray) -> np.ndarray:
    """The rotation among the orbitals of these dense integrals that maximises sum_i (ii|ii).

    Each step takes the orthogonal matrix nearest to the gradient (p i|i i), as in Subotnik et al.,
    J. Chem. Phys. 121, 9220 (2004).
    """
    if not (size := len(two_body)):
        return np.eye(0)
    g = two_body.reshape(size**2, size**2)
    # Orbitals of pure symmetry are a stationary point, so the start is random.
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    before = 0.0
    for _ in range(_MOST_STEPS):
        densities = (rotation[:, None] * rotation).reshape(size**2, size)
        gradient = np.einsum("pqi,qi->pi", (g @ densities).reshape(size, size, size), rotation)
        value = float(np.sum(gradient * rotation))
        if abs(value - before) <= _SETTLED * abs(value):
            break
        rotation, before = polar(gradient)[0], value
    return rotation
