"""The lowest eigenvalues of a large matrix that need not be symmetric.

This is Davidson's method. A restart keeps the previous step's vectors beside the present ones
(Stathopoulos, SIAM J. Sci. Comput. 29, 481 (2007)); without them a small gap, such as that of a long
ring, stalls it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stoch.runtime.algebra import Algebra

VECTORS = 24  # in the subspace of one root
_MOST_STEPS = 20_000
_STALLED = 500  # steps without a new lowest residual
_SMALLEST_GAP = 0.1  # in the preconditioner


class Eigenpairs(NamedTuple):
    values: np.ndarray  # rising
    vectors: np.ndarray  # [root, n]: the right ones, normalised
    residual: float  # the largest norm of (A - value) vector


def of_dense(matrix: np.ndarray, hermitian: bool) -> tuple[np.ndarray, np.ndarray]:
    """Rising real parts, and vectors as rows. A complex pair gives its real and imaginary parts."""
    if hermitian:
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
        return values, vectors.T
    values, vectors = np.linalg.eig(matrix)
    order = np.argsort(values.real, kind="stable")
    real = np.where(values.imag >= 0, vectors.real, vectors.imag).T[order]
    return values.real[order], real / np.linalg.norm(real, axis=1, keepdims=True)


class _Subspace:
    """Orthonormal rows, their images under the matrix, and the matrix among them."""

    def __init__(
        self,
        apply: Callable[[np.ndarray], np.ndarray],
        capacity: int,
        length: int,
        algebra: Algebra,
    ) -> None:
        self._apply, self._algebra, self.size = apply, algebra, 0
        self.basis, self.images = np.empty((2, capacity, length))
        self.matrix = np.zeros((capacity, capacity))

    def add(self, vector: np.ndarray) -> None:
        """Unless it is already in the span."""
        algebra, n, basis = self._algebra, self.size, self.basis[: self.size]
        for _ in range(2):
            before = algebra.norm(vector)
            vector = vector - algebra.combine(algebra.inner(basis, vector), basis)
            if not (left := algebra.norm(vector)) > 1e-9 * before:
                return
            if left > 0.5 * before:
                break
        self.basis[n] = vector / left
        self.images[n] = self._apply(self.basis[n])
        self.matrix[: n + 1, n] = algebra.inner(self.basis[: n + 1], self.images[n])
        self.matrix[n, :n] = algebra.inner(self.images[:n], self.basis[n])
        self.size += 1

    def shrink(self, kept: np.ndarray) -> None:
        """To the span of these combinations of the rows."""
        turn = np.linalg.qr(kept.T)[0].T
        old, self.size = self.size, len(turn)
        self.basis[: self.size] = self._algebra.combine(turn, self.basis[:old])
        self.images[: self.size] = self._algebra.combine(turn, self.images[:old])
        self.matrix[: self.size, : self.size] = turn @ self.matrix[:old, :old] @ turn.T


def lowest(
    apply: Callable[[np.ndarray], np.ndarray], diagonal: np.ndarray, guesses: np.ndarray,
    tolerance: float, hermitian: bool, watch: Callable[[float, float], None] | None = None,
    capacity: int = VECTORS, algebra: Algebra | None = None,
) -> Eigenpairs:  # fmt: skip
    """One root for each independent row of `guesses`. `watch` sees each energy and residual."""
    capacity += 5 * (len(guesses) - 1)
    algebra = algebra or Algebra()
    space = _Subspace(apply, capacity, len(diagonal), algebra)
    for guess in guesses:
        space.add(guess)
    roots = space.size
    previous = np.eye(roots)
    best, best_step = np.inf, 0
    for step in range(_MOST_STEPS):
        n = space.size
        values, mixtures = of_dense(space.matrix[:n, :n], hermitian)
        vectors = algebra.combine(mixtures[:roots], space.basis[:n])
        residuals = algebra.combine(mixtures[:roots], space.images[:n])
        residuals -= values[:roots, None] * vectors
        if roots > 1 and not hermitian:
            # Two close states of a truncated space can be a complex pair, whose span converges.
            inside = algebra.inner(space.basis[:n], residuals).T
            residuals -= algebra.combine(inside, space.basis[:n])
        norms = np.array([algebra.norm(residual) for residual in residuals])
        if watch:
            watch(float(values[0]), float(norms.max()))
        if norms.max() < best:
            best, best_step = norms.max(), step
        if norms.max() < tolerance or step > best_step + _STALLED:
            break
        if n + roots > capacity:
            earlier = np.pad(previous, ((0, 0), (0, n - previous.shape[1])))
            space.shrink(np.vstack([mixtures[: max(capacity // 3, roots)], earlier]))
            previous = algebra.inner(vectors, space.basis[: space.size])
        else:
            previous = mixtures[:roots]
        n = space.size
        for root in np.flatnonzero(norms >= tolerance):
            size = space.size
            space.add(residuals[root] / np.maximum(diagonal - values[root], _SMALLEST_GAP))
            if space.size == size:
                space.add(residuals[root])
        if space.size == n:
            break
    return Eigenpairs(values[:roots], vectors, float(norms.max()))
