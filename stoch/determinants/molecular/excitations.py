"""Drawing excitations.

Doubles, which are most of them, go through short loops without branches, a block at a time. The
processor can then overlap many draws and their cache misses.
"""

import numpy as np
from numpy import uint64

from stoch.determinants import bits
from stoch.determinants.bits import BLOCK, Scratch
from stoch.determinants.contract import Draws
from stoch.determinants.molecular import alias, elements
from stoch.determinants.molecular.elements import PERMUTATIONS, has_triples, split
from stoch.determinants.molecular.heat_bath import MOVE_ROWS, OUTCOME
from stoch.determinants.molecular.operator import Molecular
from stoch.runtime.intrinsics import prefetch
from stoch.runtime.jit import inline, lean_kernel, signed
from stoch.runtime.random import choose, uniform

Draw = tuple[float, float]  # the element, and 1 / probability
# Columns of `Scratch.staged`. Three are used again once the entry is known, and a triple keeps
# its sources and targets from _FIRST on.
_DRAW, _FIRST, _SECOND, _START, _ENTRY, _CUT = range(6)
_RARE = 7
_A, _B, _SIGN = _START, _ENTRY, _CUT
_LEAD, _FETCHED = 6, 192  # draws by which the prefetch of a five-index row leads, and its floats


@inline
def _move_row(h: Molecular, i: uint64) -> int:
    return h.n_orbitals * (h.n_orbitals + 1) + MOVE_ROWS * signed(i)


@inline
def _draw_single(
    h: Molecular, parent: np.ndarray, work: Scratch, u: float, child: np.ndarray
) -> Draw:
    """Pick an electron evenly, and its target by heat bath: the element, and 1 / p_gen."""
    table = h.heat_bath
    place, u = choose(h.electrons, u)
    source = bits.nth_particle(parent, len(h.reference), place)
    i, spin = split(h, source)
    entry, a = alias.pick(table.start, table.entries, _move_row(h, i), u)
    if entry == 0 or bits.is_set(parent, a + spin * h.n_orbitals):
        return 0.0, 0.0
    sign = bits.sign_of(bits.move(child, source, a + spin * h.n_orbitals))
    elements.note_changes(h, parent, work)
    value = elements.single(h, work, i, uint64(a), spin)
    return sign * value, np.float64(table.values[uint64(entry), 3]) * h.electrons


@inline
def _aim_doubles(h: Molecular, staged: np.ndarray, count: int, draws: Draws) -> None:
    """Choose the two electrons, and a place in their alias table."""
    table = h.heat_bath
    words = len(h.reference)
    stretch = 1.0 / h.level_probabilities[1]
    for k in range(count):
        stage = staged[uint64(k)]
        n = uint64(stage[_DRAW])
        place, u = choose(len(table.electron_pairs), draws.numbers[n] * stretch)
        first = bits.nth_particle(draws.parents[n], words, table.electron_pairs[uint64(place), 0])
        second = bits.nth_particle(draws.parents[n], words, table.electron_pairs[uint64(place), 1])
        (i, spin), (j, other) = split(h, first), split(h, second)
        swap = (first ^ second) * (i < j)
        i, j = max(i, j), min(i, j)
        row = signed(i * (i + uint64(1)) + j + j) + (spin ^ other)
        stage[_FIRST], stage[_SECOND] = first ^ swap, second ^ swap
        stage[_START], stage[_ENTRY], stage[_CUT] = alias.aim(table.start, row, u)
        prefetch(table.entries, 2 * stage[_ENTRY])
    for k in range(count):
        stage = staged[uint64(k)]
        stage[_ENTRY] = alias.resolve(table.entries, stage[_START], stage[_ENTRY], stage[_CUT])
        prefetch(table.entries, 2 * stage[_ENTRY])


@inline
def _make_doubles(h: Molecular, staged: np.ndarray, count: int, draws: Draws) -> int:
    """Those that succeed stay staged, and are counted."""
    table = h.heat_bath
    made = 0
    pairs = len(h.heat_bath.electron_pairs) / h.level_probabilities[1]
    for k in range(count):
        stage = staged[uint64(k)]
        n = uint64(stage[_DRAW])
        entry = uint64(stage[_ENTRY])
        first = stage[_FIRST]
        second = stage[_SECOND]
        outcome = alias.outcome(table.entries, entry)
        parent = draws.parents[n]
        child = draws.children[n]
        a = (outcome & (OUTCOME - 1)) + split(h, first)[1] * h.n_orbitals
        b = outcome // OUTCOME + split(h, second)[1] * h.n_orbitals
        allowed = (entry != 0) & ~(bits.is_set(parent, a) | bits.is_set(parent, b))
        bits.copy(parent, child, len(h.reference))
        sign = bits.sign_of(bits.move(child, first, a) + bits.move(child, second, b))
        draws.excitation_levels[n] = 2
        draws.elements[n] = allowed * sign * table.values[entry, 2]
        draws.inverse_p_gen[n] = pairs * table.values[entry, 3]
        if has_triples(h):
            stage = staged[uint64(made)]
            stage[_DRAW] = n
            stage[_FIRST] = first
            stage[_SECOND] = second
            stage[_A] = a
            stage[_B] = b
            stage[_SIGN] = sign
            made += allowed
    return made


