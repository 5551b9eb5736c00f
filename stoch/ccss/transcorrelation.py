"""K and L of a Jastrow factor by sampling: a check on the quadrature that shares no grid with it."""

import numpy as np

from stoch.ccss.densities import Densities
from stoch.ccss.integrands import Block, sum_of_products
from stoch.jastrow.factor import Jastrow
from stoch.systems.basis.basis_values import orbital_derivatives


def _gradients(jastrow: Jastrow, first: Block, second: Block) -> np.ndarray:
    """[3, i, j]: grad_1 u."""
    count = len(first.points)
    found = jastrow.gradient(
        np.repeat(first.points, count, axis=0), np.tile(second.points, (count, 1))
    )
    return found.T.reshape(3, count, count)


class TwoBody:
    """K[pq, rs], with p and r in the bra."""

    electrons, block = 2, 64

    def __init__(self, densities: Densities, jastrow: Jastrow) -> None:
        self._densities, self._jastrow = densities, jastrow

    def __call__(self, *blocks: Block) -> np.ndarray:
        """K[pq,rs] = k[pq,rs] + k[rs,pq], where k is half of `odd` plus `even`:

        odd  = int (phi_p grad phi_q - phi_q grad phi_p) . grad_1 u rho_rs
        even = int rho_pq |grad_1 u|^2 rho_rs
        """
        (first, second), pairs = blocks, self._densities
        gradients = _gradients(self._jastrow, first, second)
        found = orbital_derivatives(pairs.table, first.points).T
        p, q = found[pairs.p], found[pairs.q]
        current = first.weights * (p[:, :1] * q[:, 1:4] - q[:, :1] * p[:, 1:4])
        odd = np.einsum("axi,xib->ab", current, gradients @ second.charges.T)
        even = first.charges @ np.square(gradients).sum(axis=0) @ second.charges.T
        (a, b), signs = pairs.of_integral.T, np.sign(np.diff(pairs.ordered)[..., 0]).T
        return (signs[0] * odd[a, b] + signs[1] * odd[b, a] + even[a, b] + even[b, a]) / 2


class ThreeBody:
    """L[pq, rs, tu]."""

    electrons, block = 3, 64

    def __init__(self, densities: Densities, jastrow: Jastrow) -> None:
        self._rows, self._jastrow = densities.of_integral, jastrow

    def __call__(self, *blocks: Block) -> np.ndarray:
        """int rho_pq V_rs . V_tu and its two cyclic partners, with V = int grad_1 u rho dr2."""
        first, *others = blocks
        fields = [(_gradients(self._jastrow, first, other) @ other.charges.T).T for other in others]
        factors = [first.charges[..., None], *fields]
        return np.sum(
            [sum_of_products(factors, np.roll(self._rows, turn, axis=1)) for turn in range(3)],
            axis=0,
        )
