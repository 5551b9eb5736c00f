"""Ratios and updates of determinants and Pfaffians from the inverse of the occupied matrix.

With A the occupied matrix, `inverse` holds the transpose of A^-1. Moving electron e so that its
row of A becomes u multiplies the determinant, or the Pfaffian, by u . inverse[e].
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoch.methods.cps.sampled.references import DETERMINANT, Reference
from stoch.runtime.jit import kernel

Array = NDArray[np.float64]
# These run once per move on arrays that the caller owns, so reference counts are pure cost.
hot = kernel(_nrt=False, error_model="numpy", fastmath={"reassoc", "contract"})


class Electrons(NamedTuple):
    """mode[e] of each electron, the electron on each mode or -1, the inverse, and scratch rows."""

    mode: NDArray[np.int64]
    on_mode: NDArray[np.int64]
    inverse: Array
    rows: Array
    pivots: NDArray[np.int64]


def electrons_for(reference: Reference) -> Electrons:
    n, modes = reference.electrons, len(reference.matrix)
    integers = [np.zeros(size, np.int64) for size in (n, modes, n)]
    return Electrons(integers[0], integers[1], np.zeros((n, n)), np.zeros((2, n)), integers[2])


@hot
def invert(reference: Reference, electrons: Electrons) -> None:
    """Rebuild the inverse by Gauss-Jordan elimination with row pivoting."""
    a, mode, n = electrons.inverse, electrons.mode, reference.electrons
    for i in range(n):
        column = i if reference.kind == DETERMINANT else mode[i]
        for e in range(n):
            a[i, e] = reference.matrix[mode[e], column]
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(a[i, k]) > abs(a[best, k]):
                best = i
        electrons.pivots[k] = best
        for j in range(n):
            a[k, j], a[best, j] = a[best, j], a[k, j]
        scale, a[k, k] = 1 / a[k, k], 1.0
        for j in range(n):
            a[k, j] *= scale
            electrons.rows[0, j] = a[k, j]
        for i in range(n):
            factor = a[i, k]
            if i != k and factor != 0:
                a[i, k] = 0.0
                for j in range(n):
                    a[i, j] -= factor * electrons.rows[0, j]
    for k in range(n - 1, -1, -1):
        best = electrons.pivots[k]
        for i in range(n):
            a[i, k], a[i, best] = a[i, best], a[i, k]


@hot
def _overlap(reference: Reference, electrons: Electrons, e: int, to: int) -> float:
    """u . inverse[e], with u the row of an electron on mode `to`."""
    total = 0.0
    if reference.kind == DETERMINANT:
        for i in range(reference.electrons):
            total += reference.matrix[to, i] * electrons.inverse[e, i]
    else:
        for i in range(reference.electrons):
            total += reference.matrix[to, np.uint64(electrons.mode[i])] * electrons.inverse[e, i]
    return total


@hot
def _overlaps(reference: Reference, electrons: Electrons, to: int, first: int, last: int) -> None:
    """rows[1, e] = u . inverse[e] for the electrons from first to last."""
    rows, n = electrons.rows, reference.electrons
    for i in range(n):
        column = i if reference.kind == DETERMINANT else electrons.mode[i]
        rows[0, i] = reference.matrix[to, column]
    for e in range(first, last):
        total = 0.0
        for i in range(n):
            total += rows[0, i] * electrons.inverse[e, i]
        rows[1, e] = total


@hot
def ratio(reference: Reference, electrons: Electrons, e: int, to: int, f: int, also: int) -> float:
    """The ratio when electron e goes to mode `to` and, if f >= 0, f of the other spin to `also`."""
    first = _overlap(reference, electrons, e, to)
    if f < 0:
        return first
    direct = first * _overlap(reference, electrons, f, also)
    if reference.kind == DETERMINANT:
        return direct
    _overlaps(reference, electrons, to, 0, reference.electrons)
    bridge = reference.matrix[to, also]
    for i in range(reference.electrons):
        bridge += electrons.rows[1, i] * reference.matrix[also, np.uint64(electrons.mode[i])]
    crossed = electrons.rows[1, f] * _overlap(reference, electrons, e, also)
    return direct - crossed + electrons.inverse[e, f] * bridge


@hot
def move(reference: Reference, electrons: Electrons, e: int, to: int) -> bool:
    """Move one electron and update the inverse; False if a near node has spoilt the inverse."""
    inverse, rows, n = electrons.inverse, electrons.rows, reference.electrons
    first, last = 0, n
    if reference.kind == DETERMINANT:
        first, last = (0, reference.up) if e < reference.up else (reference.up, n)
    _overlaps(reference, electrons, to, first, last)
    electrons.on_mode[electrons.mode[e]] = -1
    electrons.on_mode[to], electrons.mode[e] = e, to
    change = rows[1, e]
    if not 1e-3 < abs(change) < 1e3:
        return False
    rows[1, e] -= 1.0
    scale = 1 / change
    for i in range(n):
        rows[0, i] = inverse[e, i] * scale
    for j in range(first, last):
        along, across = rows[1, j], rows[0, j]
        if reference.kind == DETERMINANT:
            for i in range(n):
                inverse[j, i] -= along * rows[0, i]
        else:
            for i in range(n):
                inverse[j, i] -= along * rows[0, i] - across * rows[1, i]
    return True


@hot
def differentiate(reference: Reference, electrons: Electrons, slopes: NDArray[np.float32]) -> None:
    """d ln(amplitude) / d parameter."""
    for k in range(len(slopes)):
        slopes[k] = 0.0
    for e in range(reference.electrons):
        p = electrons.mode[e]
        for i in range(reference.electrons if reference.kind == DETERMINANT else e):
            q = i if reference.kind == DETERMINANT else electrons.mode[i]
            slopes[reference.slot[p, q]] += reference.sign[p, q] * electrons.inverse[e, i]
