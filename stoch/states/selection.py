"""The state to solve for, with the orbitals and the window in which it is solved."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stoch.integrals.normal_order import orbital_energies, reference_energy
from stoch.runtime.context import Context
from stoch.runtime.notes import Noted, Notes, under
from stoch.runtime.text import counted
from stoch.runtime.world import World
from stoch.solvers.state import State
from stoch.states.bare import Bare, Origin
from stoch.states.lowest import Chosen, find_lowest
from stoch.states.naming import announce
from stoch.states.request import StateRequest
from stoch.states.rotation import rotate_orbitals
from stoch.states.screening.search import MANY_OPEN_SHELLS
from stoch.states.terms.selection import select_term, term_name, with_momentum_to_check
from stoch.states.trial import find_trial_state
from stoch.systems.orbitals.trial_state import TrialState

_SAME_LEVEL = 1e-6  # Eh


class Selection(NamedTuple):
    bare: Bare | None = None
    state: State | None = None
    trial_state: TrialState | None = None  # the Jastrow factor's, unless that is the determinant

    @property
    def origin(self) -> Origin:
        return self.bare.origin if self.bare else Origin()


def select_state(
    request: StateRequest, bare: Bare, check_memory: Callable[[], None], context: Context
) -> Noted[Selection]:
    """Collective. `check_memory` is called before the point group is given up."""
    notes = Notes()
    bare = notes.take(_cut_window(request, bare))
    chosen = find_lowest(request, bare, context, request.may_localise_at_once)
    bare, chosen = notes.take(select_term(request, bare, chosen, context))
    trial = notes.take(find_trial_state(request, bare, chosen, context))
    if not request.is_solved:
        return notes.around(Selection(bare, trial_state=trial))
    chosen = _localised_for_jastrow(request, bare, chosen, trial, context)
    notes.take(chosen.doubts)
    # A Jastrow factor that is fitted to the reference determinant is normal-ordered about it too.
    pinned = request.jastrow is not None and trial is None
    bare, chosen = notes.take(rotate_orbitals(request, bare, chosen, pinned, context))
    term = term_name(request, bare, chosen, context)
    bare = _localise(request, bare, chosen, check_memory, context).with_reference(chosen.reference)
    chosen = with_momentum_to_check(request, bare, chosen, term, context)
    notes.details |= under("state", announce(request, bare, chosen, term, context))
    notes.details |= under("rotation", bare.origin.to_arrays())
    return notes.around(Selection(bare, chosen.state, trial))


def _cut_window(request: StateRequest, bare: Bare) -> Noted[Bare]:
    """To `system.active`, unless that is a window of orbitals that are still to be made."""
    if request.rotates or not request.active:
        return Noted(bare)
    energies, active = orbital_energies(bare.hamiltonian), bare.window.active
    narrow = bare.narrowed(request.active, active if bare.orbitals else energies[active])
    inside, outside = energies[narrow.window.active], np.delete(energies, narrow.window.active)
    warning = (
        "system.active cuts a degenerate level, so the energy depends on how its orbitals happen "
        "to be mixed"
    )
    cuts = (np.abs(inside[:, None] - outside) < _SAME_LEVEL).any()
    return Noted(narrow, [warning] if cuts else [])


def _localised_for_jastrow(
    request: StateRequest, bare: Bare, chosen: Chosen, trial: TrialState | None, context: Context
) -> Chosen:
    """The trial state needed the given orbitals. Now many open shells may have localised ones."""
    fewest = MANY_OPEN_SHELLS if bare.hamiltonian.irreps.any() else 1  # symmetry aids a quadrature
    wanted = trial and chosen.state.momentum is None and chosen.state.open_shells >= fewest
    if wanted and request.may_localise and not request.cuts_rotated_orbitals:
        return find_lowest(request, bare, context, may_localise=True)
    return chosen


def _localise(
    request: StateRequest,
    bare: Bare,
    chosen: Chosen,
    check_memory: Callable[[], None],
    context: Context,
) -> Bare:
    """Move to the localised orbitals in which the state was found, if it was."""
    if chosen.localisation is None:
        return bare
    if bare.hamiltonian.irreps.any():
        check_memory()
    context.say(f"Orbitals: localised, for {counted(chosen.state.open_shells, 'open shell')}")
    if request.orbital_type is None and request.jastrow is None:
        energy = context.world.on_root(lambda: reference_energy(bare.hamiltonian, World()))
        bare = bare.with_energies(reference_energy=energy)
    return bare.rotated(chosen.localisation, context.world, symmetric=False)
