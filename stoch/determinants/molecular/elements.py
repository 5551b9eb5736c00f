"""Slater-Condon rules through three-body terms. i, j, k are emptied; a, b, c are filled."""

import numpy as np
from numpy import uint64

from stoch.determinants import bits
from stoch.determinants.bits import Scratch
from stoch.determinants.molecular.operator import Molecular, Triples
from stoch.integrals.three_body import packed_place
from stoch.integrals.two_body import integral
from stoch.runtime.intrinsics import prefetch
from stoch.runtime.jit import inline, lean_kernel, signed

PERMUTATIONS = ((0, 1, 2), (0, 2, 1), (1, 2, 0), (1, 0, 2), (2, 0, 1), (2, 1, 0))  # signs alternate
FETCH_OFFSETS, FETCH_VALUES, EVALUATE = range(3)  # what to do about a triple's elements


@inline
def has_triples(h: Molecular) -> bool:
    return len(h.triples.row) > 0


@inline
def split(h: Molecular, spin_orbital: int) -> tuple[uint64, int]:
    """The orbital and the spin."""
    spin = signed(spin_orbital >= h.n_orbitals)
    return uint64(spin_orbital - spin * h.n_orbitals), spin


@inline
def _seen_from(h: Molecular, spin: int, spin_orbital: int) -> uint64:
    """A spin orbital's index in a table that is written for an alpha electron."""
    swapped = spin_orbital + (h.n_orbitals if spin_orbital < h.n_orbitals else -h.n_orbitals)
    return uint64(swapped if spin else spin_orbital)


@inline
def note_changes(h: Molecular, determinant: np.ndarray, work: Scratch) -> None:
    """List the spin orbitals in which the determinant differs from the vacuum.

    work.changed[0] is where the list ends. The sign s_k is +1 for a particle and -1 for a hole.
    """
    count = 1
    for word in range(len(h.reference)):
        count = bits.list_bits(
            determinant[word] ^ h.elements.vacuum[word], 64 * word, work.changed, count
        )
    work.changed[0] = count
    for n in range(1, count):
        work.signs[n] = 2.0 * bits.is_set(determinant, work.changed[n]) - 1.0


@inline
def diagonal(h: Molecular, determinant: np.ndarray, work: Scratch) -> float:
    """offset + sum s_k f[k,k] + sum s_k s_l G[kk,ll] - sum s_k s_l s_m L[kk,ll,mm].

    The sums are over the changes k > l > m from the vacuum, and G and L are antisymmetrised.
    """
    note_changes(h, determinant, work)
    total = h.offset
    for n in range(1, work.changed[0]):
        k, spin = split(h, work.changed[n])
        energy = h.elements.fock[k, k]
        for m in range(1, n):
            second = _seen_from(h, spin, work.changed[m])
            pair = h.elements.with_one[k, k, second]
            if has_triples(h):
                row = h.triples.with_two[uint64(h.triples.pair[k, k]), second]
                for t in range(1, m):
                    pair -= work.signs[t] * row[_seen_from(h, spin, work.changed[t])]
            energy += work.signs[m] * pair
        total += work.signs[n] * energy
    return total


@inline
def single(h: Molecular, work: Scratch, i: uint64, a: uint64, spin: int) -> float:
    """Without the sign of the excitation, as are all below. It needs `note_changes` of the ket."""
    total = h.elements.fock[a, i]
    for n in range(1, work.changed[0]):
        first = _seen_from(h, spin, work.changed[n])
        term = h.elements.with_one[a, i, first]
        if has_triples(h):
            row = h.triples.with_two[uint64(h.triples.pair[a, i]), first]
            for m in range(1, n):
                term -= work.signs[m] * row[_seen_from(h, spin, work.changed[m])]
        total += work.signs[n] * term
    return total


@inline
def spectator_row(h: Molecular, first: int, second: int) -> int:
    return h.triples.row[uint64(max(first, second))] + min(first, second)


@inline
def _with_spectators(
    h: Molecular, work: Scratch, first: int, second: int, first_spin: int, second_spin: int
) -> float:
    """sum_k s_k L[first, second, kk], less k's exchange with each pair that has its spin."""
    row = h.triples.with_one[uint64(spectator_row(h, first, second))]
    total = 0.0
    swap = (first < second) & (first_spin ^ second_spin)
    first_spin, second_spin = first_spin ^ swap, second_spin ^ swap
    for n in range(1, work.changed[0]):
        k, spin = split(h, work.changed[n])
        exchange = (spin == first_spin) * row[k, 1] + (spin == second_spin) * row[k, 2]
        total += work.signs[n] * (row[k, 0] - exchange)
    return total


