"""The trial function T of the projected energy <T|H|psi> / <T|psi>.

The estimator has no variance when T is the left eigenvector, so T is the left eigenvector of H
among the heaviest determinants.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.fciqmc.core import space_of
from stoch.fciqmc.routing import owners
from stoch.hamiltonian import eigen
from stoch.hamiltonian.model import Model
from stoch.hamiltonian.table import Space, Table
from stoch.runtime.world import World

CONNECTIONS_PER_WALKER = 100
MOST_CONNECTIONS = 10_000_000


def affordable(model: Model, walkers: int, most: int) -> int:
    """The number of determinants whose connections within `most` moves are worth their memory."""
    each = sum(len(found) for _, found in model.neighbours(model.operator.start[None], most)) + 1
    return min(CONNECTIONS_PER_WALKER * walkers, MOST_CONNECTIONS) // each


def coefficients(model: Model, determinants: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """The largest is 1 in size. The walkers' amplitudes are the first guess."""
    guess = amplitudes.astype(float)
    if len(determinants) == 1 or not guess.any():
        return np.ones(1)
    matrix = model.matrix(determinants, space_of(determinants), 2).T
    with threadpool_limits(1):
        diagonal = model.diagonals(determinants)
        vector = eigen.lowest(diagonal, matrix, guess / np.linalg.norm(guess), 1e-5).vector
        overlap = vector @ guess / np.linalg.norm(guess)
    # In a small space the lowest state can be another than the one that the walkers have found.
    if not abs(overlap) > 0.5:
        vector, overlap = guess, 1.0
    return vector * np.sign(overlap) / np.abs(vector).max()


def estimator(
    model: Model, determinants: np.ndarray, weights: np.ndarray, tabulated: int, world: World
) -> Table:
    """sum_t T_t H_tj beside each j that this rank owns. Only the first `tabulated` t have triples."""
    space = Space(model.words, spare=1)
    bras = determinants[: len(weights)]

    def label(kets: np.ndarray) -> np.ndarray:
        return np.where(owners(kets, model.words, world.size) == world.rank, 0, -1)

    def add(kets: np.ndarray, values: np.ndarray) -> None:
        rows = space.add(kets)
        np.add.at(space.table.rows.view(np.float64)[:, -1], rows, values)

    mine = label(bras) == 0
    add(bras[mine], weights[mine] * model.diagonals(bras[mine]))
    for most, part in ((3, slice(tabulated)), (2, slice(tabulated, None))):
        for found in model.connections(bras[part], most, label):
            add(found.kets, weights[part][found.bras] * found.values)
    return space.table
