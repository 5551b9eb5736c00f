"""Density matrices from two independent replicas.

Every few steps the two vectors of walkers are contracted in full, so no part of the sum is sampled
again, that of the deterministic space least of all. Their noise is independent, so the mean of the
product is the product of the means. The second replica walks under the transpose of H.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stoch.determinants import density
from stoch.determinants.vector import Vector
from stoch.runtime.memory import Memory
from stoch.runtime.notes import under, within
from stoch.runtime.outcome import Outcome
from stoch.solvers import cost, properties
from stoch.solvers.fciqmc import walkers as w
from stoch.solvers.fciqmc.analysis import ROUNDING
from stoch.solvers.fciqmc.estimators import Estimator, Populations
from stoch.solvers.fciqmc.population import Population
from stoch.solvers.fciqmc.series import STEPS_IN_A_ROW
from stoch.solvers.fciqmc.settings import Settings
from stoch.solvers.problem import Problem
from stoch.solvers.properties import Densities, Uncertain
from stoch.stats import batches
from stoch.stats.batches import Batches, Ratio
from stoch.systems.summary import SystemSummary

# The cost of a two-body sample, in steps of both replicas: for each pair of electrons, and for each
# element of the matrix over the walkers. A step's own overhead counts as some walkers.
_PER_PAIR, _PER_ELEMENT, _OVERHEAD = 0.35, 0.15, 1500
_DISAGREE = 4.0  # standard errors


def _electrons(summary: SystemSummary) -> int:
    return summary.alpha + summary.beta - 2 * summary.frozen


def memory(settings: Settings, summary: SystemSummary, occupied: float) -> Memory:
    """`occupied` is the number of one replica's determinants on a rank."""
    bodies, size = settings.density_matrices, summary.active
    if not bodies:
        return Memory()
    copies = 8 + (batches.MOST + 4) / 2 / summary.group_order
    working = density.bytes_on_rank(
        2 * occupied, _electrons(summary), cost.words(summary), size, bodies
    )
    return Memory(properties.memory(size, 1, bodies, copies), working)


def _vector(population: Population) -> Vector:
    """This rank's walkers, over plain determinants."""
    rows, operator = population.rows(), population.propagator.operator
    amplitudes = rows[:, operator.words].view(np.int64)
    live = (amplitudes != w.HOLE) & (amplitudes != 0)
    determinants = rows[live, : operator.words]
    members = operator.fold(determinants)
    return operator.unfolded(Vector(determinants, amplitudes[live] / w.ONE / members))


class DensityMatrices(Estimator):
    """Rank 0 keeps the sums. A sample is the overlap, the one-body matrix, and then those elements
    of the two-body matrix that symmetry neither forbids nor repeats."""

    def __init__(self, settings: Settings, problem: Problem) -> None:
        self._problem, self._bodies = problem, settings.density_matrices
        self._size, self._electrons = problem.summary.active, _electrons(problem.summary)
        self._hermitian = problem.hamiltonian is not None and problem.hamiltonian.hermitian
        steps = 0.0
        if self._bodies == 2:
            steps = _PER_PAIR * self._electrons * (self._electrons - 1) / 2
            steps += _PER_ELEMENT * self._size**4 / (settings.walkers + _OVERHEAD)
            irreps = (
                problem.hamiltonian.irreps if problem.hamiltonian else np.zeros(self._size, int)
            )
            pairs = (irreps[:, None] ^ irreps).ravel()
            self._kept = np.tril(pairs[:, None] == pairs)
        self.interval = STEPS_IN_A_ROW * (1 + int(steps / STEPS_IN_A_ROW))
        self._batches = Batches()

    def begin(self, populations: Populations) -> None:
        self._batches = Batches()

    def before_step(self, populations: Populations, iteration: int) -> None:
        if iteration % self.interval:
            return
        world = populations[0].propagator.world
        sides = _vector(populations[1]), _vector(populations[0]), self._size, world
        one_body = density.one_body(*sides)
        parts = [np.trace(one_body).reshape(1) / self._electrons, one_body.ravel()]
        if self._bodies == 2:
            parts.append(density.two_body(*sides).reshape(self._kept.shape)[self._kept])
        if world.is_root:
            self._batches.add(np.concatenate(parts), iteration)

    def values(self, populations: Populations) -> Sequence[float]:
        return ()

    def state(self) -> dict[str, Any]:
        return under("density", self._batches.state())

    def restore(self, state: Mapping[str, Any]) -> None:
        self._batches.restore(within("density", state))

    def _one_body(self, flat: np.ndarray) -> np.ndarray:
        matrix = flat.reshape(self._size, self._size)
        return ((matrix + matrix.T) / 2 if self._hermitian else matrix)[None]

    def _two_body(self, flat: np.ndarray) -> np.ndarray:
        matrix = np.zeros(self._kept.shape)
        matrix[self._kept] = matrix.T[self._kept] = flat
        matrix = matrix.reshape((self._size,) * 4)
        return ((matrix + matrix.transpose(1, 0, 3, 2)) / 2 if self._hermitian else matrix)[None]

    def _densities(self, found: Ratio, with_errors: bool) -> Densities:
        first, second = slice(1, 1 + self._size**2), slice(1 + self._size**2, None)

        def deviations(part: slice) -> Iterator[np.ndarray]:
            return map(self._one_body if part is first else self._two_body, found.deviations(part))

        one_body = Uncertain(
            self._one_body(found.value[first]), list(deviations(first)) if with_errors else None
        )
        if self._bodies == 1:
            return Densities(one_body, None, None, ROUNDING)
        two_body = Uncertain(
            self._two_body(found.value[second]), deviations(second) if with_errors else None
        )
        return Densities(one_body, None, two_body, ROUNDING)

    def added_to(self, outcome: Outcome, block: int) -> Outcome:
        """`block` is the number of steps over which the energy loses its memory, or 0 if unknown."""
        found = self._batches.since(outcome.details["skipped"])
        if found is None:
            return outcome
        with_errors = block > 0 and len(found.batches) >= batches.FEWEST
        outcome = properties.with_densities(
            outcome, self._densities(found, with_errors), self._problem
        )
        warnings = []
        if not with_errors:
            warnings.append("the density matrices have too few samples for error bars; run longer")
        elif self._batches.length * self.interval < block / 2:
            warnings.append("the error bars of the density matrices may be too small; run longer")
        energy, check = outcome.results["energy"], outcome.results.get("density_energy")
        if (
            check
            and check.error
            and abs(gap := check.value - energy.value)
            > _DISAGREE * np.hypot(check.error, energy.error)
        ):
            warnings.append(
                f"the energy of the density matrices is {gap:.1e} from the projected one, so they "
                "are biased beyond their error bars; set fciqmc.accuracy, or raise fciqmc.walkers"
            )
        return replace(outcome, warnings=outcome.warnings + warnings)
