"""What a selected space leaves out, to second order, and which determinants to take in next.

With l and r the left and right eigenvectors in the space, l.r = 1, and E their energy,

    E2 = - sum over a outside of  (H^T l)_a (H r)_a / (H_aa - E)

The two factors come from independent replicas of spawns, so their product has no bias. This is the
correction of Blunt (J. Chem. Phys. 148, 221101 (2018)), with the space as the only initiators.
"""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stoch.determinants.operator import Operator
from stoch.determinants.survey import survey
from stoch.runtime import random
from stoch.runtime.polling import Poll, polled
from stoch.solvers.sci.choice import Candidates, largest
from stoch.solvers.sci.matrix import Matrix
from stoch.solvers.sci.spawns import CHILDREN_PER_ATTEMPT, Children, Pass

_SLICE = 1 << 18  # children at a time
_SMALLEST_GAIN = 1e-14
_LARGEST_VARIANCE = 1e-3  # Eh^2, of one term, so that their integer sum cannot overflow


class Root(NamedTuple):
    energy: float  # counted from the operator's reference energy
    right: np.ndarray  # normalised
    left: np.ndarray  # such that left . right = 1


class Correction(NamedTuple):
    energy: float  # E2
    noise: float  # its standard error, with that of `triples`
    norm: float  # of the first-order wavefunction, squared
    triples: float  # l.H r over the triple excitations within the space, which its matrix lacks
    reached: float  # the determinants outside that both replicas spawned onto


class Spawner:
    """An operator and its transpose, set up for drawing excitations."""

    def __init__(self, operator: Operator, transpose: Operator | None = None) -> None:
        found = survey(operator)
        self.right = operator.with_level_probabilities(found.level_probabilities)
        self.left = self.right
        if transpose is not None and transpose is not operator:
            self.left = transpose.with_level_probabilities(survey(transpose).level_probabilities)
        # A child's sum cannot exceed a column's sum of |H| by much, so 32 bits hold it.
        self.unit = max(float(found.sizes.mean()), 0.1) * 2.0**-27
        # Of the totals of `_terms`, the triples and the count. They are 64-bit integers.
        fine = self.unit * 2.0**-24
        self.total_units = np.array([fine, fine * 2.0**-8, 2.0**-44, fine * 2.0**-8, fine, 1])

    def paired(self) -> "Spawner":
        """The same, with spin-flip pairs."""
        other = copy.copy(self)
        other.right, other.left = replace(self.right, paired=True), replace(self.left, paired=True)
        return other


def _exact_total(terms: np.ndarray, unit: float) -> int:
    """As an integer, whose sum over children and ranks has no order."""
    return int(np.rint(terms / unit).astype(np.int64).sum())


class Sample(NamedTuple):
    attempts: int  # in each replica
    stream: int
    wanted: int  # candidates, at most
    room: float = np.inf  # the children that a rank may hold at once; the bits do not depend on it


def _two_state_gap(gap: np.ndarray, squared_coupling: np.ndarray) -> np.ndarray:
    """It stays positive where H_aa - E does not."""
    return np.maximum((gap + np.sqrt(gap**2 + 4 * squared_coupling)) / 2, 1e-9)


def _terms(
    operator: Operator, determinants: np.ndarray, halves: np.ndarray, energy: float
) -> tuple[np.ndarray, Candidates]:
    """[4, child]: the terms of E2, of its variance, of the norm, and of the variance's noise-only part.

    `halves` [4, child] are two samples of (H r)_a and then two of (H^T l)_a.
    """
    a, b, c, d = halves / (2 * np.sqrt(operator.fold(determinants), dtype=float))
    right, left, right_noise, left_noise = a + b, c + d, a - b, c - d
    product = left * right
    bare_gap = operator.diagonals(determinants) - energy
    gap = _two_state_gap(bare_gap, np.abs(product))
    noise_only = (left_noise * right_noise) ** 2
    variance = (left * right_noise) ** 2 + (left_noise * right) ** 2 - noise_only
    # A product that cancels by chance would leave a low determinant no gap, and no bound on its noise.
    safe = _two_state_gap(bare_gap, np.abs(product) + np.sqrt(np.abs(variance) + noise_only)) ** 2
    variances = np.clip([variance / safe, noise_only / safe], -_LARGEST_VARIANCE, _LARGEST_VARIANCE)
    terms = np.array([-product / gap, variances[0], np.clip(product / gap**2, -1, 1), variances[1]])
    gains = np.abs(product) / gap
    found = Candidates(determinants, gains, -right / gap, -left / gap)
    return terms, found.at(gains > _SMALLEST_GAIN)


def _one_pass(
    children: Children,
    matrix: Matrix,
    spawner: Spawner,
    root: Root,
    sample: Sample,
    totals: np.ndarray,
    poll: Poll,
) -> list[Candidates]:
    """Add to the `totals`, which are in the spawner's units."""
    scale, units = matrix.algebra.norm(root.left), spawner.total_units
    # Each replica has two independent halves, whose difference measures the noise.
    sides = [(spawner.right, root.right)] * 2 + [(spawner.left, root.left / scale)] * 2
    for column, (side, vector) in enumerate(sides):
        key = random.key(sample.stream, matrix.size, column)
        children.spawn(
            side, vector * matrix.roots, sample.attempts / 2, key, column, admit=column < 2
        )
    inside, sums, found = len(children.mine), children.sums, []
    triples = (root.left / matrix.roots)[children.mine, None] * sums[:inside, :2] * spawner.unit
    totals[4] += _exact_total(triples.mean(axis=1), units[4])
    totals[1] += _exact_total(np.diff(triples, axis=1) ** 2 / 4, units[1])
    for start in polled(range(inside, len(sums), _SLICE), poll, matrix.world):
        part = sums[start : start + _SLICE]
        rows = start + np.flatnonzero(part[:, 2] | part[:, 3])
        halves = sums[rows].T * (spawner.unit * np.array([[1], [1], [scale], [scale]]))
        terms, more = _terms(spawner.right, children.determinants[rows], halves, root.energy)
        totals[:4] += [_exact_total(*pair) for pair in zip(terms, units[:4], strict=True)]
        totals[5] += len(more.gains)
        found.append(more)
    return found


def second_order(
    matrix: Matrix, spawner: Spawner, root: Root, sample: Sample, poll: Poll
) -> tuple[Correction, Candidates]:
    """Collective."""
    world, totals = matrix.world, np.zeros(len(spawner.total_units), np.int64)
    best = Candidates(np.zeros((0, spawner.right.words), np.uint64), *np.zeros((3, 0)))
    passes = int(CHILDREN_PER_ATTEMPT * sample.attempts / world.size / sample.room) + 1
    for number in range(passes):
        children = Children(
            matrix.determinants, spawner.unit, sample.attempts, Pass(number, passes), poll, world
        )
        found = _one_pass(children, matrix, spawner, root, sample, totals, poll)
        del children  # before the next table is made
        joined = Candidates(*(np.concatenate(column) for column in zip(best, *found, strict=True)))
        del found
        best = joined.at(largest(joined.determinants, joined.gains, sample.wanted, world))
    energy, variance, norm, least, *rest = (world.total(totals) * spawner.total_units).tolist()
    # With few children the unbiased variance can come out negative, unlike its noise-only part.
    return Correction(energy, max(variance, least) ** 0.5, norm, *rest), best
