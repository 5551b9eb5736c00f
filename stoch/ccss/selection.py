"""Which integrals a job asks for."""

from typing import NamedTuple

import numpy as np

from stoch.ccss.settings import MOST_INTEGRALS, Settings
from stoch.runtime.errors import InputError
from stoch.systems.summary import SystemSummary

_SPINS = ("alpha", "beta")


class Selection(NamedTuple):
    indices: np.ndarray  # [integral, 4 or 6], each counted within its spin
    spins: np.ndarray  # [integral, electron]: 0 for alpha, and 1 for beta

    def columns(self, summary: SystemSummary) -> np.ndarray:
        """The indices among all the orbitals, in which a beta set follows the alpha one."""
        first_beta = summary.n_orbitals if summary.beta_orbitals else 0
        return self.indices + first_beta * np.repeat(self.spins, 2, axis=1)


def _counts(summary: SystemSummary) -> np.ndarray:
    return np.array([summary.n_orbitals, summary.beta_orbitals or summary.n_orbitals])


def _window(settings: Settings, summary: SystemSummary, spin: int) -> np.ndarray:
    if settings.orbitals:
        return np.unique(settings.orbitals)
    occupied = summary.molecule("ccss").nelec[spin] if summary.beta_orbitals else summary.alpha
    return np.unique(np.clip([occupied - 1, occupied], 0, _counts(summary)[spin] - 1))


def _over_window(settings: Settings, summary: SystemSummary, blocks: list[list[int]]) -> Selection:
    """Every distinct integral of each block of spins."""
    windows = [_window(settings, summary, spin) for spin in range(2)]
    sizes = [len(window) * (len(window) + 1) // 2 for window in windows]
    count = sum(sizes[s] * sizes[t] // (2 if s == t else 1) for s, t in blocks)
    if count > MOST_INTEGRALS:
        raise InputError(f"ccss.orbitals gives {count} integrals; the limit is {MOST_INTEGRALS}")
    pairs = [window[np.transpose(np.tril_indices(len(window)))] for window in windows]
    indices = []
    for s, t in blocks:
        distinct = np.tri(sizes[s]) if s == t else np.ones((sizes[s], sizes[t]))
        first, second = np.nonzero(distinct)
        indices.append(np.hstack([pairs[s][first], pairs[t][second]]))
    return Selection(np.vstack(indices), np.repeat(blocks, list(map(len, indices)), axis=0))


def selected(settings: Settings, summary: SystemSummary) -> Selection:
    spins = [[_SPINS.index(word) for word in row] for row in settings.spin_rows]
    if settings.indices:
        indices = np.array(settings.indices)
        shape = (len(indices), indices.shape[1] // 2)
        found = Selection(indices, np.broadcast_to(spins or 0, shape).copy())
    else:
        every = [[0, 0], [0, 1], [1, 1]] if summary.beta_orbitals else [[0, 0]]
        found = _over_window(settings, summary, spins or every)
    for spin, count in enumerate(_counts(summary)):
        highest = found.indices[np.repeat(found.spins, 2, axis=1) == spin].max(initial=0)
        if highest >= count:
            kind = f"{_SPINS[spin]} orbital" if summary.beta_orbitals else "orbital"
            raise InputError(
                f"ccss.{'indices' if settings.indices else 'orbitals'}: there is no {kind} "
                f"{highest}; they run from 0 to {count - 1}"
            )
    return found
