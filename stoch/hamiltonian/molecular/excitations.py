"""Drawing one excitation, and listing all of them."""

import numpy as np
from numpy import uint64

from stoch.hamiltonian import determinants as bits
from stoch.hamiltonian.determinants import Scratch
from stoch.hamiltonian.molecular import elements
from stoch.hamiltonian.molecular.alias import pick
from stoch.hamiltonian.molecular.elements import PERMUTATIONS, has_triples, split
from stoch.hamiltonian.molecular.heat_bath import MOVE_ROWS, OUTCOME
from stoch.hamiltonian.molecular.operator import Molecular
from stoch.runtime.jit import inline
from stoch.runtime.random import choose, uniform

Draw = tuple[int, float, float]  # the rank, the element, and 1 / probability


@inline
def _move_row(h: Molecular, i: uint64) -> int:
    return h.orbitals * (h.orbitals + 1) + MOVE_ROWS * np.int64(i)


@inline
def _draw_single(h: Molecular, parent: np.ndarray, work: Scratch, u: float, child: np.ndarray) -> Draw:
    table = h.heat_bath
    place, u = choose(h.electrons, u)
    source = work.occupied[uint64(place)]
    i, spin = split(h, source)
    entry, a = pick(table.start, table.entries, _move_row(h, i), u)
    if entry < 0 or bits.is_set(parent, a + spin * h.orbitals):
        return 1, 0.0, 0.0
    sign = bits.sign_of(bits.move(child, source, a + spin * h.orbitals))
    elements.note_changes(h, parent, work)
    value = elements.single(h, work, i, uint64(a), spin)
    return 1, sign * value, np.float64(table.values[uint64(entry), 1]) * h.electrons


@inline
def _draw_double(h: Molecular, parent: np.ndarray, work: Scratch, u: float, child: np.ndarray) -> Draw:
    table = h.heat_bath
    place, u = choose(len(table.electron_pairs), u)
    first = work.occupied[uint64(table.electron_pairs[uint64(place), 0])]
    second = work.occupied[uint64(table.electron_pairs[uint64(place), 1])]
    swap = split(h, first)[0] < split(h, second)[0]
    first, second = (second if swap else first), (first if swap else second)
    (i, spin), (j, other) = split(h, first), split(h, second)
    row = np.int64(i * (i + uint64(1)) + j + j) + (spin ^ other)
    entry, outcome = pick(table.start, table.entries, row, u)
    a, b = outcome & (OUTCOME - 1), outcome // OUTCOME
    first_target, second_target = a + spin * h.orbitals, b + other * h.orbitals
    if (entry < 0) | bits.is_set(parent, first_target) | bits.is_set(parent, second_target):
        return 2, 0.0, 0.0
    passed = bits.move(child, first, first_target) + bits.move(child, second, second_target)
    value = np.float64(table.values[uint64(entry), 0])
    if has_triples(h):
        elements.note_changes(h, parent, work)
        value += elements.double_from_triples(h, work, i, uint64(a), j, uint64(b), (spin, other))
    rarity = np.float64(table.values[uint64(entry), 1]) * len(table.electron_pairs)
    return 2, bits.sign_of(passed) * value, rarity


@inline
def _chance_of_triple(h: Molecular, moved: np.ndarray) -> float:
    """Summed over the ways to match targets to sources, and over which move came last."""
    total, moves = 0.0, h.heat_bath.moves
    for order in PERMUTATIONS:
        free, with_last = 1.0, 0.0
        for n in range(3):
            (i, spin), (a, other) = split(h, moved[0, n]), split(h, moved[1, order[n]])
            keeps_spin = spin == other
            with_last = keeps_spin * (with_last * moves[i, a, 0] + free * moves[i, a, 1])
            free *= keeps_spin * moves[i, a, 0]
        total += with_last
    return 2.0 * total / (h.electrons * (h.electrons - 1) * (h.electrons - 2))


@inline(forceinline=False)
def _draw_triple(h: Molecular, parent: np.ndarray, work: Scratch, u: float, child: np.ndarray) -> Draw:
    table, irrep, passed = h.heat_bath, 0, 0
    # Six choices need more bits than one number holds.
    stream = uint64(u * 2.0**53)
    first, u = choose(h.electrons, u)
    second, u = choose(h.electrons - 1, u)
    third = choose(h.electrons - 2, u)[0]
    second += second >= first
    third += third >= min(first, second)
    third += third >= max(first, second)
    for n, place in enumerate((first, second, third)):
        source = work.occupied[place]
        i, spin = split(h, source)
        irrep ^= h.irreps[i]
        row = _move_row(h, i) + (1 if n < 2 else 2 + irrep)
        entry, a = pick(table.start, table.entries, row, uniform(stream, n))
        target = a + spin * h.orbitals
        if entry < 0 or bits.is_set(parent, target) or bits.is_set(child, target):
            return 3, 0.0, 0.0
        irrep ^= h.irreps[a]
        passed += bits.move(child, source, target)
        work.moved[0, n], work.moved[1, n] = source, target
    value = bits.sign_of(passed) * elements.triple(h, work.moved)
    return 3, value, 1.0 / _chance_of_triple(h, work.moved)


@inline
def draw(h: Molecular, parent: np.ndarray, work: Scratch, u: float, child: np.ndarray) -> Draw:
    shares = h.shares
    bits.copy(parent, child, len(h.start))
    if u < shares[1]:
        share = 1.0 / shares[1]
        rank, value, rarity = _draw_double(h, parent, work, u * share, child)
    elif 1.0 - u > shares[2] or shares[2] == 0.0:
        share = 1.0 / shares[0]
        rank, value, rarity = _draw_single(h, parent, work, (u - shares[1]) * share, child)
    else:
        share = 1.0 / shares[2]
        rank, value, rarity = _draw_triple(h, parent, work, (1.0 - u) * share, child)
    return rank, value, rarity * share


@inline
def neighbours(h: Molecular, parent: np.ndarray, work: Scratch, most: int, out: np.ndarray) -> int:
    """Depth-first over moves with rising sources and rising targets, each keeping its spin."""
    bits.prepare(parent, len(h.start), work)
    most, words, size = min(most, 2 + has_triples(h)), len(h.start), h.orbitals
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
            target, left = a + spin * size, irrep ^ h.irreps[i] ^ h.irreps[a]
            if (left and depth + 1 == most) or bits.is_set(parent, target):
                continue
            if left == 0:
                if count < len(out):
                    bits.copy(work.copy, out[count], words)
                    bits.move(out[count], source, target)
                count += 1
            if depth + 1 < most:
                bits.move(work.copy, source, target)
                targets[depth], irrep, deeper = target, left, True
                break
        places[depth + deeper] = places[depth] + 1
        depth += deeper
        targets[depth] = -1
    return count