@inline
def _add_spectators(h: Molecular, work: Scratch, count: int, draws: Draws) -> None:
    """Add L's part to the staged doubles' elements, fetching the rows of later ones ahead."""
    pair, width = h.triples.pair, 3 * h.n_orbitals
    for k in range(-_LEAD, count):
        if k + _LEAD < count:
            stage = work.staged[uint64(k + _LEAD)]
            i, spin = split(h, stage[_FIRST])
            j, other = split(h, stage[_SECOND])
            a, b = split(h, stage[_A])[0], split(h, stage[_B])[0]
            direct = width * elements.spectator_row(h, pair[a, i], pair[b, j])
            crossed = width * elements.spectator_row(h, pair[a, j], pair[b, i])
            for line in range(0, min(width, _FETCHED) + 15, 16):
                prefetch(h.triples.with_one, direct + line)
                prefetch(h.triples.with_one, (crossed if spin == other else direct) + line)
        if k >= 0:
            stage = work.staged[uint64(k)]
            i, spin = split(h, stage[_FIRST])
            j, other = split(h, stage[_SECOND])
            a = split(h, stage[_A])[0]
            b = split(h, stage[_B])[0]
            n = uint64(stage[_DRAW])
            elements.note_changes(h, draws.parents[n], work)
            draws.elements[n] += stage[_SIGN] * elements.double_from_triples(
                h, work, i, a, j, b, (spin, other)
            )


@inline
def _chance_of_triple(h: Molecular, moved: np.ndarray) -> float:
    """Summed over the ways to match targets to sources, and over which move came last."""
    total, moves = 0.0, h.heat_bath.moves
    for order in PERMUTATIONS:
        free, with_last = 1.0, 0.0
        for n in range(3):
            i, spin = split(h, moved[0, n])
            a, other = split(h, moved[1, order[n]])
            keeps_spin = spin == other
            with_last = keeps_spin * (with_last * moves[i, a, 0] + free * moves[i, a, 1])
            free *= keeps_spin * moves[i, a, 0]
        total += with_last
    return 2.0 * total / (h.electrons * (h.electrons - 1) * (h.electrons - 2))


@inline
def _draw_triple(
    h: Molecular, parent: np.ndarray, work: Scratch, u: float, child: np.ndarray
) -> Draw:
    """Gives only the sign of the element, and leaves the moves in `work.moved`."""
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
        source = bits.nth_particle(parent, len(h.reference), place)
        i, spin = split(h, source)
        irrep ^= h.irreps[i]
        row = _move_row(h, i) + (1 if n < 2 else 2 + irrep)
        entry, a = alias.pick(table.start, table.entries, row, uniform(stream, n))
        target = a + spin * h.n_orbitals
        if entry == 0 or bits.is_set(parent, target) or bits.is_set(child, target):
            return 0.0, 0.0
        irrep ^= h.irreps[a]
        passed += bits.move(child, source, target)
        work.moved[0, n], work.moved[1, n] = source, target
    return bits.sign_of(passed), 1.0 / _chance_of_triple(h, work.moved)


@inline
def _finish_triples(h: Molecular, work: Scratch, count: int, draws: Draws) -> None:
    """The packed table costs two cache misses in a row, so each is started for all in turn."""
    for action in range(
        elements.FETCH_OFFSETS if len(h.triples.offsets) else elements.EVALUATE,
        elements.EVALUATE + 1,
    ):
        for k in range(count):
            stage = work.staged[k]
            value = elements.triple(
                h, stage[_FIRST : _FIRST + 3], stage[_FIRST + 3 : _RARE], action
            )
            if action == elements.EVALUATE:
                draws.elements[stage[_DRAW]] *= value


@inline
def _draw_rare(h: Molecular, work: Scratch, count: int, draws: Draws) -> None:
    """The singles and triples of a block. Singles take the numbers just above the doubles'."""
    singles = h.level_probabilities[0]
    doubles = h.level_probabilities[1]
    triples = h.level_probabilities[2]
    waiting = 0
    for k in range(count):
        n = uint64(work.staged[uint64(k), _RARE])
        parent = draws.parents[n]
        child = draws.children[n]
        u = draws.numbers[n]
        bits.copy(parent, child, len(h.reference))
        if 1.0 - u > triples or triples == 0.0:
            value, inverse_p_gen = _draw_single(h, parent, work, (u - doubles) / singles, child)
            draws.excitation_levels[n] = 1
            draws.elements[n] = value
            draws.inverse_p_gen[n] = inverse_p_gen / singles
        else:
            sign, inverse_p_gen = _draw_triple(h, parent, work, (1.0 - u) / triples, child)
            draws.excitation_levels[n] = 3
            draws.elements[n] = sign
            draws.inverse_p_gen[n] = inverse_p_gen / triples
            stage = work.staged[waiting]
            stage[_DRAW] = n
            for m in range(3):
                stage[_FIRST + m] = work.moved[0, m]
                stage[_FIRST + 3 + m] = work.moved[1, m]
            waiting += sign != 0
    _finish_triples(h, work, waiting, draws)


@lean_kernel
def draw(h: Molecular, work: Scratch, draws: Draws, count: int) -> None:
    doubles = h.level_probabilities[1]
    for start in range(0, count, BLOCK):
        common = rare = 0
        for n in range(start, min(start + BLOCK, count)):
            work.staged[uint64(common), _DRAW] = work.staged[uint64(rare), _RARE] = n
            common += draws.numbers[uint64(n)] < doubles
            rare += draws.numbers[uint64(n)] >= doubles
        _aim_doubles(h, work.staged, common, draws)
        _add_spectators(h, work, _make_doubles(h, work.staged, common, draws), draws)
        _draw_rare(h, work, rare, draws)
