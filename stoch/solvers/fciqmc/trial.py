"""The trial function T of the projected energy <T|H|psi> / <T|psi>.

The estimator has no variance when T is the left eigenvector, so T is the left eigenvector of H
among the heaviest determinants.
"""

from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.determinants import davidson
from stoch.determinants.operator import Operator
from stoch.determinants.routing import owners
from stoch.determinants.table import Space, Table, space_of
from stoch.runtime.world import World

CONNECTIONS_PER_WALKER = 100
MOST_CONNECTIONS = 10_000_000


def affordable(operator: Operator, walkers: int, max_excitation: int) -> int:
    """The number of determinants whose connections within `max_excitation` moves are worth their memory."""
    each = (
        sum(
            len(found) for _, found in operator.neighbours(operator.reference[None], max_excitation)
        )
        + 1
    )
    return min(CONNECTIONS_PER_WALKER * walkers, MOST_CONNECTIONS) // each


def coefficients(
    operator: Operator, determinants: np.ndarray, amplitudes: np.ndarray
) -> np.ndarray:
    """The largest is 1 in size. The walkers' amplitudes are the first guess."""
    guess = amplitudes.astype(float)
    if len(determinants) == 1 or not guess.any():
        return np.ones(1)
    matrix = operator.matrix(determinants, space_of(determinants), 2).T
    with threadpool_limits(1):
        diagonal = operator.diagonals(determinants)
        vector = davidson.lowest(
            lambda x: diagonal * x + matrix @ x, diagonal, guess[None], 1e-5, False
        ).vectors[0]
        overlap = vector @ guess / np.linalg.norm(guess)
    # In a small space the lowest state can be another than the one that the walkers have found.
    if not abs(overlap) > 0.5:
        vector, overlap = guess, 1.0
    return vector * np.sign(overlap) / np.abs(vector).max()


class Projection(NamedTuple):
    """<T|H, in the two parts from which a step sums the numerator."""

    table: Table  # sum_t T_t H_tj, beside each j that this rank owns
    # T on this rank's deterministic rows whose triples the table leaves out, and otherwise 0.
    # The triples that are spawned onto those rows stand in for them.
    from_spawns: np.ndarray


def projection(
    operator: Operator, determinants: np.ndarray, weights: np.ndarray, tabulated: int,
    mine: np.ndarray, world: World,
) -> Projection:  # fmt: skip
    """`mine` are the places in the deterministic space that this rank owns."""
    space = Space(operator.words, spare=1)
    bras = determinants[: len(weights)]

    def label(kets: np.ndarray) -> np.ndarray:
        return np.where(owners(kets, operator.words, world.size) == world.rank, 0, -1)

    def add(kets: np.ndarray, values: np.ndarray) -> None:
        rows = space.add(kets)
        np.add.at(space.table.rows.view(np.float64)[:, -1], rows, values)

    own = label(bras) == 0
    add(bras[own], weights[own] * operator.diagonals(bras[own]))
    for max_excitation, part in ((3, slice(tabulated)), (2, slice(tabulated, None))):
        for found in operator.connections(bras[part], max_excitation, label):
            add(found.kets, weights[part][found.bras] * found.values)
    rest = np.pad(weights[tabulated:], (tabulated, len(determinants) - len(weights)))
    return Projection(space.table, rest[mine])
