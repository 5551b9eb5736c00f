"""Minimising a variance of the local energy by Gauss-Newton steps, each on fresh samples.

Over D^2 it is the variance of the transcorrelated reference energy (Haupt et al., J. Chem. Phys.
158, 224105 (2023)); over psi^2 it is the one that Schmidt and Moskowitz minimised.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.jastrow.chains import GROUP, Group, groups_of_rank
from stoch.jastrow.determinant import Trial
from stoch.jastrow.factor import Jastrow
from stoch.jastrow.local_energy import LocalEnergy
from stoch.jastrow.sensitivity import Products, products_of, response
from stoch.jastrow.settings import Settings
from stoch.jastrow.terms import Terms
from stoch.runtime.context import Context
from stoch.runtime.errors import MethodError
from stoch.runtime.exact_sums import ExactSum
from stoch.runtime.notes import Noted, under
from stoch.runtime.world import TASKS, World

# Starting a chain costs a few samples, so each is given many. The default makes `TASKS` groups.
_CHAIN_LENGTH, _FEWEST_GROUPS = 30, 8
_FEWEST_BATCHES = 32  # in one step; a batch is one sample from each chain of a group
# Each step's share of the samples. The coefficients of the last few steps are averaged.
_SHARES = np.array([1, 1, 1, 1, 2, 2, 4, 4, 12, 12, 12, 12]) / 64
_AVERAGED = 4
_SWEEPS, _SETTLING_SWEEPS = 2, 10  # between samples, and before the first
# The reference may never bring two electrons together on one atom, as in stretched H2, while
# excited determinants do. So a little of the variance for independent electrons is minimised too.
_RESTRAINT, _SHUFFLES = 1e-3, 128
# A sample near a node or a nucleus counts for less beyond 0.2 Z^2 Eh, about ten standard deviations
# of the heaviest atom. A bound that grew with the molecule would fit distant atoms unlike free ones.
_OUTLIER, _FEWEST_DEVIATIONS = 0.2, 4.0
_RIDGE = 1e-6  # holds at zero the mixtures of terms that the samples cannot see
# Over the standard deviation of the local energy; docs/validation/jastrow.md has the evidence.
_SYSTEMATIC = 6e-4


class _Sampler:
    def __init__(self, objective: str, trial: Trial, products: Products) -> None:
        self._products = products
        self._local = LocalEnergy(trial)
        self._outlier = _OUTLIER * max(trial.nuclei[:, 3].max(), 2) ** 2
        self._whole = objective == "local-energy"

    def _rows(self, positions: np.ndarray, jastrow: Jastrow, mean: float) -> np.ndarray:
        """1, E - mean and each dE/dc, for each chain."""
        (energy, drift), _ = self._local.bare(positions, None)
        added, push, slopes = response(jastrow, self._products, positions, drift)
        energy += added + self._local.cusps.correction(
            positions, drift + push if self._whole else drift
        )
        return np.vstack([np.ones(GROUP), energy - mean, slopes])

    def moments(
        self, jastrow: Jastrow, mean: float, variance: float, group: Group, count: int
    ) -> np.ndarray:
        """Weighted sums of all products of the rows."""
        sampled = jastrow if self._whole else None
        if not group.moves:
            group.sweep(_SETTLING_SWEEPS, sampled)
        elif self._whole:  # the distribution has changed with the factor
            group.sweep(min(count, _SETTLING_SWEEPS), sampled)
        bound = max(self._outlier, _FEWEST_DEVIATIONS * np.sqrt(variance))
        total: Any = 0.0
        for _ in range(count):
            group.sweep(_SWEEPS, sampled)
            rows = self._rows(group.positions, jastrow, mean)
            rows /= np.sqrt(1 + (rows[1] / bound) ** 2)
            total += rows @ rows.T
        return total

    def independent_moments(self, jastrow: Jastrow, group: Group, count: int) -> np.ndarray:
        """Sums of the products of 1 and each dE/dc, for electrons that take no notice of each other."""
        rng, total = np.random.default_rng(group.number), []
        points = group.positions.reshape(-1, 3)
        for _ in range(count):
            positions = rng.permutation(points).reshape(group.positions.shape)
            slopes = response(jastrow, self._products, positions, np.zeros_like(positions)).slopes
            total.append(np.vstack([np.ones(GROUP), slopes]))
        rows = np.hstack(total)
        return rows @ rows.T


class Statistics(NamedTuple):
    means: np.ndarray
    covariance: np.ndarray
    # [group, row]: each group's part in the error of the first row's covariances. Groups are
    # independent, so the variance of any mixture of these is the sum of its squares.
    scatter: np.ndarray


class Chains:
    """This rank's share of `count` groups."""

    def __init__(self, trial: Trial, count: int, seed: int, world: World) -> None:
        self.trial, self._count, self._world = trial, count, world
        self._groups = groups_of_rank(trial, count * GROUP, seed, world)

    def each(self, work: Callable[[Group], np.ndarray]) -> np.ndarray:
        """Collective. The results for all the groups, in order."""
        return self._world.in_turn([work(group) for group in self._groups])

    def statistics(
        self, moments: Callable[[Group, int], np.ndarray], rows: int, batches: int
    ) -> Statistics:
        """Collective. From sums of products of `rows`, the first being 1."""
        sums = ExactSum((rows, rows))

        def add(group: Group) -> np.ndarray:
            if not (own := len(range(group.number, batches, self._count))):
                return np.zeros((2, rows))
            sums.add(found := moments(group, own))
            return found[:2].copy()

        ones, first = self.each(add).swapaxes(0, 1)
        total = sums.total(self._world)
        means = total[0, 1:] / total[0, 0]
        covariance = total[1:, 1:] / total[0, 0] - np.outer(means, means)
        centred = first - means[0] * ones
        scatter = centred[:, 1:] - centred[:, :1] * means - ones[:, :1] * covariance[0]
        return Statistics(means, covariance, scatter / total[0, 0])


