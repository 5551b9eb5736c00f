"""The lowest determinants of each symmetry, from which the candidate states grow."""

import numpy as np

from stoch.determinants.operator import Operator
from stoch.determinants.table import Space
from stoch.states.screening.symmetry import irreps_of

_IN_A_SECTOR = 200
_MOST_SECTORS = 16
_EXPANDED = 25  # of each sector's lowest, in one round
_ROUNDS = 12


def _lowest(energies: np.ndarray, sectors: np.ndarray, wanted: np.ndarray) -> list[np.ndarray]:
    """The places of the lowest few in each of the lowest sectors, and in the `wanted` ones."""
    order = np.argsort(energies.round(8), kind="stable")
    labels, firsts = np.unique(sectors[order], return_index=True)
    kept = np.union1d(labels[np.argsort(firsts)[:_MOST_SECTORS]], wanted)
    return [order[sectors[order] == label][:_IN_A_SECTOR] for label in kept]


def lowest_determinants(
    operator: Operator, starts: np.ndarray, irreps: np.ndarray
) -> list[np.ndarray]:
    """One list for each symmetry, by a beam search. Those of the `starts` are always there.

    The operator must know of no symmetry, so that its neighbours have all.
    """
    space, expanded = Space(operator.words), Space(operator.words)
    starts = starts.copy()
    operator.fold(starts)
    space.add(starts)
    wanted = irreps_of(starts, irreps)
    energies, sectors = np.zeros(0), np.zeros(0, np.int64)
    for _ in range(_ROUNDS):
        determinants = space.determinants
        new = determinants[len(energies) :]
        energies = np.concatenate([energies, operator.diagonals(new)])
        sectors = np.concatenate([sectors, irreps_of(new, irreps)])
        beams = _lowest(energies, sectors, wanted)
        done = expanded.size
        leaders = determinants[[min((beam[0] for beam in beams), key=energies.__getitem__)]]
        expanded.add(determinants[np.concatenate([beam[:_EXPANDED] for beam in beams])])
        if expanded.size == done:
            break
        # Double moves, which are many, only from the very lowest.
        for parents, moves in ((expanded.determinants[done:], 1), (leaders, 2)):
            for _, found in operator.neighbours(parents, moves):
                operator.fold(found)
                cheap = operator.diagonals(found) < _ceiling(energies, beams)
                space.add(found[cheap])
    return [determinants[beam] for beam in beams]


def _ceiling(energies: np.ndarray, beams: list[np.ndarray]) -> float:
    """The energy above which a determinant can enter no beam."""
    if any(len(beam) < _IN_A_SECTOR for beam in beams):
        return np.inf
    return float(max(energies[beam[-1]] for beam in beams))
