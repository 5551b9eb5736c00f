"""Estimators: small objects that watch the populations, and each add columns to the series."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stoch.determinants import spin
from stoch.determinants.angular.momentum import BRA, squared_on
from stoch.determinants.vector import Vector
from stoch.solvers.fciqmc import walkers as w
from stoch.solvers.fciqmc.population import Population
from stoch.solvers.fciqmc.series import STEPS_IN_A_ROW

Populations = Sequence[Population]


class Estimator:
    """Override what is needed. Every call is collective.

    The values must not depend on the ranks, so sum integers over them. Whatever is kept from one
    step to the next must be in `state`, unless `begin` can make it again.
    """

    names: tuple[str, ...] = ()

    def begin(self, populations: Populations) -> None:
        """The populations are new, or have new spaces."""

    def before_step(self, populations: Populations, iteration: int) -> None:
        """The walkers are as the step will find them."""

    def see_spawns(self, population: Population, spawns: np.ndarray) -> None:
        """The spawns that have arrived on this rank, before annihilation. Do not change them."""

    def values(self, populations: Populations) -> Sequence[float]:
        """One for each name, after every population has taken its step."""
        raise NotImplementedError

    def state(self) -> dict[str, Any]:
        """What a checkpoint must keep of it, besides the series. Rank 0's is stored."""
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:
        """After `begin`, when a run resumes."""


class _OfOnePopulation(Estimator):
    """The names of any population but the first end in its number."""

    def __init__(self, number: int = 0) -> None:
        self.number = number
        if number:
            self.names = tuple(f"{name}_{number}" for name in self.names)


class Census(_OfOnePopulation):
    names = ("walkers", "reference", "determinants", "spawns", "blooms")

    def before_step(self, populations: Populations, iteration: int) -> None:
        self._reference = populations[self.number].amplitudes[0] / w.ONE

    def values(self, populations: Populations) -> Sequence[float]:
        sums = populations[self.number].sums
        counts = sums[w.DETERMINANTS], sums[w.SPAWNS], sums[w.BLOOMS]
        return sums[w.POPULATION] / w.ONE, self._reference, *counts


class ProjectedEnergy(_OfOnePopulation):
    """E - E_ref = <T|H - E_ref|c> / <T|c>, for the trial function T.

    The numerator needs every walker, so for speed the step sums it on its own pass, from the
    propagator's `projection`.
    """

    names = ("numerator", "denominator")

    def before_step(self, populations: Populations, iteration: int) -> None:
        self._overlap = populations[self.number].trial_overlap

    def values(self, populations: Populations) -> Sequence[float]:
        return populations[self.number].sums[w.NUMERATOR] / w.ONE, self._overlap


class Spin(_OfOnePopulation):
    """<S^2> - Sz (Sz + 1) = <T|S^2 - Sz (Sz + 1)|c> / <T|c>, measured once in each row.

    T is the heavier part of the trial function.
    """

    names = ("spin_numerator", "spin_denominator")
    _LONGEST = 500  # determinants of T

    def _acted_on(self, trial: Vector, n_orbitals: int) -> Vector:
        return spin.excess(trial, n_orbitals)

    def begin(self, populations: Populations) -> None:
        propagator = populations[self.number].propagator
        operator, spaces = propagator.operator, propagator.spaces
        self._trial = spaces.trial[: self._LONGEST]
        trial = Vector(spaces.deterministic[: len(self._trial)], self._trial)
        # Walkers stand only on the first member of a spin-flip pair, so the second adds nothing.
        self._excess = self._acted_on(operator.unfolded(trial), operator.n_orbitals)

    def before_step(self, populations: Populations, iteration: int) -> None:
        self._values = (0.0, 0.0)
        if iteration % STEPS_IN_A_ROW == 0:
            population = populations[self.number]
            terms = self._excess.coefficients * population.amplitudes_on(self._excess.determinants)
            numerator = population.propagator.world.total(
                np.rint(terms).astype(np.int64).sum(keepdims=True)
            )
            overlap = np.add.reduce(self._trial * population.amplitudes[: len(self._trial)])
            scale = STEPS_IN_A_ROW / w.ONE
            self._values = (scale * numerator[0], scale * overlap)

    def values(self, populations: Populations) -> Sequence[float]:
        return self._values


class AngularMomentum(Spin):
    """Lz^2 or L^2, measured in the same way."""

    names = ("momentum_numerator", "momentum_denominator")
    _LONGEST = BRA

    def __init__(self, factors: np.ndarray) -> None:
        super().__init__()
        self._factors = factors

    def _acted_on(self, trial: Vector, n_orbitals: int) -> Vector:
        return squared_on(trial, self._factors)