class _Step(NamedTuple):
    coefficients: np.ndarray
    noise: float  # Eh: the standard error that the samples leave in the mean energy


def _step(
    found: Statistics,
    restraint: np.ndarray,
    coefficients: np.ndarray,
    free: np.ndarray,
    damping: float,
) -> _Step:
    """The coefficients that minimise the variance of the energy, taken as linear in them."""
    curvature = found.covariance[1:, 1:][np.ix_(free, free)]
    scale = np.diag(curvature) + np.diag(restraint)[free] + 1e-12
    penalty = _RESTRAINT * restraint[np.ix_(free, free)] + np.diag(_RIDGE * scale)
    pull = found.covariance[0, 1:][free] + penalty @ coefficients[free]
    matrix = curvature + penalty + np.diag(damping * scale)
    better = coefficients.copy()
    better[free] -= np.linalg.solve(matrix, pull)
    # A change in the gradient moves the mean energy by its product with this.
    lever = np.linalg.solve(matrix, found.means[1:][free])
    noise = np.linalg.norm(found.scatter[:, 1:][:, free] @ lever)
    return _Step(better, float(noise))


class Fit(NamedTuple):
    jastrow: Jastrow
    course: np.ndarray  # [step, 3]: samples, mean energy and variance
    noise: float  # as for one step


def fit(
    jastrow: Jastrow,
    objective: str,
    chains: Chains,
    batches: Sequence[int],
    shuffles: int,
    energy: float,
    context: Context,
) -> Fit:
    """Collective, for one BLAS thread. Each step has its `batches`. `energy` need only be rough."""
    assert isinstance(jastrow.form, Terms)
    free = ~jastrow.form.sets_a_cusp
    sampler = _Sampler(objective, chains.trial, products_of(jastrow))
    independent = partial(sampler.independent_moments, jastrow)
    restraint = chains.statistics(independent, len(free) + 1, shuffles).covariance
    steps = [_Step(jastrow.form.coefficients, 0.0)]
    mean, variance, course = np.nan_to_num(energy), np.inf, []
    for number, count in enumerate(batches):
        present = steps[-1].coefficients
        moments = partial(sampler.moments, jastrow.with_coefficients(present), mean, variance)
        found = chains.statistics(moments, len(free) + 2, count)
        mean, variance = mean + found.means[0], found.covariance[0, 0] + 1e-12
        course.append((count * GROUP, mean, variance))
        if not variance < 2 * course[0][2]:
            raise MethodError("the Jastrow factor's optimisation diverged; raise jastrow.samples")
        step = _step(found, restraint, present, free, 0.03 * 0.2**number)
        steps.append(context.world.broadcast(step))
        context.progress(
            sum(batches[: number + 1]) / sum(batches),
            f"optimising the Jastrow factor, variance {variance:.5f}",
        )
    coefficients, noises = zip(*steps[-_AVERAGED:], strict=True)
    return Fit(
        jastrow.with_coefficients(np.mean(coefficients, axis=0)),
        np.array(course),
        float(np.linalg.norm(noises) / _AVERAGED),
    )


def systematic_error(variances: np.ndarray) -> float:
    """Eh: what more samples would not remove from an energy's dependence on its factor.

    No factor removes all the variance, and the compromise that is struck over the rest depends on
    what else is in the system: through the terms that atoms share, and the weights of outliers.
    """
    return float(_SYSTEMATIC * np.sqrt(np.mean(variances[-_AVERAGED:])))


def optimise(
    settings: Settings, jastrow: Jastrow, trial: Trial, energy: float, context: Context
) -> Noted[tuple[Jastrow, float]]:
    """The factor, and the error that it puts on an energy. Collective. `energy` need only be rough."""
    assert isinstance(jastrow.form, Terms)
    groups = min(max(settings.samples // (GROUP * _CHAIN_LENGTH), _FEWEST_GROUPS), TASKS)
    batches = [max(round(share * settings.samples / GROUP), _FEWEST_BATCHES) for share in _SHARES]
    with threadpool_limits(1):
        chains = Chains(trial, groups, settings.seed, context.world)
        found = fit(jastrow, settings.objective, chains, batches, _SHUFFLES, energy, context)
    facts = dict(zip(("samples", "energy", "variance"), found.course.T, strict=True))
    context.say(
        f"Optimised {np.sum(~jastrow.form.sets_a_cusp)} Jastrow coefficients: variance "
        f"{facts['variance'][0]:.4f} to {facts['variance'][-1]:.4f} Eh^2"
    )
    errors = {"sampling": found.noise, "systematic": systematic_error(facts["variance"])}
    errors["total"] = float(np.hypot(errors["sampling"], errors["systematic"]))
    details = under("optimisation", facts) | under("jastrow_error", errors)
    return Noted((found.jastrow, errors["total"]), details=details)
