"""The pair densities phi_p phi_q that a set of integrals needs."""

from typing import Any

import numpy as np

from stoch.systems.basis.basis_table import orbital_table
from stoch.systems.basis.basis_values import orbital_values


class Densities:
    """`of_integral[k, e]` is the number of the pair that holds electron e in integral k."""

    def __init__(self, mol: Any, coefficients: np.ndarray, indices: np.ndarray) -> None:
        used, local = np.unique(indices, return_inverse=True)
        self.mol, self.coefficients = mol, coefficients[:, used]
        self.ordered = local.reshape(len(indices), -1, 2)
        pairs, numbers = np.unique(
            np.sort(self.ordered).reshape(-1, 2), axis=0, return_inverse=True
        )
        self.p, self.q = pairs.T
        self.of_integral = numbers.reshape(len(indices), -1)
        self.table = orbital_table(mol, self.coefficients, 1e-10)

    def at(self, points: np.ndarray) -> np.ndarray:
        """[pair, n]."""
        values = orbital_values(self.table, points)
        return values[self.p] * values[self.q]

    def moments(self, count: int) -> np.ndarray:
        """[pair, count]: the exact integrals of each density times the first of 1, x, y and z."""
        operators = [self.mol.intor_symmetric("int1e_ovlp")]
        if count > 1:
            with self.mol.with_common_origin((0, 0, 0)):
                operators += list(self.mol.intor_symmetric("int1e_r"))
        c = self.coefficients
        return np.column_stack([(c.T @ operator @ c)[self.p, self.q] for operator in operators])[
            :, :count
        ]
