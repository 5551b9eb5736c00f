"""Density matrices between two wavefunctions, whose determinants may be spread over the ranks.

<l|p+ r+ s q|r> is the overlap of r p|l> with s q|r>, so two determinants meet wherever they leave
the same remainder. They are first grouped by what is left of one spin's string, the outer one, and
then matched by what is left of the other. A remainder is known by the XOR of a random word for
each of its electrons. Products are added as integers, so the ranks do not change the bits.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from stoch.determinants import bits
from stoch.determinants.routing import SpawnExchange
from stoch.determinants.vector import Vector
from stoch.runtime.jit import inline, lean_kernel, signed
from stoch.runtime.world import World

_FIXED_POINT = 2.0**58
_ROWS_IN_A_PASS = 2_000_000  # on a rank
KEY, ORBITAL, VALUE, DETERMINANT = range(4)  # the columns of a row


class _Task(NamedTuple):
    n_orbitals: int
    inner: int  # the spin that is matched within a group
    from_outer: int  # electrons taken from each spin
    from_inner: int
    marks: np.ndarray  # [2 M]
    occupied: np.ndarray  # work space


class _Remainders(NamedTuple):
    keys: np.ndarray
    taken: np.ndarray  # [n, 2]: the orbitals of the electrons that were taken
    values: np.ndarray
    chain: np.ndarray  # the next entry in the same slot


@inline
def _string(task: _Task, determinant: np.ndarray, spin: int) -> tuple[int, uint64]:
    """List one spin's orbitals in `task.occupied`. Gives their number and their key."""
    count, key = 0, uint64(0)
    for n in range(bits.list_particles(determinant, len(determinant), task.occupied)):
        orbital = task.occupied[n] - spin * task.n_orbitals
        if 0 <= orbital < task.n_orbitals:
            task.occupied[count] = orbital
            key ^= task.marks[orbital]
            count += 1
    return count, key


@lean_kernel
def _list_rows(
    task: _Task, determinants: np.ndarray, values: np.ndarray, number: int, passes: int,
    rows: np.ndarray, floats: np.ndarray,
) -> int:  # fmt: skip
    """Count this pass's rows, and write as many as fit. `floats` is a view of `rows`."""
    filled, words = 0, determinants.shape[1]
    for n in range(len(determinants)):
        electrons, whole = _string(task, determinants[n], 1 - task.inner)
        for place in range(electrons if task.from_outer else 1):
            orbital = task.occupied[place] if task.from_outer else 0
            key = whole ^ task.marks[orbital] if task.from_outer else whole
            if signed(key % uint64(passes)) == number:
                if filled < len(rows):
                    rows[filled, KEY], rows[filled, ORBITAL] = key, uint64(orbital)
                    floats[filled, VALUE] = values[n] * bits.sign_of(place)
                    bits.copy(determinants[n], rows[filled, DETERMINANT:], words)
                filled += 1
    return filled


@inline
def _take(task: _Task, row: np.ndarray, value: float, out: _Remainders, count: int) -> int:
    """Append every way to take the inner electrons from one row."""
    electrons, whole = _string(task, row[DETERMINANT:], task.inner)
    for second in range(electrons):
        orbital = task.occupied[second]
        for first in range(second if task.from_inner == 2 else 1):
            key, other = whole ^ task.marks[orbital], signed(row[ORBITAL])
            if task.from_inner == 2:
                other = task.occupied[first]
                key ^= task.marks[other]
            out.keys[count], out.values[count] = key, value * bits.sign_of(first + second)
            out.taken[count, 0], out.taken[count, 1] = other, orbital
            count += 1
    return count


@inline
def _add_products(
    task: _Task, bras: _Remainders, entry: int, kets: _Remainders, n: int, out: np.ndarray
) -> None:
    key, value, q, s = kets.keys[n], kets.values[n], kets.taken[n, 0], kets.taken[n, 1]
    while entry >= 0:
        at = uint64(entry)
        if bras.keys[at] == key:
            product = signed(value * bras.values[at])
            p, r = uint64(bras.taken[at, 0]), uint64(bras.taken[at, 1])
            out[uint64(q), uint64(s), p, r] += product
            if task.from_inner == 2:
                out[uint64(s), uint64(q), p, r] -= product
        entry = bras.chain[at]


@lean_kernel
def _match(
    task: _Task, bras: np.ndarray, bra_values: np.ndarray, kets: np.ndarray, ket_values: np.ndarray,
    table: _Remainders, slots: np.ndarray, probe: _Remainders, out: np.ndarray,
) -> None:  # fmt: skip
    """Both lists of rows are sorted by key."""
    bra = ket = 0
    while ket < len(kets):
        group, count = kets[ket, KEY], 0
        while bra < len(bras) and bras[bra, KEY] <= group:
            if bras[bra, KEY] == group:
                count = _take(task, bras[bra], bra_values[bra], table, count)
            bra += 1
        size = 1
        while size < 2 * count:
            size *= 2
        for slot in range(size):
            slots[slot] = -1
        for n in range(count):
            slot = signed(table.keys[n] & uint64(size - 1))
            table.chain[n], slots[slot] = slots[slot], n
        while ket < len(kets) and kets[ket, KEY] == group:
            for n in range(_take(task, kets[ket], ket_values[ket], probe, 0) if count else 0):
                _add_products(task, table, slots[probe.keys[n] & uint64(size - 1)], probe, n, out)
            ket += 1


