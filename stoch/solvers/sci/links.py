"""Finding the pairs of determinants in a list that differ by one or two electrons.

Listing a determinant's neighbours would be wasteful, since nearly all lie outside the list. So the
determinants are grouped by their alpha and beta strings. A pair shares one string and differs by
at most two moves in the other, or differs by one move in each.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import uint64

from stoch.determinants import bits
from stoch.determinants.spin_flip import strings_of
from stoch.determinants.table import Space
from stoch.runtime.intrinsics import popcount
from stoch.runtime.jit import inline, kernel, lean_kernel

_BATCH = 1 << 16  # pairs


class Links(NamedTuple):
    bras: np.ndarray  # places in the list
    ends: np.ndarray  # where each one's kets end
    kets: np.ndarray


class _Groups(NamedTuple):
    """The kets, sorted by one string and then by number."""

    starts: np.ndarray  # [string + 1]
    places: np.ndarray
    numbers: np.ndarray
    others: np.ndarray  # the other string
    signatures: np.ndarray  # the XOR of its words, which cannot overstate a difference


class _Singles(NamedTuple):
    """For each string, those that are one move away."""

    starts: np.ndarray
    strings: np.ndarray


class _Buckets(NamedTuple):
    """Linked lists, one for each beta string, of the kets whose alpha string is one move away."""

    heads: (
        np.ndarray
    )  # [string, 2]: the alpha string that it was last used for, and its first entry
    entries: np.ndarray  # [n, 3]: place, number, and the next entry
    holds: np.ndarray  # [1]: the alpha string


@kernel
def _singles_among(owners: np.ndarray, keys: np.ndarray, count: int) -> _Singles:
    """Two strings are one move apart if taking an electron from each leaves the same `key`."""
    edges = np.concatenate(
        (np.zeros(1, np.int64), np.flatnonzero(keys[1:] != keys[:-1]) + 1, np.full(1, len(keys)))
    )
    starts = np.zeros(count + 2, np.int64)
    for group in range(len(edges) - 1):
        for n in range(edges[group], edges[group + 1]):
            starts[owners[n] + 2] += edges[group + 1] - edges[group] - 1
    starts = np.cumsum(starts)
    strings = np.empty(starts[-1], np.int32)
    for group in range(len(edges) - 1):
        for n in range(edges[group], edges[group + 1]):
            for m in range(edges[group], edges[group + 1]):
                if m != n:
                    strings[starts[owners[n] + 1]] = owners[m]
                    starts[owners[n] + 1] += 1
    return _Singles(starts, strings)


def _singles(strings: np.ndarray, n_orbitals: int) -> _Singles:
    """The pairs of strings that differ by one move, and so agree once each loses an electron."""
    marks = np.random.default_rng(0).integers(0, 2**63, n_orbitals)
    owners, occupied = np.nonzero(bits.decode(strings, n_orbitals)[:, 0])
    whole = np.zeros(len(strings), np.int64)
    np.add.at(whole, owners, marks[occupied])
    keys = whole[owners] - marks[occupied]
    order = np.argsort(keys)
    return _singles_among(owners[order], keys[order], len(strings))


def _towards(singles: _Singles, targets: np.ndarray) -> _Singles:
    """Only the moves that end on one of these strings."""
    wanted = np.zeros(len(singles.starts), bool)
    wanted[targets] = True
    kept = np.flatnonzero(wanted[singles.strings])
    return _Singles(np.searchsorted(kept, singles.starts), singles.strings[kept])


def _grouped(
    own: np.ndarray, others: np.ndarray, kets: np.ndarray, numbers: np.ndarray,
    signatures: np.ndarray,
) -> _Groups:  # fmt: skip
    order = kets[np.argsort(own[kets] << 32 | numbers[kets])]
    starts = np.searchsorted(own[order], np.arange(len(signatures) + 1))
    places, numbers, others = (c.astype(np.int32) for c in (order, numbers[order], others[order]))
    return _Groups(starts, places, numbers, others, signatures[others])


@inline
def _same_string(
    groups: _Groups, string: int, signature: uint64, bra: int, out: np.ndarray, count: int
) -> int:
    for n in range(groups.starts[string], groups.starts[string + 1]):
        if groups.numbers[uint64(n)] >= bra:
            break
        out[uint64(count)] = groups.places[uint64(n)]
        count += popcount(groups.signatures[uint64(n)] ^ signature) <= 4
    return count


@inline
def _fill(buckets: _Buckets, by_alpha: _Groups, singles: _Singles, alpha: int) -> None:
    used = 0
    for other in singles.strings[singles.starts[alpha] : singles.starts[alpha + 1]]:
        for n in range(by_alpha.starts[other], by_alpha.starts[other + 1]):
            head, entry = (
                buckets.heads[uint64(by_alpha.others[uint64(n)])],
                buckets.entries[uint64(used)],
            )
            entry[0] = by_alpha.places[uint64(n)]
            entry[1] = by_alpha.numbers[uint64(n)]
            entry[2] = head[1] if head[0] == alpha else -1
            head[0] = alpha
            head[1] = used
            used += 1
    buckets.holds[0] = alpha


@lean_kernel
def _find(
    bras: np.ndarray, strings: np.ndarray, signatures: np.ndarray, by_alpha: _Groups,
    by_beta: _Groups, alpha_singles: _Singles, beta_singles: _Singles, buckets: _Buckets,
    ends: np.ndarray, out: np.ndarray,
) -> int:  # fmt: skip
    """Fill `ends` and `out` for the first few bras, and count those."""
    count = 0
    for n in range(len(bras)):
        bra = bras[n]
        alpha, beta = strings[0, bra], strings[1, bra]
        if buckets.holds[0] != alpha:
            _fill(buckets, by_alpha, alpha_singles, alpha)
        count = _same_string(by_alpha, alpha, signatures[beta], bra, out, count)
        count = _same_string(by_beta, beta, signatures[alpha], bra, out, count)
        first, last = beta_singles.starts[beta], beta_singles.starts[beta + 1]
        for other in beta_singles.strings[first:last]:
            head = buckets.heads[uint64(other)]
            entry = head[1] if head[0] == alpha else -1
            while entry >= 0:
                out[uint64(count)] = buckets.entries[uint64(entry), 0]
                count += buckets.entries[uint64(entry), 1] < bra
                entry = buckets.entries[uint64(entry), 2]
        ends[n] = count
        if count >= _BATCH:
            return n + 1
    return len(bras)


def links(
    determinants: np.ndarray,
    numbers: np.ndarray,
    bras: np.ndarray,
    kets: np.ndarray,
    n_orbitals: int,
) -> Iterator[Links]:
    """For each of the `bras`, the `kets` whose numbers are below its place.

    Both are places in the list, and bras of one alpha string should come together. Beyond 64
    orbitals a few kets that are further off slip in. A batch is valid until the next.
    """
    table = Space(determinants.shape[1])
    strings = np.array([table.add(strings_of(determinants, n_orbitals, spin)) for spin in (0, 1)])
    signatures = np.bitwise_xor.reduce(table.determinants, axis=1)
    by_alpha = _grouped(strings[0], strings[1], kets, numbers, signatures)
    by_beta = _grouped(strings[1], strings[0], kets, numbers, signatures)
    singles = _singles(table.determinants, n_orbitals)
    moves = singles, _towards(singles, by_alpha.others)
    buckets = _Buckets(
        np.full((table.size, 2), -1, np.int32), np.empty((len(kets), 3), np.int32), np.full(1, -1)
    )
    ends, out = np.empty(len(bras), np.int64), np.empty(_BATCH + len(kets) + 1, np.int32)
    while len(bras):
        done = _find(bras, strings, signatures, by_alpha, by_beta, *moves, buckets, ends, out)
        yield Links(bras[:done], ends[:done], out[: ends[done - 1]])
        bras = bras[done:]
