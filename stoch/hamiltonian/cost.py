"""The memory that a Hamiltonian will take, from its outline."""

from math import comb

from stoch.hamiltonian.molecular.operator import MOST_PACKED
from stoch.runtime.errors import InputError
from stoch.runtime.memory import Memory
from stoch.systems.outline import Outline


def words(outline: Outline) -> int:
    """In one determinant."""
    lattice = outline.lattice
    return -(-(lattice.species * lattice.sites if lattice else 2 * outline.active) // 64)


def determinants(outline: Outline) -> float:
    """In the whole space, near enough."""
    alpha = outline.alpha - outline.frozen
    beta = outline.beta - outline.frozen
    count = comb(outline.active, alpha) * comb(outline.active, beta)
    return max(min(count, 10**300) / outline.group_order, 1.0)


def neighbours(outline: Outline, most: int = 3) -> float:
    """Of one determinant, within `most` moves."""
    if outline.lattice:
        return outline.lattice.species * len(outline.lattice.bonds) / 2
    most = min(most, 2 + outline.has_three_body)
    alpha, beta = (
        [comb(n - outline.frozen, k) * comb(outline.orbitals - n, k) for k in range(4)]
        for n in (outline.alpha, outline.beta)
    )
    count = sum(alpha[k] * beta[m] for k in range(most + 1) for m in range(most + 1 - k))
    return count / outline.group_order


def _grid_points(outline: Outline) -> int:
    from stoch.hamiltonian.quadrature.grids import at_level
    from stoch.systems.orbitals import nuclear_flips

    flips = nuclear_flips(outline.mol)[: None if outline.mol.symmetry else 1]
    return len(at_level(outline.mol, flips, outline.jastrow.grid)[0].weights)


def _pairs(orbitals: int) -> float:
    return orbitals * (orbitals + 1) / 2


def memory(outline: Outline, table: str, solved: bool = True) -> Memory:
    """The peak while the integrals are made and, if they are to be `solved`, their tables."""
    if outline.kind == "none":
        raise InputError(f"[{table}] needs a [system]")
    if outline.lattice:
        return Memory()
    size, active, order = outline.orbitals, outline.active, outline.group_order
    two_body, kept = 8.0 * size**4, 8.0 * active**4
    three_body = float(outline.three_body_bytes)
    points = _grid_points(outline) if outline.jastrow else 0
    three_body += 32 * points * _pairs(size)
    reading = 1.4 * two_body if outline.mol else two_body * (1 + 2 / order)
    making = two_body + three_body + (outline.frozen > 0) * (kept + three_body)
    making += (three_body > 0) * (two_body + 16 * _pairs(size) ** 2 / order)
    solving = kept + 12 * active**4 / order
    if outline.has_three_body:
        packed = _pairs(active) ** 3 / 6 / order
        single = 16 * points * _pairs(active) if points and packed > MOST_PACKED else 4 * packed
        five_index = (
            6 * _pairs(active) ** 2 * active / order + 16 * _pairs(active) * active**2 / order
        )
        solving += kept + three_body * _pairs(active) / _pairs(size) + single + five_index
    work = 4096.0 * points + 40 * size**3
    advice = "use a smaller basis or system.frozen"
    if outline.jastrow and outline.has_three_body:
        advice += ', or jastrow.three_body = "normal-ordered"'
    return Memory(max(reading, making, solving * solved), work, advice)
