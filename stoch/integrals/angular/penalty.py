"""Lz^2 or L^2 as a two-body term of the Hamiltonian."""

from dataclasses import replace

import numpy as np

from stoch.integrals.hamiltonian import Hamiltonian
from stoch.runtime.world import World


def with_squares(
    hamiltonian: Hamiltonian, factors: np.ndarray, weights: np.ndarray, world: World
) -> Hamiltonian:
    """H + sum_k weights[k] F_k^T F_k, for one-body operators that are symmetric or antisymmetric.

    Collective, and in new arrays.
    """

    def term(p: np.ndarray, q: np.ndarray, r: np.ndarray, s: np.ndarray) -> np.ndarray:
        parts = [-2 * w * f[q, p] * f[r, s] for w, f in zip(weights, factors, strict=True)]
        return np.asarray(np.sum(parts, axis=0))

    irreps = hamiltonian.irreps
    one_body = np.einsum("k,krp,krq->pq", weights, factors, factors) * (irreps[:, None] == irreps)
    return replace(
        hamiltonian,
        one_body=hamiltonian.one_body + one_body,
        two_body=hamiltonian.two_body.minus(term, False, world),
    )
