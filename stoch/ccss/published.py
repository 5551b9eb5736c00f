"""The scheme of M. G. Bayne's thesis (Syracuse University, 2018), chapter 8.

Each electron has r = t / (1 - t), theta = pi t and phi = 2 pi t about one centre, and the cube of
six t is cut into equal strata. A pilot, which stays out of the estimate, fixes each integral's eta
and each stratum's share of the points.
"""

import heapq
from collections.abc import Iterator
from typing import Any

import numpy as np

from stoch.ccss.densities import Densities
from stoch.ccss.radial import Radial
from stoch.ccss.settings import USUAL_SAMPLES, Settings
from stoch.runtime import random
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.jit import kernel
from stoch.systems.basis.basis_table import orbital_table
from stoch.systems.basis.basis_values import orbital_values

_LEAST_PILOT = 4  # points in a stratum
_ROUND = 1 << 20
_VALUES = 1 << 18  # integrand values at a time


def divisions(settings: Settings, integrals: int) -> int:
    """The parts into which each of the six axes is cut, so there are divisions^6 strata."""
    pilot = (settings.samples or USUAL_SAMPLES) // 10
    count = settings.divisions or (4 if pilot >= 10 * 4**6 and integrals <= 500 else 2)
    if pilot < _LEAST_PILOT * count**6:
        raise InputError(
            f"ccss.samples is too few for {count**6} strata: give at least "
            f"{10 * _LEAST_PILOT * count**6}, or lower ccss.divisions"
        )
    return count