@inline
def double_from_triples(
    h: Molecular, work: Scratch, i: uint64, a: uint64, j: uint64, b: uint64, spins: tuple[int, int]
) -> float:
    """What the electrons outside the vacuum add to a double excitation, through L."""
    pair = h.triples.pair
    total = -_with_spectators(h, work, pair[a, i], pair[b, j], spins[0], spins[1])
    if spins[0] == spins[1]:
        total += _with_spectators(h, work, pair[a, j], pair[b, i], spins[0], spins[1])
    return total


@inline(forceinline=False, fastmath={"reassoc", "contract"})
def _from_factors(weights: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray) -> float:
    """L[A,B,C] = sum over points of w (rho_A V_B . V_C + rho_B V_A . V_C + rho_C V_A . V_B)."""
    total = np.float32(0.0)
    for g in range(len(weights)):
        ab = a[0, g] * b[0, g] + a[1, g] * b[1, g] + a[2, g] * b[2, g]
        ac = a[0, g] * c[0, g] + a[1, g] * c[1, g] + a[2, g] * c[2, g]
        bc = b[0, g] * c[0, g] + b[1, g] * c[1, g] + b[2, g] * c[2, g]
        total += weights[g] * (a[3, g] * bc + b[3, g] * ac + c[3, g] * ab)
    return float(total)


@inline
def _three_body(t: Triples, a: int, b: int, c: int, action: int) -> float:
    """L[A,B,C]; or, for the other actions, a prefetch of what it will read."""
    if len(t.offsets) == 0:
        return _from_factors(t.weights, t.fields[a], t.fields[b], t.fields[c])
    row, column = packed_place(a, b, c)
    if action == EVALUATE:
        return t.values[t.offsets[row] + column]
    if action == FETCH_OFFSETS:
        prefetch(t.offsets, row)
    else:
        prefetch(t.values, t.offsets[row] + column)
    return 0.0


@inline
def triple(h: Molecular, sources: np.ndarray, targets: np.ndarray, action: int) -> float:
    """The element that takes three spin orbitals to three others, one by one."""
    i, si = split(h, sources[0])
    j, sj = split(h, sources[1])
    k, sk = split(h, sources[2])
    total, sign, pair = 0.0, -1.0, h.triples.pair
    for x, y, z in PERMUTATIONS:
        a, sa = split(h, targets[x])
        b, sb = split(h, targets[y])
        c, sc = split(h, targets[z])
        if (sa == si) & (sb == sj) & (sc == sk):
            total += sign * _three_body(h.triples, pair[a, i], pair[b, j], pair[c, k], action)
        sign = -sign
    return total


@inline
def element(h: Molecular, bra: np.ndarray, ket: np.ndarray, work: Scratch) -> float:
    """<bra|H|ket>, for any two determinants with the same spins."""
    excitation_level = bits.list_moves(bra, ket, len(h.reference), work.moved)
    irrep = 0
    passed = 0
    if excitation_level == 0:
        return diagonal(h, ket, work)
    if excitation_level > 2 + has_triples(h):
        return 0.0
    bits.copy(ket, work.copy, len(h.reference))
    for n in range(excitation_level):
        source, target = work.moved[0, n], work.moved[1, n]
        irrep ^= h.irreps[split(h, source)[0]] ^ h.irreps[split(h, target)[0]]
        passed += bits.move(work.copy, source, target)
    if irrep:
        return 0.0
    if excitation_level == 3:
        return bits.sign_of(passed) * triple(h, work.moved[0], work.moved[1], EVALUATE)
    if excitation_level == 1 or has_triples(h):
        note_changes(h, ket, work)
    i, spin = split(h, work.moved[0, 0])
    a = split(h, work.moved[1, 0])[0]
    if excitation_level == 1:
        return bits.sign_of(passed) * single(h, work, i, a, spin)
    j, other = split(h, work.moved[0, 1])
    b = split(h, work.moved[1, 1])[0]
    value = integral(h.elements.two_body, a, i, b, j)
    if spin == other:
        value -= integral(h.elements.two_body, a, j, b, i)
    if has_triples(h):
        value += double_from_triples(h, work, i, a, j, b, (spin, other))
    return bits.sign_of(passed) * value


@lean_kernel
def diagonals(h: Molecular, work: Scratch, determinants: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(determinants)):
        out[n] = diagonal(h, determinants[n], work)


@lean_kernel
def elements(
    h: Molecular, work: Scratch, bras: np.ndarray, kets: np.ndarray, out: np.ndarray
) -> None:
    for n in range(len(bras)):
        out[n] = element(h, bras[n], kets[n], work)
