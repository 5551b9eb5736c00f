"""Choosing the reference determinant by its energy, within an irrep."""

from typing import NamedTuple

import numpy as np

from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.two_body import TwoBody
from stoch.runtime.errors import InputError

_TIE = 1e-9


class _Landscape(NamedTuple):
    """E = one_body . n + n . repulsion . n / 2, over spin orbitals."""

    one_body: np.ndarray
    repulsion: np.ndarray
    irreps: np.ndarray
    spins: np.ndarray
    fixed: np.ndarray


def _landscape(
    one_body: np.ndarray, two_body: TwoBody, irreps: np.ndarray, frozen: int
) -> _Landscape:
    """repulsion[p, q] is (pp|qq), less (pq|qp) if the two have the same spin."""
    size = len(irreps)
    coulomb = two_body.coulomb()
    exchange = two_body.exchange()
    repulsion = np.block([[coulomb - exchange, coulomb], [coulomb, coulomb - exchange]])
    spins = np.repeat([0, 1], size)
    fixed = np.tile(np.arange(size) < frozen, 2)
    return _Landscape(np.tile(np.diag(one_body), 2), repulsion, np.tile(irreps, 2), spins, fixed)


def irrep_of(reference: np.ndarray, irreps: np.ndarray) -> int:
    return int(np.bitwise_xor.reduce((reference * irreps).ravel()))


def _best_move(
    land: _Landscape, occupied: np.ndarray, change: int | None
) -> tuple[float, list[int]]:
    """The cheapest single or double move that multiplies the irrep by `change`, or by any."""
    field = land.one_body + land.repulsion @ occupied
    pair = land.repulsion
    i, a = np.nonzero(
        (occupied & ~land.fixed)[:, None] & ~occupied & (land.spins[:, None] == land.spins)
    )
    cost = field[a] - field[i] - pair[i, a]
    product = land.irreps[i] ^ land.irreps[a]
    best: tuple[float, list[int]] = (np.inf, [])
    for n in np.argsort(cost.round(9), kind="stable")[:2000]:
        if change in (None, product[n]) and cost[n] < best[0] - _TIE:
            best = (cost[n], [i[n], a[n]])
        both = cost[n] + cost + pair[i[n], i] + pair[a[n], a] - pair[i[n], a] - pair[a[n], i]
        both[
            (i == i[n]) | (a == a[n]) | (change is not None and product ^ product[n] != change)
        ] = np.inf
        if both[m := np.argmin(both.round(9))] < best[0] - _TIE:
            best = (both[m], [i[n], a[n], i[m], a[m]])
    return best


def _descend(land: _Landscape, occupied: np.ndarray, change: int | None) -> None:
    """Make the cheapest move, in place, until none lowers the energy."""
    while (move := _best_move(land, occupied, change))[0] < -_TIE:
        occupied[move[1]] ^= True


def lowest_determinant(
    one_body: np.ndarray, two_body: TwoBody, irreps: np.ndarray, electrons: tuple[int, int],
    irrep: int | None, frozen: int = 0,
) -> np.ndarray:  # fmt: skip
    """Occupations [2, M] that no single or double move within `irrep` can lower.

    The first `frozen` orbitals stay doubly occupied.
    """
    land = _landscape(one_body, two_body, irreps, frozen)
    occupied = land.fixed.copy()
    for count in range(frozen, max(electrons)):
        for spin in np.flatnonzero(np.array(electrons) > count):
            field = np.where(
                occupied | (land.spins != spin), np.inf, land.one_body + land.repulsion @ occupied
            )
            occupied[np.argmin(field.round(9))] = True
    _descend(land, occupied, None)
    if irrep is not None and (change := irrep ^ irrep_of(occupied, land.irreps)):
        cost, move = _best_move(land, occupied, change)
        if cost == np.inf:
            raise InputError(
                "no determinant within two moves of the lowest has the irrep that system.irrep or the "
                "file's ISYM asks for; PySCF writes ISYM=1 whatever the state"
            )
        occupied[move] ^= True
        _descend(land, occupied, 0)
    return occupied.reshape(2, -1)


def cheapest_move(hamiltonian: Hamiltonian) -> float:
    """The least that a single or double move from the reference adds to the diagonal element."""
    land = _landscape(hamiltonian.one_body, hamiltonian.two_body, hamiltonian.irreps, 0)
    return float(_best_move(land, hamiltonian.reference.ravel(), None)[0])


def largest_amplitude(hamiltonian: Hamiltonian) -> float:
    """The largest first-order coefficient of a single, or of a double with opposite spins."""
    g, reference = hamiltonian.two_body, hamiltonian.reference
    coulomb = g.fields(reference.sum(axis=0))[0]
    moves, largest = [], 0.0
    for occupied in reference:
        fock = hamiltonian.one_body + coulomb - g.fields(occupied)[1]
        a, i = np.nonzero(~occupied[:, None] & occupied)
        gaps = np.maximum(fock[a, a] - fock[i, i], 1e-9)
        largest = max(largest, np.abs(fock[a, i] / gaps).max(initial=0))
        moves.append((a, i, gaps))
    (a, i, gaps), (b, j, others) = moves
    doubles = g[a[:, None], i[:, None], b, j] / (gaps[:, None] + others)
    return float(max(largest, np.abs(doubles).max(initial=0)))


def from_occupations(occupations: list[int], n_orbitals: int) -> np.ndarray:
    """[2, M], from a list in which 1 is a lone alpha electron and -1 a lone beta one."""
    padded = np.pad(occupations, (0, n_orbitals - len(occupations)))
    return np.array([padded > 0, (padded == 2) | (padded == -1)])


def to_occupations(reference: np.ndarray) -> list[int]:
    """The inverse of `from_occupations`."""
    alpha, beta = reference.astype(int)
    return np.trim_zeros(np.where(alpha & beta, 2, alpha - beta), "b").tolist()


def describe(reference: np.ndarray) -> str:
    """The occupied orbitals, counted from 0."""

    def listed(mask: np.ndarray) -> str:
        runs = np.split(found := np.flatnonzero(mask), np.flatnonzero(np.diff(found) > 1) + 1)
        return " ".join(f"{r[0]}-{r[-1]}" if len(r) > 1 else f"{r[0]}" for r in runs)

    alpha, beta = reference
    parts = {"doubly occupied": alpha & beta, "alpha": alpha & ~beta, "beta": beta & ~alpha}
    return ", ".join(f"{name} {listed(mask)}" for name, mask in parts.items() if mask.any())