def _remainders(count: int) -> _Remainders:
    return _Remainders(
        np.empty(count, uint64),
        np.empty((count, 2), np.int32),
        np.empty(count),
        np.empty(count, np.int32),
    )


def _grouped(task: _Task, state: Vector, number: int, passes: int, world: World) -> np.ndarray:
    """The rows of the groups that this rank owns, sorted by key."""
    rows = np.empty((0, DETERMINANT + state.determinants.shape[1]), uint64)
    count = _list_rows(task, *state, number, passes, rows, rows.view(float))
    rows = np.empty((count, rows.shape[1]), uint64)
    _list_rows(task, *state, number, passes, rows, rows.view(float))
    rows = SpawnExchange(world, 1, rows.shape[1]).deliver(rows)
    return rows.take(np.argsort(rows[:, KEY]), axis=0)


def _normalised(state: Vector, world: World) -> tuple[Vector, float]:
    """Nearly so, by a norm that does not depend on who holds what."""
    values = np.asarray(state.coefficients, float)
    largest = world.largest(np.abs(values).max(initial=1e-300))
    squares = np.ceil((values / largest) ** 2 * 2**24).astype(np.int64).sum(keepdims=True)
    norm = largest * float(max(world.total(squares)[0], 1) / 2**24) ** 0.5
    return Vector(np.ascontiguousarray(state.determinants), values / norm), norm


def _contract(
    left: Vector, right: Vector, n_orbitals: int, ways: list[tuple[int, int, int]], world: World
) -> np.ndarray:
    """[q, s, p, r], summed over `ways` of taking electrons. With one electron, p = q = 0."""
    same = left is right
    (left, left_norm), (right, right_norm) = (_normalised(side, world) for side in (left, right))
    marks = np.random.default_rng(0).integers(0, 2**64, n_orbitals, uint64)
    work = np.empty(64 * right.determinants.shape[1], np.int64)
    first = n_orbitals if sum(ways[0][1:]) == 2 else 1
    out = np.zeros((first, n_orbitals, first, n_orbitals), np.int64)
    held = max(int(np.bitwise_count(side.determinants).sum()) for side in (left, right))
    held, electrons = np.max(
        world.gather_all((held, int(np.bitwise_count(right.determinants[:1]).sum()))), axis=0
    )
    for way in ways:
        task = _Task(n_orbitals, *way, marks, work)
        passes = int(held / (2 if task.from_outer else electrons) / _ROWS_IN_A_PASS) + 1
        for number in range(passes):
            bras = _grouped(task, left, number, passes, world)
            kets = bras if same else _grouped(task, right, number, passes, world)
            largest = np.unique(bras[:, KEY], return_counts=True)[1].max(initial=0)
            each = electrons * (electrons - 1) // 2 if task.from_inner == 2 else electrons
            _match(
                task, bras, bras[:, VALUE].view(float) * _FIXED_POINT,
                kets, kets[:, VALUE].view(float).copy(), _remainders(largest * each),
                np.empty(4 * largest * each + 1, np.int32), _remainders(each), out,
            )  # fmt: skip
    world.total_in_place(out)
    return out * (left_norm * right_norm / _FIXED_POINT)


def of_one_spin(
    left: Vector, right: Vector, n_orbitals: int, spin: int, world: World
) -> np.ndarray:
    """[p, q]: <left|q+ p|right>, as PySCF has it. Collective; each rank gives its own part."""
    return _contract(left, right, n_orbitals, [(spin, 0, 1)], world)[0, :, 0, :]


def one_body(left: Vector, right: Vector, n_orbitals: int, world: World) -> np.ndarray:
    """The same, summed over spin."""
    return _contract(left, right, n_orbitals, [(0, 0, 1), (1, 0, 1)], world)[0, :, 0, :]


def two_body(left: Vector, right: Vector, n_orbitals: int, world: World) -> np.ndarray:
    """[p, q, r, s]: <left|p+ r+ s q|right>, summed over the spins of the pairs p q and r s."""
    half = _contract(left, right, n_orbitals, [(0, 0, 2), (1, 0, 2), (1, 1, 1)], world)
    return np.ascontiguousarray(half.transpose(2, 0, 3, 1) + half.transpose(3, 1, 2, 0))


def two_body_by_spin(
    left: Vector, right: Vector, n_orbitals: int, world: World
) -> tuple[np.ndarray, ...]:
    """Its four terms, with p q and r s of spins alpha alpha, alpha beta, beta alpha, beta beta."""
    alpha, mixed, beta = (
        _contract(left, right, n_orbitals, [way], world).transpose(2, 0, 3, 1)
        for way in ((0, 0, 2), (1, 1, 1), (1, 0, 2))
    )
    swap = (2, 3, 0, 1)
    terms = alpha + alpha.transpose(swap), mixed, mixed.transpose(swap), beta + beta.transpose(swap)
    return tuple(np.ascontiguousarray(term) for term in terms)


def share_of(state: Vector, world: World) -> Vector:
    """This rank's part of a state that every rank holds whole."""
    return Vector(*(column[world.rank :: world.size] for column in state))


def bytes_on_rank(
    determinants: float, electrons: int, words: int, n_orbitals: int, bodies: int
) -> float:
    """While one matrix is made from this many determinants on each rank."""
    rows = min(determinants * (electrons / 2 if bodies == 2 else 1), _ROWS_IN_A_PASS)
    return 4 * 8 * (DETERMINANT + words) * rows + 24 * n_orbitals ** (2 * bodies)
