"""The term of a linear molecule or an atom: which one was found, and holding the one that is named."""

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.determinants import bits, spin
from stoch.determinants.angular.momentum import Momentum, measured
from stoch.determinants.vector import Vector
from stoch.integrals import normal_order
from stoch.integrals.angular.averaging import leak
from stoch.integrals.normal_order import Window
from stoch.integrals.reference import irrep_of
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.notes import Noted
from stoch.runtime.world import World
from stoch.states.screening.screen import TOO_CLOSE
from stoch.states.screening.window import expanded, frontier
from stoch.states.terms import holding
from stoch.states.terms.holding import Found
from stoch.states.terms.orbitals import symmetrising
from stoch.systems.molecules.axis import frame_of, generators_of
from stoch.systems.molecules.terms import Term, nearest
from stoch.systems.orbitals.molecular import Orbitals
from stoch.workflow.planning import Plan
from stoch.workflow.stages.integrals import Bare
from stoch.workflow.stages.state import Chosen, find_state

_BROKEN = 1e-3  # Eh, in the commutator of the one-body Hamiltonian with Lz
_CUT = 0.5  # of `leak`
_MOVED = 0.01  # of `leak`, which is worth a warning


def _momentum(term: Term, bare: Bare, orbitals: Orbitals, active: np.ndarray) -> Momentum:
    generators = generators_of(orbitals.mol, orbitals.coefficients[:, active], term.total)
    irreps = bare.hamiltonian.irreps[active]
    return Momentum(term.name, term.quantum, generators, irreps, term.irreps[0])


def _seen(plan: Plan, bare: Bare, orbitals: Orbitals, chosen: Chosen) -> Term | None:
    """The term of the screen's state, if it has one. An atom's is by L, unless Lz was named."""
    frame, active, named = frame_of(orbitals.mol), bare.window.active, plan.summary.terms
    irreps = bare.hamiltonian.irreps
    irrep = irrep_of(chosen.reference, irreps) if chosen.rotation is None else chosen.irrep
    if irrep is None and len(named) == 1:  # localised orbitals may not show it
        irrep = named[0].irreps[0]
    if frame is None or irrep is None or not (named or irreps.any()):
        return None
    total = named[0].total if named else frame.spherical and frame.inversion
    coefficients = orbitals.coefficients[:, : len(irreps)]
    if chosen.rotation is not None:
        coefficients = coefficients @ chosen.rotation
    start = holding.start_of(Found(chosen.state, chosen.reference[:, active]))
    value = measured(start, generators_of(orbitals.mol, coefficients[:, active], total))
    return nearest(value, total, irrep, frame)


class _Small:
    """The orbitals nearest the Fermi level, in whole levels. For rank 0."""

    def __init__(self, plan: Plan, bare: Bare, orbitals: Orbitals) -> None:
        self._bare, total = bare, plan.summary.terms[0].total
        frozen, active = frontier(bare.hamiltonian, bare.window)
        lost = np.setdiff1d(bare.window.active, active)
        generators = generators_of(orbitals.mol, orbitals.coefficients, total)
        while (cut := np.abs(generators[:, active[:, None], lost]).sum(axis=(0, 2)) > _CUT).any():
            lost, active = np.union1d(lost, active[cut]), active[~cut]
        closed = bare.hamiltonian.reference.sum(axis=0) == 2
        self.window = Window(np.union1d(frozen, lost[closed[lost]]), active)
        self.hamiltonian = normal_order.freeze(bare.hamiltonian, self.window, World())

    def narrowed(self, chosen: Chosen) -> Found | None:
        """None if the state's reference is not within these orbitals."""
        start, size = chosen.state.start, len(chosen.reference[0])
        reference = chosen.reference[:, self.window.active]
        if (expanded(bits.encode(reference), self.window, size) != chosen.reference).any():
            return None
        if start:
            occupied = expanded(start.determinants, self._bare.window, size)
            determinants = bits.encode(occupied[..., self.window.active])
            kept = expanded(determinants, self.window, size) == occupied
            inside = np.flatnonzero(kept.all(axis=(1, 2)))
            start = Vector(determinants[inside], start.coefficients[inside])
        return Found(chosen.state._replace(start=start), reference)

    def widened(self, found: Found) -> Chosen:
        start, size = holding.start_of(found), self._bare.hamiltonian.n_orbitals
        occupied = expanded(start.determinants, self.window, size)[..., self._bare.window.active]
        state = found.state._replace(start=Vector(bits.encode(occupied), start.coefficients))
        return Chosen(expanded(bits.encode(found.reference), self.window, size), state, False)


def _stands(plan: Plan, bare: Bare, orbitals: Orbitals, chosen: Chosen) -> bool:
    seen = _seen(plan, bare, orbitals, chosen)
    if seen is None or seen.name not in (term.name for term in plan.summary.terms):
        return False
    if seen.total and plan.summary.pins_lz and plan.state_options.states > 1:
        return False  # an abelian irrep can have two components of one such state
    localised = chosen.rotation is not None or plan.system.orbitals == "localised"
    # Other orbitals than the first point's would put a step in a window's curve, or a factor's.
    smooth = plan.summary.follows and (plan.system.active or plan.summary.jastrow)
    if localised or smooth:
        return True  # it is still measured
    small = _Small(plan, bare, orbitals)
    momentum, found = _momentum(seen, bare, orbitals, small.window.active), small.narrowed(chosen)
    return bool(
        found and holding.is_clear(small.hamiltonian, momentum, found, plan.state_options.states)
    )


