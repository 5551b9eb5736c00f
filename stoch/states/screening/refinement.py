"""Refining the candidates until one is known to be the lowest."""

from typing import NamedTuple

import numpy as np

from stoch.states.screening.candidates import Candidate
from stoch.states.screening.symmetry import shell_populations

_SAME_STATE = 0.7  # overlap
_SAME_SHELLS = 0.1  # electrons, summed over the shells
_PARTNER_SHARE = 0.04  # of the second-order energy: partners converge alike


class Effort(NamedTuple):
    resolution: float  # Eh; a state that is lower by less than this need not be found
    largest: int  # determinants in one candidate
    several_states: bool = False  # whether the solver will go on to excited ones


class Refined(NamedTuple):
    winner: Candidate
    undecided: list[Candidate]  # those that may yet be lower


def _are_partners(first: Candidate, second: Candidate, one_body: np.ndarray) -> bool:
    """Whether they look like two components of one degenerate state."""
    scale = max(abs(first.second_order), abs(second.second_order))
    if abs(first.energy - second.energy) > _PARTNER_SHARE * scale + 3 * np.hypot(
        first.noise, second.noise
    ):
        return False
    shells = [shell_populations(c.vector.heaviest(2000), one_body) for c in (first, second)]
    return bool(np.abs(shells[0] - shells[1]).sum() < _SAME_SHELLS)


def _distinct(candidates: list[Candidate]) -> list[Candidate]:
    """Growth can take two candidates to one state. The first of them is kept."""
    kept: list[Candidate] = []
    for candidate in candidates:
        if all(candidate.overlap(other) < _SAME_STATE for other in kept):
            kept.append(candidate)
    return kept


def refine_candidates(
    candidates: list[Candidate],
    effort: Effort,
    one_body: np.ndarray,
    favourite: Candidate | None = None,
) -> Refined:
    """The `favourite` wins a tie, so that a job keeps its SCF state among degenerate ones."""
    running = sorted(candidates, key=lambda c: (c is not favourite, c.energy))
    while True:
        running = _distinct(running)
        leader = min(running, key=lambda c: c.energy)
        if favourite in running and not leader.is_below(favourite, effort.resolution):
            leader = favourite
        last = all(c.exact or len(c) > effort.largest for c in running)
        rivals = [
            c for c in running if c is not leader and c.may_be_below(leader, effort.resolution)
        ]
        if last or len(leader) > effort.largest // 10:
            rivals = [c for c in rivals if not _are_partners(c, leader, one_body)]
        if last or (leader.rounds > 0 and not rivals):
            lowest = min([leader, *rivals], key=lambda c: c.energy)
            return Refined(lowest, [c for c in (leader, *rivals) if c is not lowest])
        running = [c for c in running if c is leader or c in rivals]
        for candidate in running:
            if len(candidate) <= effort.largest:
                candidate.refine()
