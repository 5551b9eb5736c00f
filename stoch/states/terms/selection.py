"""The term of a linear molecule or an atom: which one was found, and holding the one that is named."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.determinants import bits, spin
from stoch.determinants.angular.momentum import Momentum, measured
from stoch.determinants.vector import Vector
from stoch.integrals import normal_order
from stoch.integrals.angular.averaging import leak
from stoch.integrals.reference import irrep_of
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.notes import Noted, Notes
from stoch.runtime.world import World
from stoch.states.bare import Bare
from stoch.states.lowest import Chosen, find_lowest
from stoch.states.request import StateRequest
from stoch.states.screening.window import expanded, frontier
from stoch.states.terms import holding
from stoch.states.terms.holding import Found
from stoch.states.terms.orbitals import symmetrising
from stoch.systems.molecules.axis import frame_of, generators_of
from stoch.systems.molecules.terms import Term, nearest
from stoch.systems.orbitals.window import Window

_BROKEN = 1e-3  # Eh, in the commutator of the one-body Hamiltonian with Lz
_CUT = 0.5  # of `leak`
_MOVED = 0.01  # of `leak`, which is worth a warning

T = TypeVar("T")


def _on_root(work: Callable[[], T], context: Context) -> T:
    """With one thread, which sums in one order however many ranks there are."""
    with threadpool_limits(1):
        return context.world.on_root(work)


def _generators(bare: Bare, total: bool, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
    assert bare.orbitals
    return generators_of(bare.orbitals.mol, bare.orbitals.coefficients[:, columns], total)


def _leak(generators: np.ndarray, window: Window) -> float:
    return max(leak(generators, window.frozen), leak(generators, window.active))


def _momentum(term: Term, bare: Bare, active: np.ndarray) -> Momentum:
    generators = _generators(bare, term.total, active)
    irreps = bare.hamiltonian.irreps[active]
    return Momentum(term.name, term.quantum, generators, irreps, term.irreps[0])


def _seen(request: StateRequest, bare: Bare, chosen: Chosen) -> Term | None:
    """The term of the screen's state, if it has one. An atom's is by L, unless Lz was named."""
    orbitals = bare.orbitals
    assert orbitals
    frame, active, named = frame_of(orbitals.mol), bare.window.active, request.summary.terms
    irreps = bare.hamiltonian.irreps
    irrep = irrep_of(chosen.reference, irreps) if chosen.localisation is None else chosen.irrep
    if irrep is None and len(named) == 1:  # localised orbitals may not show it
        irrep = named[0].irreps[0]
    if frame is None or irrep is None or not (named or irreps.any()):
        return None
    total = named[0].total if named else frame.spherical and frame.inversion
    coefficients = orbitals.coefficients[:, : len(irreps)]
    if chosen.localisation is not None:
        coefficients = coefficients @ chosen.localisation
    start = holding.start_of(Found(chosen.state, chosen.reference[:, active]))
    value = measured(start, generators_of(orbitals.mol, coefficients[:, active], total))
    return nearest(value, total, irrep, frame)


class _Small:
    """The orbitals nearest the Fermi level, in whole levels. For rank 0."""

    def __init__(self, bare: Bare, total: bool) -> None:
        self._outer, near = bare.window, frontier(bare.hamiltonian, bare.window)
        active, lost = near.active, np.setdiff1d(bare.window.active, near.active)
        generators = _generators(bare, total)
        while (cut := np.abs(generators[:, active[:, None], lost]).sum(axis=(0, 2)) > _CUT).any():
            lost, active = np.union1d(lost, active[cut]), active[~cut]
        self.window = near.narrowed(active, bare.hamiltonian.reference)
        self.hamiltonian = normal_order.freeze(bare.hamiltonian, self.window, World())

    def narrowed(self, chosen: Chosen) -> Found | None:
        """None if the state's reference determinant is not within these orbitals."""
        start = chosen.state.start
        reference = chosen.reference[:, self.window.active]
        if (expanded(bits.encode(reference), self.window) != chosen.reference).any():
            return None
        if start:
            occupied = expanded(start.determinants, self._outer)
            determinants = bits.encode(occupied[..., self.window.active])
            kept = expanded(determinants, self.window) == occupied
            inside = np.flatnonzero(kept.all(axis=(1, 2)))
            start = Vector(determinants[inside], start.coefficients[inside])
        return Found(chosen.state._replace(start=start), reference)

    def widened(self, found: Found) -> Chosen:
        start = holding.start_of(found)
        occupied = expanded(start.determinants, self.window)[..., self._outer.active]
        state = found.state._replace(start=Vector(bits.encode(occupied), start.coefficients))
        return Chosen(expanded(bits.encode(found.reference), self.window), state, False)


def _stands(request: StateRequest, bare: Bare, chosen: Chosen) -> bool:
    """Whether the lowest state of the abelian irrep is of the term, with no other near."""
    seen = _seen(request, bare, chosen)
    if seen is None or seen.name not in (term.name for term in request.summary.terms):
        return False
    if seen.total and request.summary.pins_lz and request.options.states > 1:
        return False  # an abelian irrep can have two components of one such state
    localised = chosen.localisation is not None or request.orbital_type == "localised"
    # Other orbitals than the first point's would put a step in a window's curve, or a factor's.
    smooth = request.summary.follows and (request.active or request.jastrow)
    if localised or smooth:
        return True  # it is still measured
    small = _Small(bare, request.summary.terms[0].total)
    momentum, found = _momentum(seen, bare, small.window.active), small.narrowed(chosen)
    return bool(
        found and holding.is_clear(small.hamiltonian, momentum, found, request.options.states)
    )


