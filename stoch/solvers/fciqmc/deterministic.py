"""The deterministic space (Petruzielo et al., Phys. Rev. Lett. 109, 230201 (2012)).

Singles and doubles within it are applied exactly. Each rank holds the rows that it owns, and is
sent only the amplitudes that they need, so its work in a step does not grow with the space.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from stoch.determinants.operator import Operator
from stoch.determinants.routing import owners
from stoch.determinants.table import space_of
from stoch.runtime.jit import LEAN, kernel
from stoch.runtime.world import World
from stoch.solvers.fciqmc import walkers as w
from stoch.solvers.fciqmc.walkers import Walkers
from stoch.solvers.threshold import UNREAD_BITS, least_of_best

LARGEST_AUTOMATIC = 60_000
ELEMENTS_PER_WALKER = 30  # the exact part then costs about as much as the rest of a step
LIGHTEST = 1.5  # walkers; most determinants with fewer are there by chance
FEWEST_KNOWN = 512  # determinants; the estimators count on as many
_SAMPLED_ROWS = 200


class Matrix(NamedTuple):
    """This rank's rows, compressed."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Part:
    """This rank's part of the deterministic space. Making it is collective.

    All ranks know the amplitudes of the first `known` determinants, which are the heaviest, and
    share their attempts at spawning. None of the others outweighs an average rank's walkers.
    """

    def __init__(self, operator: Operator, determinants: np.ndarray, world: World) -> None:
        self._world = world
        owner = owners(determinants, operator.words, world.size)
        self.places = np.flatnonzero(owner == world.rank)  # of the determinants that it owns
        self.known = min(len(determinants), max(FEWEST_KNOWN, world.size))
        self.own_known = int(np.searchsorted(self.places, self.known))
        self._all_known = self.known == len(determinants)
        rows = operator.matrix(determinants[self.places], space_of(determinants), 2, np.float32)
        rows.sum_duplicates()
        columns = rows.indices.view(np.uint32)
        if world.size > 1 and not self._all_known:
            columns = self._order_columns(columns, determinants, owner)
        self.matrix = Matrix(rows.indptr.astype(uint64), columns, rows.data)

    def _order_columns(
        self, columns: np.ndarray, determinants: np.ndarray, owner: np.ndarray
    ) -> np.ndarray:
        """Tell each owner what is needed here, and number the columns as they will arrive."""
        world = self._world
        is_needed = np.zeros(len(determinants), bool)
        is_needed[columns] = True
        needed = np.flatnonzero(is_needed)
        needed = needed[np.argsort(owner[needed], kind="stable")]
        self._received = np.bincount(owner[needed], minlength=world.size)
        self._sent = np.zeros_like(self._received)
        world.exchange_counts(self._received, self._sent)
        asked = np.empty(self._sent.sum(), np.int64)
        world.exchange(needed, self._received, asked, self._sent)
        self._asked = np.searchsorted(self.places, asked)
        numbers = np.zeros(len(determinants), np.uint32)
        numbers[needed] = np.arange(len(needed))
        return numbers[columns]

    def operand(self, own: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Collective: the amplitudes that `matrix` multiplies, given these two sets of them."""
        if self._all_known:
            return known.astype(float)
        if self._world.size == 1:
            return own.astype(float)
        arrived = np.empty(self._received.sum())
        self._world.exchange(
            own.take(self._asked).astype(float), self._sent, arrived, self._received
        )
        return arrived


@kernel(fastmath={"reassoc"}, **LEAN)
def project(matrix: Matrix, amplitudes: np.ndarray, walkers: Walkers, time_step: float) -> None:
    """c_i -= time_step sum_j H_ij c_j over the stored elements. A row's order of summation is the same on any rank."""
    for row in range(len(matrix.starts) - 1):
        total = 0.0
        for n in range(matrix.starts[row], matrix.starts[row + 1]):
            total += matrix.values[n] * amplitudes[matrix.columns[n]]
        diagonal = np.float64(walkers.floats[row, w.float_at(walkers, w.DIAGONAL)])
        walkers.integers[row, walkers.table.words] -= w.nearest(
            time_step * w.stiffness(time_step, diagonal) * total
        )


def heaviest(
    walkers: Walkers, reference: np.ndarray, count: int, world: World
) -> tuple[np.ndarray, np.ndarray]:
    """Collective: the reference determinant and the heaviest others, `count` at most, with amplitudes."""
    words, live = walkers.table.words, walkers.live
    sizes = np.abs(walkers.integers[live, words]).astype(uint64) << uint64(UNREAD_BITS)
    sizes[(walkers.table.rows[live, :words] == reference).all(axis=1)] = 2**64 - 2**UNREAD_BITS
    least = max(least_of_best(sizes, count, world), uint64(1))
    too_many = world.total(np.array([np.count_nonzero(sizes >= least)]))[0] > count
    kept = sizes > least if too_many else sizes >= least
    rows = world.concatenate(walkers.table.rows[live[kept], : words + 1])
    amplitudes = rows[:, words].view(np.int64)
    order = np.lexsort(
        (*rows[:, :words].T, -np.abs(amplitudes), (rows[:, :words] != reference).any(axis=1))
    )
    return np.ascontiguousarray(rows[order, :words]), amplitudes[order]


def affordable(operator: Operator, candidates: np.ndarray, elements: float) -> int:
    """How many of the first candidates have a matrix with about this many elements."""
    stride = len(candidates) // _SAMPLED_ROWS + 1
    sample = operator.matrix(
        candidates[stride // 2 :: stride], space_of(candidates), 2, np.float32
    ).tocoo()
    needs = np.maximum(sample.row * stride + stride // 2, sample.col)
    total = stride * np.cumsum(np.bincount(needs, minlength=len(candidates)))
    return max(int(np.searchsorted(total, elements, "right")), 1)
