"""Density matrices from a selected CI, extrapolated along with its energies.

An iteration's matrices differ from the exact ones in proportion to its second-order energy, near enough.
So a straight line through the last two iterations gives the value, and the error is judged from how far
that line had to go, and from how far the line through the two iterations before it disagrees.
"""

import numpy as np

from stoch.runtime.world import World
from stoch.solvers import properties
from stoch.solvers.properties import Densities, Uncertain
from stoch.solvers.sci.selection import Selection

_OF_THE_DISTANCE, _OF_THE_DISAGREEMENT = 0.5, 0.5
_FURTHEST = 3.0  # beyond the last iteration, in units of the last step
# The least error: from the vectors' own tolerance, and for each Eh of the second-order energy and
# of the triple excitations that the vectors lack.
_FLOOR, _PER_CORRECTION, _PER_TRIPLES = 2e-5, 0.1, 10.0


def _line(near: np.ndarray, far: np.ndarray, x_near: np.ndarray, x_far: np.ndarray) -> np.ndarray:
    """Where the line through two iterations meets x = 0. The first axis counts the states."""
    reach = x_near / np.maximum(x_far - x_near, x_near / _FURTHEST + 1e-300)
    return near + reach.reshape(-1, *[1] * (near.ndim - 1)) * (near - far)


def _extrapolated(values: list[np.ndarray], sizes: np.ndarray) -> Uncertain | None:
    """The last iteration comes first."""
    if not values[0].size:
        return None
    if not sizes[0].any():
        return Uncertain(values[0], [])
    if len(values) < 3:
        return Uncertain(values[0])
    best, before = (_line(*values[n : n + 2], *sizes[n : n + 2]) for n in (0, 1))
    return Uncertain(
        best, [_OF_THE_DISTANCE * (best - values[0]), _OF_THE_DISAGREEMENT * (best - before)]
    )


def densities_of(selection: Selection, n_orbitals: int, bodies: int, world: World) -> Densities:
    """Of its wanted states, lowest first. Collective."""
    order, kept = selection.lowest(), range(selection.kept_iterations)
    iterations = [[selection.histories[n][-1 - back] for n in order] for back in kept]
    sizes = np.abs([[iteration.correction for iteration in row] for row in iterations])
    found = [
        properties.matrices_of(
            [selection.vectors(n, back) for n in order], n_orbitals, bodies, world
        )
        for back in (kept if sizes[0].any() else kept[:1])
    ]
    own, transitions, two_body = (list(column) for column in zip(*found, strict=True))
    triples = max(abs(iteration.triples) for iteration in iterations[0])
    one_body = _extrapolated(own, sizes)
    assert one_body
    return Densities(
        one_body,
        _extrapolated(transitions, sizes[:, 1:] + sizes[:, :1]),
        _extrapolated(two_body, sizes),
        _FLOOR + _PER_CORRECTION * sizes[0].max() + _PER_TRIPLES * triples,
    )
