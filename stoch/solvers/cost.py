"""The memory that a Hamiltonian will take, from its summary."""

from math import comb

from stoch.determinants.molecular.operator import MOST_PACKED
from stoch.integrals.two_body import transformation_passes
from stoch.runtime.errors import InputError
from stoch.runtime.memory import Memory
from stoch.systems.summary import SystemSummary

SCREENED_ORBITALS = 56  # at most, so that a set of them fits in one word
_SCREEN = 40e6  # bytes of its candidates


def words(summary: SystemSummary) -> int:
    """In one determinant."""
    lattice = summary.lattice
    return -(-(lattice.species * lattice.sites if lattice else 2 * summary.active) // 64)


def determinants(summary: SystemSummary) -> float:
    """In the whole space, near enough."""
    alpha = summary.alpha - summary.frozen
    beta = summary.beta - summary.frozen
    count = comb(summary.active, alpha) * comb(summary.active, beta)
    return max(min(count, 10**300) / summary.group_order, 1.0)


def neighbours(summary: SystemSummary, max_excitation: int = 3) -> float:
    """Of one determinant, within `max_excitation` moves."""
    if summary.lattice:
        return summary.lattice.species * len(summary.lattice.bonds) / 2
    max_excitation = min(max_excitation, 3 if summary.has_three_body else 2)
    alpha, beta = (
        [
            comb(n - summary.frozen, k) * comb(summary.active + summary.frozen - n, k)
            for k in range(4)
        ]
        for n in (summary.alpha, summary.beta)
    )
    count = sum(
        alpha[k] * beta[m] for k in range(max_excitation + 1) for m in range(max_excitation + 1 - k)
    )
    return count / summary.group_order


def _grid_points(summary: SystemSummary) -> int:
    """The symmetry-distinct points of the quadrature's grid over the first electron."""
    from stoch.integrals.quadrature import frame, grids
    from stoch.systems.orbitals.molecular import nuclear_flips

    assert summary.mol and summary.jastrow
    axes = frame.of_nuclei(summary.mol)
    if summary.jastrow.function and summary.mol.symmetry:
        axes = frame.as_given(nuclear_flips(summary.mol))
    first, _ = grids.at_level(axes.molecule(summary.mol), axes.operations, summary.jastrow.grid)
    return len(first.weights)


def _pairs(n_orbitals: int) -> float:
    return n_orbitals * (n_orbitals + 1) / 2


def _two_body(n_orbitals: int, order: int, eightfold: bool) -> float:
    return 4 * (_pairs(n_orbitals) if eightfold else n_orbitals**2) ** 2 / order


def _heat_bath(n_orbitals: int, order: int) -> float:
    """With the singles' table."""
    return 12 * n_orbitals**4 / order + 16 * n_orbitals**3


def _reading(summary: SystemSummary, size: int) -> float:
    """The peak while the bare integrals are transformed, or read from a file."""
    order = summary.group_order
    if summary.mol is None:
        return size**4 * (4 + 16 / order)
    functions = max(summary.mol.nao, size)
    half = 8 * _pairs(functions) * _pairs(size) / transformation_passes(functions, size, order)
    return _two_body(size, order, True) + half


def memory(
    summary: SystemSummary, table: str, solved: bool = True, transposed: bool = False
) -> Memory:
    """The peak while the integrals are made and, if they are to be `solved`, their tables.

    A solver that needs left vectors has the `transposed` tables too, unless H is known to be Hermitian.
    """
    if summary.kind == "none":
        raise InputError(f"[{table}] needs a [system]")
    if summary.lattice:
        return Memory()
    size, active, order = summary.n_orbitals - summary.unused, summary.active, summary.group_order
    hermitian = summary.mol is not None and summary.jastrow is None
    bare = _two_body(size, order, summary.mol is not None)
    two_body, kept = _two_body(size, order, hermitian), _two_body(active, order, hermitian)
    if summary.terms:  # a penalty on the angular momentum is not eightfold
        kept = _two_body(active, order, False)
    three_body = float(summary.three_body_bytes)
    points = _grid_points(summary) if summary.jastrow else 0
    three_body += 32 * points * _pairs(size)
    making = two_body + three_body
    if active < size:
        making += kept + (three_body if summary.has_three_body else 0)
    if summary.terms:
        making += kept * (3 if summary.pins_lz else 1)
    if three_body:
        making += bare + two_body + 8 * _pairs(size) ** 2 / order
    solving = kept + _heat_bath(active, order) * (2 if transposed and not hermitian else 1)
    # The screen has its own tables of a window; natural orbitals need those of the whole.
    window = min(active, SCREENED_ORBITALS)
    screening = bare + _SCREEN + 4 * window**4 + _heat_bath(window, order)
    if summary.rotated and summary.terms:
        bare += 2 * kept
    if summary.rotated:
        screening = max(screening, 2 * bare + _heat_bath(size, order) + _SCREEN)
    if summary.has_three_body:
        packed = _pairs(active) ** 3 / 6 / order
        single = 16 * points * _pairs(active) if points and packed > MOST_PACKED else 4 * packed
        five_index = (
            6 * _pairs(active) ** 2 * active / order + 16 * _pairs(active) * active**2 / order
        )
        solving += kept + three_body * _pairs(active) / _pairs(size) + single + five_index
    work = 4096.0 * points + (4 if summary.mol else 60) * size**3
    advice = "use a smaller basis or system.frozen"
    if summary.jastrow and summary.has_three_body:
        advice += ', or jastrow.three_body = "normal-ordered"'
    return Memory(
        max(_reading(summary, size), screening, making, solving if solved else 0), work, advice
    )