@kernel
def _points(
    seed: int, stage: int, parts: int, stratum: int, numbers: np.ndarray, centre: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Both electrons' positions [2, n, 3] for these samples of a stratum, and the Jacobian."""
    points = np.empty((2, len(numbers), 3))
    jacobian = np.full(len(numbers), (2 * np.pi**2) ** 2)
    t = np.empty(3)
    for n in range(len(numbers)):
        stream, cell = random.key(seed, stage, stratum), stratum
        for electron in range(2):
            for axis in range(3):
                t[axis] = (
                    cell % parts + random.uniform(stream, 6 * numbers[n] + 3 * electron + axis)
                ) / parts
                cell //= parts
            r = t[0] / (1 - t[0])
            sine = np.sin(np.pi * t[1])
            phi = 2 * np.pi * t[2]
            points[electron, n, 0] = centre[0] + r * sine * np.cos(phi)
            points[electron, n, 1] = centre[1] + r * sine * np.sin(phi)
            points[electron, n, 2] = centre[2] + r * np.cos(np.pi * t[1])
            jacobian[n] *= sine * (r / (1 - t[0])) ** 2
    return points, jacobian


def _self_repulsions(mol: Any) -> np.ndarray:
    """(mu mu|mu mu) for each basis function."""
    blocks = (mol.intor("int2e", shls_slice=(shell, shell + 1) * 4) for shell in range(mol.nbas))
    return np.concatenate([np.einsum("iiii->i", block) for block in blocks])


def by_cost(costs: np.ndarray, ranks: int) -> np.ndarray:
    """Each stratum's rank: the dearest first, each to the rank that has least so far."""
    loads = [(0, rank) for rank in range(ranks)]
    owners = np.empty(len(costs), int)
    for stratum in np.argsort(-costs, kind="stable"):
        load, owners[stratum] = loads[0]
        heapq.heapreplace(loads, (load + costs[stratum], loads[0][1]))
    return owners


class Strata:
    """Collective throughout."""

    def __init__(
        self, densities: Densities, radial: Radial, settings: Settings, context: Context
    ) -> None:
        self._densities = densities
        self._radial = radial
        self._seed = settings.seed
        self._world = context.world
        mol = densities.mol
        a, b = densities.of_integral.T
        state = context.checkpoint.load()
        self._centre = np.average(mol.atom_coords(), axis=0, weights=mol.atom_charges())
        self._names = (
            ("overlap", "diagonal")
            if settings.control_variates is None
            else settings.control_variates
        )
        known = []
        if "overlap" in self._names:
            overlaps = densities.moments(1)[:, 0]
            known.append(overlaps[a] * overlaps[b])
        if "diagonal" in self._names:
            products = (
                densities.coefficients[:, densities.p] * densities.coefficients[:, densities.q]
            )
            self._basis = orbital_table(mol, None, 1e-10)
            self._diagonal = (products[:, a] * products[:, b]).T
            known.append(self._diagonal @ _self_repulsions(mol))
        self._known = np.reshape(known, (-1, len(a)))
        self._parts = state["divisions"] if state else divisions(settings, len(a))
        self._state = state or self._pilot((settings.samples or USUAL_SAMPLES) // 10)

    def _values(self, points: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """[1 + variates, integral, n]."""
        a, b = self._densities.of_integral.T
        squares = np.square(points[0] - points[1]).sum(axis=1)
        product = self._densities.at(points[0])[a] * (self._densities.at(points[1]) * jacobian)[b]
        self._radial(interaction := squares.astype(np.float32))
        values = [product * interaction]
        if "overlap" in self._names:
            values.append(product)
        if "diagonal" in self._names:
            both = orbital_values(self._basis, points[0]) * orbital_values(self._basis, points[1])
            values.append(self._diagonal @ np.square(both) * (jacobian / np.sqrt(squares)))
        return np.array(values)

    def _batches(self, stratum: int, first: int, count: int, stage: int) -> Iterator[np.ndarray]:
        """The integrand and its variates at samples `first` onwards. Stage 0 is the pilot."""
        size = max(_VALUES // (self._known.shape[1] + self._densities.mol.nao), 64)
        for start in range(first, first + count, size):
            numbers = np.arange(start, min(start + size, first + count))
            yield self._values(
                *_points(self._seed, stage, self._parts, stratum, numbers, self._centre)
            )

    def _pilot(self, samples: int) -> dict[str, Any]:
        """The first state: each integral's eta, and each stratum's share of the points.

        With C_s the covariance in stratum s, eta minimises the variance sum_s C_s / share_s, and
        Neyman's share_s follows the spread that eta leaves. Each depends on the other, so they are
        iterated.
        """
        count, world = self._parts**6, self._world
        each = samples // count

        def covariance(stratum: int) -> np.ndarray:
            values = np.concatenate(list(self._batches(stratum, 0, each, 0)), axis=2)
            values -= values.mean(axis=2, keepdims=True)
            return np.einsum("ikn,jkn->kij", values, values) / (each - 1)

        covariances = world.in_turn(
            [covariance(stratum) for stratum in range(world.rank, count, world.size)]
        )
        shares = np.full(count, 1 / count)
        for _ in range(3):
            total = np.einsum("s,skij->kij", 1 / shares, covariances)
            eta = (np.linalg.pinv(total[:, 1:, 1:], 1e-12) @ total[:, 1:, :1])[..., 0]
            mixture = np.column_stack([np.ones(len(eta)), -eta])
            spreads = (
                np.sqrt(np.abs(np.einsum("ki,skij,kj->sk", mixture, covariances, mixture))) + 1e-150
            )
            # Neyman's shares for each integral, and then the largest of them.
            shares = (spreads / spreads.sum(axis=0)).max(axis=1)
            shares = 0.95 * shares / shares.sum() + 0.05 / count
        sums = np.zeros((count, 2, len(eta)))
        return {
            "divisions": self._parts,
            "pilot": each * count,
            "mixture": mixture,
            "shares": shares,
            "counts": np.zeros(count, int),
            "sums": sums,
        }

    @property
    def samples(self) -> int:
        return self._state["pilot"] + int(self._state["counts"].sum())

    def state(self) -> dict[str, Any]:
        return self._state

    def advance(self, max_samples: int | None) -> None:
        """One round: bring each stratum up to its share of a larger total."""
        state, world = self._state, self._world
        goal = self.samples + min(max(self.samples // 2, 9 * state["pilot"]), _ROUND)
        wanted = np.maximum(
            np.ceil(state["shares"] * (min(goal, max_samples or goal) - state["pilot"])), 2
        ).astype(int)
        more = np.maximum(wanted - state["counts"], 0)
        sums = state["sums"]
        sums[(owners := by_cost(more, world.size)) != world.rank] = 0
        for stratum in np.flatnonzero(owners == world.rank).tolist():
            for values in self._batches(stratum, state["counts"][stratum], more[stratum], 1):
                mixed = np.einsum("ki,ikn->kn", state["mixture"], values)
                sums[stratum] += mixed.sum(axis=1), np.square(mixed).sum(axis=1)
        # One rank holds each stratum and the others add zeros, so the order cannot matter.
        world.total_in_place(sums)
        state["counts"] += more

    def estimates(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean over the S strata, plus eta times the variates' exact integrals; and its error.

        error^2 = sum_s variance_s / (n_s S^2)
        """
        counts = self._state["counts"][:, None]
        means, squares = np.moveaxis(self._state["sums"], 1, 0) / counts
        variance = (np.maximum(squares - means**2, 0) / (counts - 1)).sum(axis=0) / len(counts) ** 2
        return means.mean(axis=0) - np.einsum(
            "ki,ik->k", self._state["mixture"][:, 1:], self._known
        ), np.sqrt(variance)
