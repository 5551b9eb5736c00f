"""Keeping track of several states while their space grows."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from stoch.runtime.algebra import Algebra
from stoch.solvers.sci.second_order import Root

_SAME_STATE = 0.5  # the share of a new state that lies among the old ones
_SAME_LEVEL = 0.1  # the gap within a level, as a share of the change from one space to the next


def _overlaps(old: list[Root], new: list[Root], algebra: Algebra) -> np.ndarray:
    """The old space is the first part of the new."""
    lefts = np.array([root.left for root in old])
    return algebra.inner(lefts, np.array([root.right[: lefts.shape[1]] for root in new]))


def followed(old: list[Root], new: list[Root], algebra: Algebra) -> tuple[list[Root], np.ndarray]:
    """The new states in the order of the old ones, and whether each is one of those at all."""
    shares = _overlaps(old, new, algebra) ** 2
    order = linear_sum_assignment(-shares)[1]
    return [new[n] for n in order], shares.sum(axis=0)[order] > _SAME_STATE


def aligned(old: list[Root], new: list[Root], algebra: Algebra) -> list[Root]:
    """The old states with the signs of the new, and mixed as those are within a degenerate level."""
    before, after = (np.array([root.energy for root in roots]) for roots in (old, new))
    width = _SAME_LEVEL * np.abs(after - before) + 1e-7
    level = np.abs(after[:, None] - after) <= np.maximum.outer(width, width)
    u, _, v = np.linalg.svd(_overlaps(old, new, algebra) * level)
    sides = list(zip(*old, strict=True))[1:]
    rights, lefts = (algebra.combine((u @ v).T, np.array(side)) for side in sides)
    return [Root(*root) for root in zip(before.tolist(), rights, lefts, strict=True)]
