"""The state, and the orbitals and the window in which it is solved. Each depends on the other."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stoch.determinants import bits
from stoch.integrals import normal_order
from stoch.integrals.normal_order import Window, reference_energy
from stoch.integrals.rotation import rotated
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.notes import Noted, Notes
from stoch.runtime.text import counted
from stoch.runtime.world import World
from stoch.solvers import cost
from stoch.solvers.state import State
from stoch.states.screening.screen import Named
from stoch.states.screening.search import MANY_OPEN_SHELLS
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.orbitals.trial_state import TrialState
from stoch.workflow import allocation
from stoch.workflow.planning import Plan
from stoch.workflow.stages import term
from stoch.workflow.stages.integrals import Bare
from stoch.workflow.stages.reference import Screened, find_reference
from stoch.workflow.stages.rotation import Rotation, find_rotation
from stoch.workflow.stages.state import Chosen, announce, find_state

_WORTH_ROTATING = 1e5  # determinants
_SAME_LEVEL = 1e-6  # Eh


class Settled(NamedTuple):
    bare: Bare
    orbitals: Orbitals | None  # those of its integrals
    state: State
    trial_state: TrialState | None  # the Jastrow factor's, unless that is the determinant


def _narrowed(plan: Plan, bare: Bare, order: np.ndarray) -> Bare:
    """To `system.active`. `order` ranks the orbitals that are not frozen."""
    if not plan.system.active:
        return bare
    frozen, active = bare.window
    inner = Window.of_size(bare.hamiltonian.reference[:, active], order, *plan.system.active)
    return bare._replace(
        window=Window(np.union1d(frozen, active[inner.frozen]), active[inner.active])
    )


def _in_given_orbitals(plan: Plan, bare: Bare, orbitals: Orbitals | None) -> Noted[Bare]:
    if not plan.system.active:
        return Noted(bare)
    energies, active = normal_order.orbital_energies(bare.hamiltonian), bare.window.active
    narrow = _narrowed(plan, bare, active if orbitals else energies[active])
    inside, outside = energies[narrow.window.active], np.delete(energies, narrow.window.active)
    if (np.abs(inside[:, None] - outside) < _SAME_LEVEL).any():
        return Noted(
            narrow,
            [
                "system.active cuts a degenerate level, so the energy depends on how its orbitals happen to be mixed"
            ],
        )
    return Noted(narrow)


def _turned(
    bare: Bare, orbitals: Orbitals | None, matrix: np.ndarray, symmetric: bool, context: Context
) -> tuple[Bare, Orbitals | None]:
    irreps = bare.hamiltonian.irreps if symmetric else np.zeros_like(bare.hamiltonian.irreps)
    bare = bare._replace(hamiltonian=rotated(bare.hamiltonian, matrix, irreps, context.world))
    if orbitals:
        coefficients, size = orbitals.coefficients.copy(), len(matrix)  # any others are unused
        coefficients[:, :size] = np.einsum("mp,pq->mq", coefficients[:, :size], matrix)
        irreps = orbitals.irreps if symmetric else np.zeros_like(orbitals.irreps)
        operations = orbitals.operations if symmetric else orbitals.operations[:1]
        orbitals = replace(
            orbitals, coefficients=coefficients, irreps=irreps, operations=operations
        )
    return bare, orbitals


def _note_rotation(matrix: np.ndarray, notes: Notes) -> None:
    earlier = notes.details.get("rotation/matrix", np.eye(len(matrix)))
    notes.details["rotation/matrix"] = np.einsum("pq,qr->pr", earlier, matrix)


def _with_term(
    plan: Plan, bare: Bare, orbitals: Orbitals | None, lowest: Noted[Chosen], notes: Notes,
    context: Context,
) -> tuple[Bare, Orbitals | None, Noted[Chosen]]:  # fmt: skip
    """The `lowest` state of the abelian irrep; or the named term, if another is below it or near."""
    if not (orbitals and plan.summary.terms) or term.stands(
        plan, bare, orbitals, lowest.value, context
    ):
        return bare, orbitals, lowest
    seen = term.term_name(plan, bare, orbitals, lowest.value, context)
    matrix = notes.take(term.symmetrising_rotation(plan, bare, orbitals, context))
    _note_rotation(matrix, notes)
    bare, orbitals = _turned(bare, orbitals, matrix, True, context)
    assert orbitals
    found = term.find_term(plan, bare, orbitals, context)
    return bare, orbitals, term.compared(plan, found, lowest, seen)


def _may_localise(plan: Plan) -> bool:
    """Whether the job leaves the choice of orbitals to the run."""
    free = plan.system.occupations is None or plan.summary.rotated
    return plan.state_options.holds_spin and free and plan.system.orbitals in (None, "localised")


def _localised(
    plan: Plan,
    bare: Bare,
    orbitals: Orbitals | None,
    chosen: Chosen,
    notes: Notes,
    context: Context,
) -> tuple[Bare, Orbitals | None]:
    """Move to the orbitals in which the screen found the state."""
    assert chosen.rotation is not None
    if bare.hamiltonian.irreps.any():
        allocation.check_fit(plan.without_symmetry(context.world.size), context.world)
    context.say(f"Orbitals: localised, for {counted(chosen.state.open_shells, 'open shell')}")
    if plan.system.orbitals is None and plan.summary.jastrow is None:
        energy = context.world.on_root(lambda: reference_energy(bare.hamiltonian, World()))
        notes.details["rotation/reference_energy"] = energy
    _note_rotation(chosen.rotation, notes)
    return _turned(bare, orbitals, chosen.rotation, False, context)


def _found_again(
    plan: Plan, bare: Bare, first: Chosen, rotation: Rotation, pinned: bool, context: Context
) -> Noted[Chosen]:
    """The same state in the new orbitals, with the same reference determinant if that is `pinned`."""
    if rotation.start is not None and not (plan.system.active or first.state.open_shells):
        reference, active = first.reference.copy(), bare.window.active
        if not pinned:
            reference[:, active] = bits.decode(
                rotation.start.heaviest(1).determinants[0], len(active)
            )
        return Noted(Chosen(reference, first.state._replace(start=rotation.start)))
    named = Named.NOTHING if first.lowest and not plan.system.active else bare.named
    found = find_state(
        plan, bare._replace(named=named), context, _may_localise(plan) and not pinned
    )
    # The first screen has already spoken of this Hamiltonian, unless the window has made another.
    return found if plan.system.active else Noted(found.value)


def settle(plan: Plan, bare: Bare, orbitals: Orbitals | None, context: Context) -> Noted[Settled]:
    notes, choice = Notes(), plan.system.orbitals
    rotating = plan.summary.rotated and (
        choice or cost.determinants(plan.summary) > _WORTH_ROTATING
    )
    if not rotating:
        bare = notes.take(_in_given_orbitals(plan, bare, orbitals))
    # A window that is still to be cut, and a Jastrow factor's reference, need the given orbitals.
    free = _may_localise(plan) and not (rotating and plan.system.active)
    found = find_state(plan, bare, context, free and not plan.summary.jastrow)
    bare, orbitals, found = _with_term(plan, bare, orbitals, found, notes, context)
    free &= found.value.state.momentum is None
    first, trial_state = bare.with_reference(found.value.reference), None
    if orbitals and plan.summary.jastrow:
        trial_state = notes.take(
            find_reference(plan, Screened(first, orbitals, found.value.state), context)
        )
        # The factor's quadrature gains much from a point group.
        fewest = MANY_OPEN_SHELLS if bare.hamiltonian.irreps.any() else 1
        if free and trial_state and found.value.state.open_shells >= fewest:
            found = find_state(plan, bare, context, True)
    chosen = notes.take(found)
    # A Jastrow factor that is fitted to the determinant is normal-ordered about it too.
    pinned = plan.summary.jastrow is not None and trial_state is None
    if rotating and chosen.rotation is None and (choice or not chosen.state.open_shells):
        if choice == "localised" and not chosen.lowest:
            raise InputError(
                "localised orbitals have no symmetry, so they cannot hold a state that is not the lowest"
            )
        context.progress(None, f"{choice or 'natural'} orbitals")
        rotation = notes.take(
            context.world.on_root(lambda: find_rotation(plan, first, chosen.state, pinned))
        )
        context.say(f"Orbitals: {choice or 'natural'}")
        matrix = np.eye(bare.hamiltonian.n_orbitals)
        matrix[np.ix_(bare.window.active, bare.window.active)] = rotation.matrix
        _note_rotation(matrix, notes)
        bare, orbitals = _turned(first, orbitals, matrix, choice != "localised", context)
        bare = _narrowed(plan, bare, rotation.order)
        if orbitals and chosen.state.momentum:
            found = term.find_term(plan, bare, orbitals, context)
        else:
            found = _found_again(plan, bare, chosen, rotation, pinned, context)
            if plan.system.active and choice != "localised":  # the window may reorder the terms
                bare, orbitals, found = _with_term(plan, bare, orbitals, found, notes, context)
        chosen = notes.take(found)
    name = term.term_name(plan, bare, orbitals, chosen, context)
    if chosen.rotation is not None:
        bare, orbitals = _localised(plan, bare, orbitals, chosen, notes, context)
    bare = bare.with_reference(chosen.reference)
    if orbitals and plan.summary.terms and chosen.state.momentum is None:
        chosen = term.with_momentum_to_check(plan, bare, orbitals, chosen, name, context)
    notes.details |= announce(plan, bare, chosen, name, context)
    return notes.around(Settled(bare, orbitals, chosen.state, trial_state))
