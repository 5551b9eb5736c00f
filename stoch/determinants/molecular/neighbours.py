"""Listing every determinant that symmetry lets H connect to a parent."""

import numpy as np

from stoch.determinants import bits
from stoch.determinants.bits import Scratch
from stoch.determinants.molecular.elements import has_triples, split
from stoch.determinants.molecular.operator import Molecular
from stoch.runtime.jit import inline, lean_kernel


@inline
def _of_one(
    h: Molecular, parent: np.ndarray, work: Scratch, max_excitation: int, out: np.ndarray
) -> int:
    """Depth-first over moves with rising sources and rising targets, each keeping its spin."""
    bits.list_particles(parent, len(h.reference), work.occupied)
    max_excitation = min(max_excitation, 2 + has_triples(h))
    words = len(h.reference)
    size = h.n_orbitals
    places, targets = work.moved[0], work.moved[1]
    count = depth = irrep = 0
    bits.copy(parent, work.copy, words)
    places[0], targets[0] = 0, -1
    while depth >= 0:
        if places[depth] == h.electrons:
            depth -= 1
            if depth >= 0:
                source = work.occupied[places[depth]]
                bits.move(work.copy, targets[depth], source)
                irrep ^= h.irreps[split(h, source)[0]] ^ h.irreps[split(h, targets[depth])[0]]
            continue
        source = work.occupied[places[depth]]
        i, spin = split(h, source)
        lowest = max(targets[depth], targets[depth - 1] if depth else -1) + 1
        deeper = False
        for a in range(max(lowest - spin * size, 0), size):
            target = a + spin * size
            left = irrep ^ h.irreps[i] ^ h.irreps[a]
            if (left and depth + 1 == max_excitation) or bits.is_set(parent, target):
                continue
            if left == 0:
                if count < len(out):
                    bits.copy(work.copy, out[count], words)
                    bits.move(out[count], source, target)
                count += 1
            if depth + 1 < max_excitation:
                bits.move(work.copy, source, target)
                targets[depth], irrep, deeper = target, left, True
                break
        places[depth + deeper] = places[depth] + 1
        depth += deeper
        targets[depth] = -1
    return count


@lean_kernel
def neighbours(
    h: Molecular,
    work: Scratch,
    parents: np.ndarray,
    max_excitation: int,
    out: np.ndarray,
    counts: np.ndarray,
) -> int:
    used = 0
    for n in range(len(parents)):
        counts[n] = _of_one(h, parents[n], work, max_excitation, out[used:])
        used += counts[n]
        if used > len(out):
            return n
    return len(parents)
