"""Choosing the most important of the determinants that are spread over the ranks."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from stoch.determinants.routing import fingerprints
from stoch.determinants.table import HALF, Space
from stoch.runtime.world import World
from stoch.solvers.threshold import least_of_best


class Candidates(NamedTuple):
    """This rank's determinants outside the space."""

    determinants: np.ndarray
    gains: np.ndarray  # the size of each one's term in E2
    right: np.ndarray  # first-order coefficients
    left: np.ndarray

    def at(self, places: np.ndarray) -> "Candidates":
        return Candidates(*(column[places] for column in self))


def _merits(determinants: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Integers in the order of the sizes, with ties broken by the determinant."""
    high = sizes.astype(np.float32).view(np.uint32).astype(uint64)
    return high << HALF | fingerprints(determinants) >> HALF


def largest(determinants: np.ndarray, sizes: np.ndarray, count: int, world: World) -> np.ndarray:
    """Collective: the places of this rank's among the `count` largest sizes of all."""
    merits = _merits(determinants, sizes)
    return np.flatnonzero(merits >= least_of_best(merits, count, world))


def merged(found: list[Candidates], count: int, world: World) -> list[Candidates]:
    """Collective: those of every state down to one gain, so that `count` are different."""
    merits = [_merits(part.determinants, part.gains) for part in found]
    best = merits[0]
    if len(found) > 1:
        space = Space(found[0].determinants.shape[1])
        places = space.add(np.vstack([part.determinants for part in found]))
        best = np.zeros(space.size, uint64)
        np.maximum.at(best, places, np.concatenate(merits))
    least = least_of_best(best, count, world)
    return [part.at(own >= least) for part, own in zip(found, merits, strict=True)]
