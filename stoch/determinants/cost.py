"""The memory that a Hamiltonian will take, from its outline."""

from math import comb

from stoch.determinants.molecular.operator import MOST_PACKED
from stoch.determinants.screening.symmetry import MOST_ORBITALS
from stoch.integrals.two_body import transformation_passes
from stoch.runtime.errors import InputError
from stoch.runtime.memory import Memory
from stoch.systems.outline import Outline

_SCREEN = 40e6  # bytes of its candidates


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


def neighbours(outline: Outline, max_excitation: int = 3) -> float:
    """Of one determinant, within `max_excitation` moves."""
    if outline.lattice:
        return outline.lattice.species * len(outline.lattice.bonds) / 2
    max_excitation = min(max_excitation, 3 if outline.has_three_body else 2)
    alpha, beta = (
        [
            comb(n - outline.frozen, k) * comb(outline.active + outline.frozen - n, k)
            for k in range(4)
        ]
        for n in (outline.alpha, outline.beta)
    )
    count = sum(
        alpha[k] * beta[m] for k in range(max_excitation + 1) for m in range(max_excitation + 1 - k)
    )
    return count / outline.group_order


def _grid_points(outline: Outline) -> int:
    """The symmetry-distinct points of the quadrature's grid over the first electron."""
    from stoch.integrals.quadrature import frame, grids
    from stoch.systems.orbitals import nuclear_flips

    axes = frame.of_nuclei(outline.mol)
    if outline.jastrow.function and outline.mol.symmetry:
        axes = frame.as_given(nuclear_flips(outline.mol))
    first, _ = grids.at_level(axes.molecule(outline.mol), axes.operations, outline.jastrow.grid)
    return len(first.weights)


def _pairs(orbitals: int) -> float:
    return orbitals * (orbitals + 1) / 2


def _two_body(orbitals: int, order: int, eightfold: bool) -> float:
    return 4 * (_pairs(orbitals) if eightfold else orbitals**2) ** 2 / order


def _heat_bath(orbitals: int, order: int) -> float:
    """With the singles' table."""
    return 12 * orbitals**4 / order + 16 * orbitals**3


def _reading(outline: Outline, size: int) -> float:
    """The peak while the bare integrals are transformed, or read from a file."""
    order = outline.group_order
    if outline.mol is None:
        return size**4 * (4 + 16 / order)
    functions = max(outline.mol.nao, size)
    half = 8 * _pairs(functions) * _pairs(size) / transformation_passes(functions, size, order)
    return _two_body(size, order, True) + half


def memory(outline: Outline, table: str, solved: bool = True, transposed: bool = False) -> Memory:
    """The peak while the integrals are made and, if they are to be `solved`, their tables.

    A solver that needs left vectors has the `transposed` tables too, unless H is known to be Hermitian.
    """
    if outline.kind == "none":
        raise InputError(f"[{table}] needs a [system]")
    if outline.lattice:
        return Memory()
    size, active, order = outline.orbitals - outline.unused, outline.active, outline.group_order
    hermitian = outline.mol is not None and outline.jastrow is None
    bare = _two_body(size, order, outline.mol is not None)
    two_body, kept = _two_body(size, order, hermitian), _two_body(active, order, hermitian)
    if outline.terms:  # a penalty on the angular momentum is not eightfold
        kept = _two_body(active, order, False)
    three_body = float(outline.three_body_bytes)
    points = _grid_points(outline) if outline.jastrow else 0
    three_body += 32 * points * _pairs(size)
    making = two_body + three_body
    if active < size:
        making += kept + (three_body if outline.has_three_body else 0)
    if outline.terms:
        making += kept * (3 if outline.pins_lz else 1)
    if three_body:
        making += bare + two_body + 8 * _pairs(size) ** 2 / order
    solving = kept + _heat_bath(active, order) * (2 if transposed and not hermitian else 1)
    # The screen has its own tables of a window; natural orbitals need those of the whole.
    window = min(active, MOST_ORBITALS)
    screening = bare + _SCREEN + 4 * window**4 + _heat_bath(window, order)
    if outline.rotated and outline.terms:
        bare += 2 * kept
    if outline.rotated:
        screening = max(screening, 2 * bare + _heat_bath(size, order) + _SCREEN)
    if outline.has_three_body:
        packed = _pairs(active) ** 3 / 6 / order
        single = 16 * points * _pairs(active) if points and packed > MOST_PACKED else 4 * packed
        five_index = (
            6 * _pairs(active) ** 2 * active / order + 16 * _pairs(active) * active**2 / order
        )
        solving += kept + three_body * _pairs(active) / _pairs(size) + single + five_index
    work = 4096.0 * points + (4 if outline.mol else 60) * size**3
    advice = "use a smaller basis or system.frozen"
    if outline.jastrow and outline.has_three_body:
        advice += ', or jastrow.three_body = "normal-ordered"'
    return Memory(
        max(_reading(outline, size), screening, making, solving if solved else 0), work, advice
    )
