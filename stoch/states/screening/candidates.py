"""A state that may be the lowest, with an estimate of its energy that can be refined."""

import numpy as np

from stoch.determinants import spin
from stoch.determinants.vector import Vector
from stoch.solvers.sci.second_order import Sample
from stoch.solvers.sci.states import SelectedCI

_GROWTH = 3
_FEWEST_ATTEMPTS, _ATTEMPTS_EACH = 30_000, 40  # for the second-order energy
TOLERANCE = 1e-4  # the residual
# The error of the difference of two estimates is at most about this share of the larger
# second-order energy, and this share of the difference of the two. The first is for the seeds.
_SHARE_AT_FIRST, _SHARE, _SHARE_OF_DIFFERENCE = 0.25, 0.08, 0.3


class Candidate:
    """`ci` has one root. `offset` turns the operator's eigenvalues into energies without the spin penalty."""

    def __init__(self, ci: SelectedCI, offset: float, tolerance: float = TOLERANCE) -> None:
        self._ci, self._offset, self._tolerance = ci, offset, tolerance
        self.twice_spin = abs(spin.twice_sz(ci.matrix.determinants[0], ci.spawner.right.n_orbitals))
        self.rounds = 0
        self.change = 0.0  # of the energy in the last round
        self._estimate()

    def __len__(self) -> int:
        return len(self._ci.matrix)

    def _estimate(self) -> None:
        ci = self._ci
        attempts = max(_FEWEST_ATTEMPTS, _ATTEMPTS_EACH * len(self))
        correction, self._next = ci.correct(
            0, Sample(attempts, 0, max((_GROWTH - 1) * len(self), 500))
        )
        self.second_order = correction.energy / (1 + abs(correction.norm))
        self.noise = correction.noise
        self.variational = self._offset + ci.roots[0].energy
        self.energy = self.variational + self.second_order
        self.vector: Vector = ci.matrix.vector(ci.roots[0].right)
        self.exact = len(self._next.determinants) == 0
        if self.exact:
            self.change = 0.0

    def refine(self) -> None:
        if self.exact:
            return
        before = self.energy
        self._ci.grow([self._next], self._tolerance)
        self.rounds += 1
        self._estimate()
        if not self.exact:
            # A small second-order energy shows convergence even after a large step.
            self.change = float(
                np.clip(self.energy - before, self.second_order, -self.second_order)
            )

    @property
    def spin_excess(self) -> float:
        """<S^2> less the value for its spin."""
        return spin.mean_excess(self.vector, self._ci.matrix.operator.n_orbitals)

    def overlap(self, other: "Candidate") -> float:
        mine = self.vector.heaviest(1000)
        return abs(float(mine.coefficients @ other.vector.on(mine.determinants)))

    def uncertainty(self, other: "Candidate") -> float:
        """Of the difference of their energies."""
        share = max(_SHARE_AT_FIRST if c.rounds == 0 else _SHARE for c in (self, other))
        sizes = abs(self.second_order), abs(other.second_order)
        return float(
            share * max(sizes)
            + _SHARE_OF_DIFFERENCE * abs(sizes[0] - sizes[1])
            + 3 * np.hypot(self.noise, other.noise)
            + abs(self.change - other.change) / 2
        )

    def may_be_below(self, other: "Candidate", by: float = 0.0) -> bool:
        return self.energy - self.uncertainty(other) < other.energy - by

    def is_below(self, other: "Candidate", by: float) -> bool:
        return self.energy + self.uncertainty(other) < other.energy - by