def _held(request: StateRequest, bare: Bare) -> Chosen:
    terms, pinned = request.summary.terms, request.summary.pins_lz
    generators = _generators(bare, terms[0].total)
    if _leak(generators, bare.window) > _CUT:
        raise InputError(
            f"cannot hold {request.irrep}: it needs whole degenerate levels, and system.frozen "
            "or system.active cuts one"
        )
    small = _Small(bare, request.summary.terms[0].total)
    # In real orbitals, one component may have no lower term in its irrep though another has.
    options = [
        _momentum(term, bare, small.window.active)._replace(irrep=irrep, pinned=pinned)
        for term in terms
        for irrep in (term.irreps if term.quantum > 1 and not pinned else term.irreps[:1])
    ]
    found = holding.hold(small.hamiltonian, options, request.options)
    chosen, whole = small.widened(found), _momentum(terms[0], bare, bare.window.active)
    assert found.state.momentum
    momentum = found.state.momentum._replace(generators=whole.generators, irreps=whole.irreps)
    state = chosen.state._replace(momentum=momentum)
    if request.jastrow:  # the screen's energies are those of another Hamiltonian
        state = state._replace(ceiling=np.inf)
    return chosen._replace(state=state, warnings=(found.doubt,) if found.doubt else ())


def find_term(request: StateRequest, bare: Bare, context: Context) -> Chosen:
    """The lowest state of the named term, in symmetric orbitals. Collective.

    A scan that only follows its first point makes do with the abelian irrep where it must.
    """
    context.progress(None, "screening the states of the term")
    try:
        return _on_root(lambda: _held(request, bare), context)
    except InputError as error:
        if not request.summary.follows:
            raise
        warning = f"the lowest state of the abelian irrep was taken, since the scan {error}"
    lowest = find_lowest(request, bare, context)
    return lowest._replace(warnings=(warning, *lowest.warnings))


def _symmetrising(request: StateRequest, bare: Bare) -> Noted[np.ndarray]:
    """To the nearest orbitals that are symmetric, as those of an open shell's SCF are not."""
    generators = _generators(bare, request.summary.terms[0].total)
    h, irreps = bare.hamiltonian.one_body, bare.hamiltonian.irreps
    if np.abs(generators @ h - h @ generators).max() > _BROKEN:
        raise InputError(
            f"system.irrep = '{request.irrep}' cannot be held: mf's Hamiltonian, or the space "
            "of its orbitals, is not symmetric under rotations"
        )
    matrix = symmetrising(generators, irreps, np.arange(len(irreps)))
    warning = (
        f"the frozen or active orbitals were not symmetric under rotations, as {request.irrep} "
        "needs, so the nearest that are were taken; the energy is that of their space"
    )
    moved = _leak(generators, bare.window) > _MOVED
    return Noted(matrix, [warning] if moved else [])


def _compared(request: StateRequest, found: Chosen, lowest: Chosen, its_term: str | None) -> Chosen:
    """The state that was found, with what the `lowest` of its abelian irrep says about it."""
    if (momentum := found.state.momentum) is None:
        return found
    warnings = list(found.warnings)
    if its_term == momentum.name:
        warnings += lowest.warnings
    elif its_term:
        warnings.append(
            "a lower state was seen, of another symmetry than the one that is named: a "
            f"{spin.multiplet(request.summary.alpha - request.summary.beta)} {its_term}, which "
            f'system.irrep = "{its_term}" selects'
        )
    if momentum.holds and not request.options.holds_spin:
        warnings.append(
            "a file names only an abelian irrep, in which another term lies below "
            f"{momentum.name} or near it"
        )
    return found._replace(warnings=tuple(warnings))


def select_term(
    request: StateRequest, bare: Bare, lowest: Chosen, context: Context
) -> Noted[tuple[Bare, Chosen]]:
    """The `lowest` state of the abelian irrep; or the named term, if another is below it or near.

    A term is held in symmetric orbitals. Collective.
    """
    if not request.summary.terms or _on_root(lambda: _stands(request, bare, lowest), context):
        return Noted((bare, lowest))
    notes, its_term = Notes(), term_name(request, bare, lowest, context)
    matrix = notes.take(_on_root(lambda: _symmetrising(request, bare), context))
    symmetric = bare.rotated(matrix, context.world)
    found = find_term(request, symmetric, context)
    return notes.around((symmetric, _compared(request, found, lowest, its_term)))


def term_name(request: StateRequest, bare: Bare, chosen: Chosen, context: Context) -> str | None:
    """That of the state, if it has one. Collective."""
    if chosen.state.momentum:
        return chosen.state.momentum.name
    if bare.orbitals is None or frame_of(bare.orbitals.mol) is None:
        return None
    seen = _on_root(lambda: _seen(request, bare, chosen), context)
    return seen.name if seen else None


def with_momentum_to_check(
    request: StateRequest, bare: Bare, chosen: Chosen, name: str | None, context: Context
) -> Chosen:
    """A named term that needs no holding is still measured, in the solver's orbitals. Collective."""
    if chosen.state.momentum or not (terms := request.summary.terms):
        return chosen
    term = next((term for term in terms if term.name == name), terms[0])
    momentum = _on_root(lambda: _momentum(term, bare, bare.window.active), context)
    return chosen._replace(state=chosen.state._replace(momentum=momentum))
