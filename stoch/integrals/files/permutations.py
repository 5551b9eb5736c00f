"""Which permutations of its indices an FCIDUMP's integrals share, judged by what it lists.

Always (ij|kl) = (kl|ij). A Hermitian H also equals its conjugate (ji|lk), which makes four. Real
orbitals add the partner (ji|kl), which makes eight. What is not listed is either zero or a copy
that the writer left out, and the header seldom says which.
"""

from pathlib import Path
from typing import Literal

import numpy as np

from stoch.integrals.files.header import Header
from stoch.integrals.files.records import Records
from stoch.runtime.errors import InputError
from stoch.runtime.notes import Noted

_SAME = 1e-7  # copies of one integral may differ by their rounding
_CLEAR = 1e-5  # a writer that drops small integrals has kept every copy of one this large
_CONJUGATE, _PARTNER = [1, 0, 3, 2], [1, 0, 2, 3]


def _keys(indices: np.ndarray, size: int, fold: int) -> np.ndarray:
    """A number for each line, which those that are copies under this symmetry share."""
    i, j, k, m = indices.T.astype(np.int32)
    if fold == 8:
        i, j, k, m = np.maximum(i, j), np.minimum(i, j), np.maximum(k, m), np.minimum(k, m)
    first, second = i * (size + 1) + j, k * (size + 1) + m
    keys = np.maximum(first, second).astype(np.int64) * (size + 1) ** 2 + np.minimum(first, second)
    if fold == 4:
        return np.minimum(keys, _keys(indices[:, _CONJUGATE], size, 2))
    return keys


def _disagreement(lines: Records, size: int, fold: int) -> str | None:
    """Names two lines that this symmetry makes equal, but whose values differ."""
    keys = _keys(lines.indices, size, fold)
    order = np.argsort(keys, kind="stable")
    clash = (np.diff(keys[order]) == 0) & (np.abs(np.diff(lines.values[order])) > _SAME)
    for n in np.flatnonzero(clash)[:1]:
        earlier, later = lines.lines[order[n : n + 2]]
        return f"line {later}: its value differs from that on line {earlier}"
    return None


def _momentum(indices: np.ndarray, size: int) -> Literal["conserved", "broken", "unseen"]:
    """What becomes of the momentum, or L_z, that pair densities would carry in complex orbitals.

    Such a density has an exchange integral (ij|ji) but no (ij|ij), which for real orbitals is
    the same thing, and it cannot interact with a density that carries none.
    """
    i, j, k, m = indices.T
    exchange, hopping = (i == m) & (j == k), (i == k) & (j == m)
    neutral = np.eye(size + 1, dtype=bool)  # with [0, 0], which h[i,j] meets
    neutral[i[hopping], j[hopping]] = neutral[j[hopping], i[hopping]] = True
    carries = np.zeros_like(neutral)
    carries[i[exchange], j[exchange]] = carries[j[exchange], i[exchange]] = True
    carries &= ~neutral
    meetings = (carries[i, j] & neutral[k, m]) | (neutral[i, j] & carries[k, m])
    if meetings[k > 0].any():
        return "broken"
    # A model may have hopping, and exchange without pair hopping.
    return "conserved" if carries.any() and not meetings.any() else "unseen"


class _Listing:
    """What a file holds of the integrals whose partner is not also their conjugate."""

    def __init__(self, lines: Records, size: int) -> None:
        clear = lines.indices[np.abs(lines.values) > _CLEAR]
        i, j, k, m = clear.T
        self.size = size
        self.keys = _keys(lines.indices, size, 2)
        self.indices = clear[(i != j) & (k != m)]
        self.momentum = _momentum(clear, size)

    def has_every(self, order: list[int]) -> bool:
        wanted = _keys(self.indices[:, order], self.size, 2)
        return bool(np.isin(wanted[-20:], self.keys).all() and np.isin(wanted, self.keys).all())

    def has_only_exchange(self) -> bool:
        """So it is in minimal H2, whichever way its orbitals are meant."""
        i, j, k, m = self.indices.T
        return bool(((i == m) & (j == k)).all())

    def leaves_out_partners(self) -> bool:
        """Whether it lists several copies of an integral, but only those of fourfold symmetry."""
        if not self.has_every(_CONJUGATE) or self.has_every(_PARTNER):
            return False
        classes = np.unique(_keys(self.indices, self.size, 8))
        return len(np.unique(self.indices, axis=0)) > len(classes)


def symmetry(path: Path, head: Header, lines: Records, hermitian: bool | None) -> Noted[int]:
    """How many permutations of its indices each integral stands for: 8, 4 or 2."""
    size = head.n_orbitals
    asymmetry = _disagreement(lines, size, 8)
    if asymmetry and (clash := _disagreement(lines, size, 2)):
        raise InputError(f"{path}, {clash}, which is the same integral")
    if hermitian and asymmetry:
        raise InputError(f"{path}, {asymmetry}, although system.hermitian = true")
    if (head.transcorrelated and not hermitian) or (asymmetry and _disagreement(lines, size, 4)):
        return Noted(2)
    listing = _Listing(lines, size)
    left_out = listing.momentum != "broken" and listing.leaves_out_partners()
    fourfold = left_out or listing.momentum == "conserved"
    if hermitian is False:
        return Noted(4 if fourfold else 2)
    if asymmetry:
        if fourfold or listing.has_every(_CONJUGATE):
            return Noted(4)
        doubt = (
            f"{path}: it lacks eightfold symmetry, and was read as Hermitian, with (ji|lk) filled "
            "in from (ij|kl); set system.hermitian = false if those are zero"
        )
        return Noted(4, [doubt])
    only_exchange = listing.has_only_exchange()
    if not fourfold or (only_exchange and not (left_out or head.momenta)):
        return Noted(8)
    certain = head.momenta or (left_out and not only_exchange)
    if hermitian:
        doubt = (
            f"{path}: its orbitals look complex, but system.hermitian = true has filled in the "
            "integrals as if they were real; leave that key out for fourfold symmetry"
        )
        return Noted(8, [doubt] if certain else [])
    doubt = (
        f"{path}: it lists (ij|ji) without (ij|ij), so it was read with the fourfold symmetry of "
        "complex orbitals; set system.hermitian to false to confirm that, or to true if they are real"
    )
    return Noted(4, [] if certain else [doubt])
