"""A first look at several states of one irrep, in a space that is small enough to diagonalise.

That finds them whatever unlabelled symmetry they have, which a search from one state could not.
"""

from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.determinants import bits, spin
from stoch.determinants.operator import Operator
from stoch.determinants.table import Space, locate, space_of
from stoch.determinants.vector import Vector
from stoch.runtime.errors import InputError
from stoch.runtime.world import World
from stoch.solvers.sci.matrix import Matrix

_SIZE, _MORE_FOR_A_STATE = 700, 40  # determinants
_OF_THE_START = 60  # its heaviest determinants
_LEADERS, _ROUNDS = 8, 4  # of the search for low determinants
_WRONG_SPIN = 1.0  # the excess of <S^2>, which is at least 2 for a pure state
_SPIN_GAP = 0.15  # Eh, that a higher spin is made to lie above the last state


class Guess(NamedTuple):
    energy: float
    vector: Vector


def with_spares(count: int) -> int:
    """More states are followed than are wanted, since correlation may change their order."""
    return count + 2 + count // 3


def _by_energy(operator: Operator, determinants: np.ndarray) -> np.ndarray:
    return determinants[np.argsort(operator.diagonals(determinants).round(8), kind="stable")]


def _near(operator: Operator, parents: np.ndarray, moves: int) -> np.ndarray:
    found = [kets.copy() for _, kets in operator.neighbours(parents, moves)]
    return space_of(np.vstack([parents, *found])).determinants


def _low_determinants(operator: Operator, start: np.ndarray, count: int) -> np.ndarray:
    """By a beam search, lowest first."""
    low, expanded = _by_energy(operator, start), Space(operator.words)
    for _ in range(_ROUNDS):
        done = expanded.size
        expanded.add(low[locate(expanded.table, low) < 0][:_LEADERS])
        found = _near(operator, expanded.determinants[done:], 2)
        low = _by_energy(operator, space_of(np.vstack([low, found])).determinants)[:count]
    return low


def _couplings(determinant: np.ndarray, n_orbitals: int, most: int) -> np.ndarray:
    """Every way to place the same spins on its open shells, unless there are more than `most`."""
    alpha, beta = bits.decode(determinant, n_orbitals)
    lone, up = np.flatnonzero(alpha ^ beta), int((alpha & ~beta).sum())
    if comb(len(lone), up) > most:
        return determinant[None]
    occupied = np.tile([alpha & beta, alpha | beta], (comb(len(lone), up), 1, 1))
    for row, chosen in zip(occupied, combinations(lone, up), strict=True):
        row[0, list(chosen)], row[1, list(chosen)] = True, False
    return bits.encode(occupied)


def _seeds(operator: Operator, start: Vector, count: int) -> np.ndarray:
    size = (_SIZE + _MORE_FOR_A_STATE * count) * (2 if operator.paired else 1)
    heavy = start.heaviest(_OF_THE_START).determinants
    singles = _by_energy(operator, _near(operator, heavy[:3], 1))
    lists = heavy, singles, _low_determinants(operator, heavy, size)
    # The three lists take turns, so that each has its best in the space.
    turns = np.concatenate([np.arange(len(found)) for found in lists])
    space = Space(operator.words)
    for determinant in np.vstack(lists)[np.argsort(turns, kind="stable")]:
        before = space.size
        space.add(determinant[None])
        if space.size > before and operator.n_orbitals:
            space.add(_couplings(determinant, operator.n_orbitals, size))
        if space.size >= size:
            break
    return space.determinants


def all_states(operator: Operator, start: Vector, count: int) -> list[Guess]:
    """Those of the seeds, lowest first, and with H made symmetric."""
    matrix = Matrix(operator, World())
    matrix.add(_seeds(operator, start, count))
    with threadpool_limits(1):
        dense = np.array([matrix.times(unit) for unit in np.eye(len(matrix))])
        energies, vectors = np.linalg.eigh((dense + dense.T) / 2)
    return [Guess(e, matrix.vector(v)) for e, v in zip(energies, vectors.T, strict=True)]


def too_few(found: int, count: int) -> InputError:
    return InputError(f"states = {count} is too many: this spin and irrep have only {found}")


def guesses(operator: Operator, start: Vector, count: int) -> list[Vector]:
    """For `count` states and their spares, all over the same determinants."""
    found = all_states(operator, start, count)
    if len(found) < count:
        raise too_few(len(found), count)
    return [guess.vector for guess in found[: with_spares(count)]]


def spread_over(found: list[Vector], determinants: np.ndarray) -> list[Vector]:
    """Over a whole space, with a random part that lets in any state that the seeds missed."""
    noise = np.random.default_rng(0).normal(0, 0.1, (len(found), len(determinants)))
    noise /= len(determinants) ** 0.5
    return [Vector(determinants, v.on(determinants) + n) for v, n in zip(found, noise, strict=True)]


def spin_penalty(operator: Operator, start: Vector, count: int) -> float:
    """The strength that puts every higher spin above the lowest `count` states of the right one."""
    right: list[float] = []
    wrong: list[tuple[float, float]] = []
    for energy, vector in all_states(operator, start, count):
        if len(right) >= count and energy > right[count - 1] + _SPIN_GAP:
            break
        excess = spin.mean_excess(vector, operator.n_orbitals)
        if excess < _WRONG_SPIN:
            right.append(energy)
        else:
            wrong.append((energy, excess))
    if len(right) < count:
        raise too_few(len(right), count)
    top = right[count - 1] + _SPIN_GAP
    return round(max(((top - energy) / excess for energy, excess in wrong), default=0.0), 3)
