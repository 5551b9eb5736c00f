"""Natural, localised or CASSCF orbitals, and the state once more in them."""

from math import comb, prod
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.determinants import bits, natural
from stoch.determinants.angular.momentum import Momentum
from stoch.determinants.vector import Vector
from stoch.integrals import normal_order
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.localisation import localising
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.notes import Noted, Notes
from stoch.runtime.world import World
from stoch.solvers.state import State
from stoch.states.bare import Bare, Origin
from stoch.states.lowest import Chosen, find_lowest
from stoch.states.request import StateRequest
from stoch.states.screening.screen import Named
from stoch.states.terms.orbitals import cas_solver, correlated, symmetric
from stoch.states.terms.selection import find_term, select_term
from stoch.systems.orbitals.window import Window

LARGEST_EXACT_CAS = 1e6  # determinants
_CAS_DETERMINANTS = 20_000  # that are selected from a larger one


class Rotation(NamedTuple):
    """Among the orbitals that are not frozen."""

    matrix: np.ndarray
    order: np.ndarray  # a number for each new orbital, which is least for the most occupied
    start: Vector | None  # the state in the new orbitals, if it could be carried over
    origin: Origin = Origin()  # its energies


def _shells(reference: np.ndarray) -> np.ndarray:
    """A rotation within each of these keeps the reference determinant as it is."""
    return reference[0] + 2 * reference[1].astype(int)


def _localised(hamiltonian: Hamiltonian, order: np.ndarray) -> Rotation:
    matrix, shells = np.zeros((hamiltonian.n_orbitals,) * 2), _shells(hamiltonian.reference)
    for shell in np.unique(shells):
        block = np.flatnonzero(shells == shell)
        matrix[np.ix_(block, block)] = localising(hamiltonian.two_body.dense(block))
    return Rotation(matrix, order @ matrix**2, None)


def _natural(hamiltonian: Hamiltonian, state: State, states: int, keep_reference: bool) -> Rotation:
    vector, density = correlated(hamiltonian, state, states)
    labels = hamiltonian.irreps
    if keep_reference:
        labels = 4 * labels + _shells(hamiltonian.reference)
    matrix, occupations = natural.diagonalising(density, labels)
    if state.momentum:
        return Rotation(matrix, -occupations, None)
    start = natural.carried(vector, matrix)
    return Rotation(matrix, -occupations, start if np.sum(start.coefficients**2) > 0.8 else None)


def _casscf(
    hamiltonian: Hamiltonian, guess: Rotation, size: list[int], momentum: Momentum | None
) -> Noted[Rotation]:
    from stoch.integrals import casscf  # PySCF is slow to import

    if not hamiltonian.hermitian:
        raise InputError('system.orbitals = "casscf" needs Hermitian integrals; use "natural"')
    window = Window.of_size(hamiltonian.reference, guess.order, *size)
    spins = hamiltonian.reference[:, window.active].sum(axis=1).tolist()
    solver = None
    if prod(comb(len(window.active), count) for count in spins) > LARGEST_EXACT_CAS:
        from stoch.solvers.sci.settings import Settings
        from stoch.states.cas.solver import CASSolver

        solver = CASSolver(Settings(determinants=_CAS_DETERMINANTS))
    held = cas_solver(momentum, guess.matrix[:, window.active], solver) if momentum else solver
    found = casscf.optimise(hamiltonian, window, guess.matrix, held)
    matrix, active = found.rotation, window.active
    inner, occupations = natural.diagonalising(found.density, hamiltonian.irreps[active])
    matrix[:, active] = matrix[:, active] @ inner
    # The CASSCF's own active orbitals come between its core and the rest.
    order = guess.order + 4
    order[window.frozen] -= 8
    order[active] = -occupations
    if momentum:
        matrix = symmetric(matrix, order, momentum)
    warnings = [] if found.converged else ["the CASSCF behind the orbitals did not converge"]
    origin = Origin(casscf_energy=found.energy)
    if solver:
        warnings += solver.warnings
        origin = origin._replace(casscf_energy_error=solver.error)
    return Noted(Rotation(matrix, order, None, origin), warnings)


def _find_rotation(
    request: StateRequest, bare: Bare, state: State, pinned: bool
) -> Noted[Rotation]:
    """For rank 0."""
    with threadpool_limits(1):
        hamiltonian = normal_order.freeze(bare.hamiltonian, bare.window, World())
        if request.orbital_type == "localised":
            return Noted(_localised(hamiltonian, normal_order.orbital_energies(hamiltonian)))
        found = _natural(hamiltonian, state, request.options.states, pinned)
        if state.momentum:
            found = found._replace(matrix=symmetric(found.matrix, found.order, state.momentum))
        if request.cas:
            return _casscf(hamiltonian, found, request.cas, state.momentum)
        if request.orbital_type is None and request.jastrow is None:
            # The user did not ask for these orbitals, so correlation is still counted from theirs.
            energy = normal_order.reference_energy(hamiltonian, World())
            found = found._replace(origin=Origin(reference_energy=energy))
    return Noted(found)


def _found_again(
    request: StateRequest,
    bare: Bare,
    first: Chosen,
    start: Vector | None,
    pinned: bool,
    context: Context,
) -> Noted[tuple[Bare, Chosen]]:
    """The `first` state in the new orbitals, where it is `start` if that is known."""
    if first.state.momentum:
        return Noted((bare, find_term(request, bare, context)))
    if start is not None and not (request.active or first.state.open_shells):
        reference, active = first.reference.copy(), bare.window.active
        if not pinned:
            reference[:, active] = bits.decode(start.heaviest(1).determinants[0], len(active))
        return Noted((bare, Chosen(reference, first.state._replace(start=start))))
    named = Named.NOTHING if first.lowest and not request.active else bare.named
    may_localise = request.may_localise and not pinned
    found = find_lowest(request, bare._replace(named=named), context, may_localise)
    if not request.active:  # the Hamiltonian is the same, and the first search has spoken of it
        return Noted((bare, found._replace(warnings=(), close_call=None)))
    if request.orbital_type == "localised":
        return Noted((bare, found))
    return select_term(request, bare, found, context)  # the window may reorder the terms


def rotate_orbitals(
    request: StateRequest, bare: Bare, chosen: Chosen, pinned: bool, context: Context
) -> Noted[tuple[Bare, Chosen]]:
    """Move to the orbitals that are asked for, and cut the window in them. Collective.

    The reference determinant stays as it is if it is `pinned`.
    """
    # Many open shells are better served by their localised orbitals than by natural ones.
    unasked = request.orbital_type is None and chosen.state.open_shells
    if not request.rotates or chosen.localisation is not None or unasked:
        return Noted((bare, chosen))
    orbital_type, notes, world = request.orbital_type or "natural", Notes(), context.world
    if orbital_type == "localised" and not chosen.lowest:
        raise InputError(
            "localised orbitals have no symmetry, so they cannot hold a state that is not the lowest"
        )
    context.progress(None, f"{orbital_type} orbitals")
    old = bare.with_reference(chosen.reference)
    rotation = notes.take(world.on_root(lambda: _find_rotation(request, old, chosen.state, pinned)))
    context.say(f"Orbitals: {orbital_type}")
    new = old.rotated(old.window.embedded(rotation.matrix), world, orbital_type != "localised")
    new = new.with_energies(**rotation.origin.to_arrays())
    if request.active:
        new = new.narrowed(request.active, rotation.order)
    new, found = notes.take(_found_again(request, new, chosen, rotation.start, pinned, context))
    notes.take(found.doubts)
    return notes.around((new, found))
