"""The lowest few states in a space of determinants that grows towards them."""

import numpy as np

from stoch.determinants import davidson
from stoch.determinants.table import locate
from stoch.runtime.polling import Poll, never
from stoch.runtime.world import World
from stoch.solvers.sci.choice import Candidates
from stoch.solvers.sci.matrix import Matrix
from stoch.solvers.sci.second_order import Correction, Root, Sample, Spawner, second_order

SUBSPACE = 10  # vectors in Davidson's method; the guesses are good, so a few will do


class SelectedCI:
    """Collective, with the same bits on any number of ranks that each have one BLAS thread.

    A rank has the vectors' elements on its own determinants. Start it with `diagonalise` or `solve`;
    then `correct` and `grow` take turns.
    """

    def __init__(self, spawner: Spawner, determinants: np.ndarray, world: World) -> None:
        self.spawner = spawner
        self.matrix = Matrix(spawner.right, world)
        self.matrix.add(determinants)
        self.roots: list[Root] = []
        self.residual = 0.0  # the largest of the last `solve`, which may have stalled
        self.poll: Poll = never

    def diagonalise(self, count: int) -> None:
        """For one process: the lowest states of a small space, whatever their symmetry."""
        dense = np.transpose([self.matrix.times(unit) for unit in np.eye(len(self.matrix))])
        values, rights = davidson.of_dense(dense, self.spawner.right.hermitian)
        lefts = rights if self.spawner.right.hermitian else davidson.of_dense(dense.T, False)[1]
        self._set_roots(values[:count], rights[:count], lefts[:count])

    def solve(self, rights: np.ndarray, lefts: np.ndarray, tolerance: float) -> None:
        """Find one state for each row of the guesses, to this norm of the residual."""
        matrix, algebra, hermitian = self.matrix, self.matrix.algebra, self.spawner.right.hermitian

        def times(vector: np.ndarray, transposed: bool = False) -> np.ndarray:
            self.poll()
            return matrix.times(vector, transposed)

        values, rights, residual = davidson.lowest(
            times, matrix.diagonal, rights, tolerance, hermitian, None, SUBSPACE, algebra
        )
        self.residual = residual
        if hermitian:
            self._set_roots(values, rights, rights)
            return
        _, lefts, residual = davidson.lowest(
            lambda vector: times(vector, transposed=True), matrix.diagonal, lefts, tolerance,
            False, None, SUBSPACE, algebra,
        )  # fmt: skip
        self.residual = max(self.residual, residual)
        self._set_roots(values, rights, lefts)
        # With both vectors, the error of the energy is of second order in theirs.
        self.roots = [
            r._replace(energy=float(algebra.inner(r.left, matrix.times(r.right))))
            for r in self.roots
        ]

    def _set_roots(self, values: np.ndarray, rights: np.ndarray, lefts: np.ndarray) -> None:
        if lefts is not rights:
            algebra = self.matrix.algebra
            lefts = algebra.combine(np.linalg.pinv(algebra.inner(lefts, rights)), lefts)
        self.roots = [Root(*root) for root in zip(values.tolist(), rights, lefts, strict=True)]

    def correct(self, root: int, sample: Sample) -> tuple[Correction, Candidates]:
        """See `second_order`."""
        return second_order(self.matrix, self.spawner, self.roots[root], sample, self.poll)

    def grow(self, candidates: list[Candidates], tolerance: float) -> None:
        """Take in each root's candidates, and solve again."""
        self.matrix.add(np.vstack([found.determinants for found in candidates]), self.poll)
        guesses = np.zeros((2, len(self.roots), len(self.matrix)))
        for n, (root, found) in enumerate(zip(self.roots, candidates, strict=True)):
            guesses[:, n, : len(root.right)] = root.right, root.left
            guesses[:, n, locate(self.matrix.space.table, found.determinants)] = np.clip(
                [found.right, found.left], -0.5, 0.5
            )
        self.solve(guesses[0], guesses[1], tolerance)