def stands(plan: Plan, bare: Bare, orbitals: Orbitals, lowest: Chosen, context: Context) -> bool:
    """Whether the lowest state of the abelian irrep is of the term, with no other near. Collective."""
    with threadpool_limits(1):
        return context.world.on_root(lambda: _stands(plan, bare, orbitals, lowest))


def _held(plan: Plan, bare: Bare, orbitals: Orbitals) -> Noted[Chosen]:
    terms, pinned = plan.summary.terms, plan.summary.pins_lz
    generators = generators_of(orbitals.mol, orbitals.coefficients, terms[0].total)
    if max(leak(generators, part) for part in bare.window) > _CUT:
        raise InputError(
            f"cannot hold {plan.system.irrep}: it needs whole degenerate levels, and system.frozen "
            "or system.active cuts one"
        )
    small = _Small(plan, bare, orbitals)
    # In real orbitals, one component may have no lower term in its irrep though another has.
    options = [
        _momentum(term, bare, orbitals, small.window.active)._replace(irrep=irrep, pinned=pinned)
        for term in terms
        for irrep in (term.irreps if term.quantum > 1 and not pinned else term.irreps[:1])
    ]
    found = holding.hold(small.hamiltonian, options, plan.state_options)
    chosen, whole = small.widened(found), _momentum(terms[0], bare, orbitals, bare.window.active)
    assert found.state.momentum
    momentum = found.state.momentum._replace(generators=whole.generators, irreps=whole.irreps)
    state = chosen.state._replace(momentum=momentum)
    if plan.summary.jastrow:  # the screen's energies are those of another Hamiltonian
        state = state._replace(ceiling=np.inf)
    return Noted(chosen._replace(state=state), [found.doubt] if found.doubt else [])


def find_term(plan: Plan, bare: Bare, orbitals: Orbitals, context: Context) -> Noted[Chosen]:
    """The lowest state of the named term, in symmetric orbitals. Collective.

    A scan that only follows its first point makes do with the abelian irrep where it must.
    """
    context.progress(None, "screening the states of the term")
    try:
        with threadpool_limits(1):
            return context.world.on_root(lambda: _held(plan, bare, orbitals))
    except InputError as error:
        if not plan.summary.follows:
            raise
        warning = f"the lowest state of the abelian irrep was taken, since the scan {error}"
    lowest = find_state(plan, bare, context)
    return Noted(lowest.value, [warning, *lowest.warnings])


def _symmetrising(plan: Plan, bare: Bare, orbitals: Orbitals) -> Noted[np.ndarray]:
    generators = generators_of(orbitals.mol, orbitals.coefficients, plan.summary.terms[0].total)
    h, irreps = bare.hamiltonian.one_body, bare.hamiltonian.irreps
    if np.abs(generators @ h - h @ generators).max() > _BROKEN:
        raise InputError(
            f"system.irrep = '{plan.system.irrep}' cannot be held: mf's Hamiltonian, or the space "
            "of its orbitals, is not symmetric under rotations"
        )
    matrix = symmetrising(generators, irreps, np.arange(len(irreps)))
    warning = (
        f"the frozen or active orbitals were not symmetric under rotations, as {plan.system.irrep} "
        "needs, so the nearest that are were taken; the energy is that of their space"
    )
    moved = max(leak(generators, part) for part in bare.window) > _MOVED
    return Noted(matrix, [warning] if moved else [])


def symmetrising_rotation(
    plan: Plan, bare: Bare, orbitals: Orbitals, context: Context
) -> Noted[np.ndarray]:
    """To the nearest orbitals that are symmetric, as those of an open shell's SCF are not. Collective."""
    with threadpool_limits(1):
        return context.world.on_root(lambda: _symmetrising(plan, bare, orbitals))


def compared(
    plan: Plan, found: Noted[Chosen], lowest: Noted[Chosen], its_term: str | None
) -> Noted[Chosen]:
    """The state that was found, with what the `lowest` of its abelian irrep says about it."""
    if (momentum := found.value.state.momentum) is None:
        return found
    warnings = []
    if its_term == momentum.name:
        warnings += [text for text in lowest.warnings if not text.startswith(TOO_CLOSE)]
    elif its_term:
        warnings.append(
            "a lower state was seen, of another symmetry than the one that is named: a "
            f"{spin.multiplet(plan.summary.alpha - plan.summary.beta)} {its_term}, which "
            f'system.irrep = "{its_term}" selects'
        )
    if momentum.holds and not plan.state_options.holds_spin:
        warnings.append(
            "a file names only an abelian irrep, in which another term lies below "
            f"{momentum.name} or near it"
        )
    return Noted(found.value, found.warnings + warnings)


def term_name(
    plan: Plan, bare: Bare, orbitals: Orbitals | None, chosen: Chosen, context: Context
) -> str | None:
    """That of the state, if it has one. Collective."""
    if chosen.state.momentum:
        return chosen.state.momentum.name
    if orbitals is None or frame_of(orbitals.mol) is None:
        return None
    with threadpool_limits(1):
        seen = context.world.on_root(lambda: _seen(plan, bare, orbitals, chosen))
    return seen.name if seen else None


def with_momentum_to_check(
    plan: Plan, bare: Bare, orbitals: Orbitals, chosen: Chosen, name: str | None, context: Context
) -> Chosen:
    """For a named term that needs no holding, in the solver's orbitals. Collective."""
    terms = plan.summary.terms
    term = next((term for term in terms if term.name == name), terms[0])
    with threadpool_limits(1):
        momentum = context.world.on_root(
            lambda: _momentum(term, bare, orbitals, bare.window.active)
        )
    return chosen._replace(state=chosen.state._replace(momentum=momentum))
