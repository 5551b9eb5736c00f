"""A state's exact energy from its iterations, with the checks that the extrapolation cannot make."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stoch.solvers.sci.extrapolation import FEWEST_ITERATIONS, Extrapolation, extrapolate

ROUNDING = 1e-7  # of the single-precision matrix, as a share of the correlation energy or of one
_TRIPLES_LEFT = 0.03  # their higher orders within the space, as a share of their first
_LEFT_ITS_BAR = 2.0  # standard errors


class Iteration(NamedTuple):
    determinants: float
    elements: float
    variational: float  # the eigenvalue in the space, with its triples to first order
    correction: float  # E2 / (1 + the first-order norm)
    noise: float
    triples: float
    attempts: float
    reached: float = np.inf  # the determinants that could have been chosen; format 3 may lack it
    unsolved: float = 0.0  # the error of the eigenvalue, from the residual of its vector


def error_floor(iteration: Iteration) -> float:
    """The error that no larger space would remove."""
    return float(
        np.hypot(_TRIPLES_LEFT * iteration.triples, ROUNDING * max(abs(iteration.variational), 1))
    )


@lru_cache(256)
def _extrapolated(iterations: tuple[Iteration, ...], scale: float) -> Extrapolation:
    last = iterations[-1]
    if last.correction == 0:  # the space is complete
        found = Extrapolation(last.variational, last.noise, 0.0)
    else:
        columns = np.transpose([(r.variational, r.correction, r.noise) for r in iterations])
        found = extrapolate(columns[0], columns[1], columns[2], scale)
    return found._replace(
        bias=float(np.linalg.norm([found.bias, error_floor(last), last.unsolved]))
    )


def _with_drift(iterations: tuple[Iteration, ...], scale: float) -> Extrapolation:
    """If the last estimate left the bar of the one before, its own is too small by as much.

    If that happened twice running, it may well move as far again.
    """
    ends = range(
        max(len(iterations) - 2, min(FEWEST_ITERATIONS, len(iterations))), len(iterations) + 1
    )
    found = [_extrapolated(iterations[:end], scale) for end in ends]
    now, shifts = found[-1], np.abs(np.diff([each.value for each in found]))
    misses = shifts / np.array([np.hypot(each.error, now.noise) for each in found[:-1]])
    if iterations[-1].correction == 0 or not len(misses) or misses[-1] < _LEFT_ITS_BAR:
        return now
    least = shifts[-1]
    if len(misses) < 2 or misses[0] < _LEFT_ITS_BAR:
        least = min(least, misses[-1] * now.bias)
    return now._replace(bias=max(now.bias, float(least)))


def excess_over(found: Extrapolation, ceiling: float) -> float:
    """How far it lies above a variational energy, unless its error bar explains that."""
    excess = found.value - ceiling
    return excess if excess > _LEFT_ITS_BAR * found.error + 10 * ROUNDING else 0.0


class Estimate(NamedTuple):
    energy: Extrapolation
    excess: float  # of the iterations' own estimate over the ceiling, which shows them to be wrong


def estimate(
    iterations: Sequence[Iteration], scale: float, ceiling: float, contamination: float | None
) -> Estimate:
    """`ceiling` is a variational bound. A vector of impure spin has a `contamination`, which is
    what the spin penalty adds to its energy.

    The corrections of a vector that fails either test say little of the state that is wanted.
    """
    found = _with_drift(tuple(iterations), scale)
    excess, bias = excess_over(found, ceiling), found.bias
    if excess:
        bias = max(bias, excess + abs(iterations[0].correction))
    if contamination is not None:
        bias = max(bias, abs(iterations[-1].correction) + contamination)
    return Estimate(Extrapolation(min(found.value, ceiling), found.noise, bias), excess)
