"""The rotation to natural, localised or CASSCF orbitals. All of it is for rank 0."""

from math import comb, prod
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.determinants import natural
from stoch.determinants.angular.momentum import Momentum
from stoch.determinants.vector import Vector
from stoch.integrals import normal_order
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.localisation import localising
from stoch.integrals.normal_order import Window
from stoch.runtime.errors import InputError
from stoch.runtime.notes import Noted
from stoch.runtime.world import World
from stoch.solvers.state import State
from stoch.workflow.planning import Plan
from stoch.workflow.stages.integrals import Bare
from stoch.workflow.stages.term_orbitals import cas_solver, correlated, symmetric
from stoch.workflow.state_keys import cas_size

LARGEST_EXACT_CAS = 1e6  # determinants
_CAS_DETERMINANTS = 20_000  # that are selected from a larger one


class Rotation(NamedTuple):
    """Among the orbitals that are not frozen."""

    matrix: np.ndarray
    order: np.ndarray  # a number for each new orbital, which is least for the most occupied
    start: Vector | None  # the state in the new orbitals, if it could be carried over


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
        from stoch.interfaces.fci_solver import on_one_rank

        solver = on_one_rank(walkers=_CAS_DETERMINANTS)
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
    details: dict[str, Any] = {"rotation/casscf_energy": found.energy}
    if solver:
        warnings += solver.warnings
        details["rotation/casscf_energy_error"] = solver.error
    return Noted(Rotation(matrix, order, None), warnings, details)


def find_rotation(plan: Plan, bare: Bare, state: State, keep_reference: bool) -> Noted[Rotation]:
    choice = plan.system.orbitals
    with threadpool_limits(1):
        hamiltonian = normal_order.freeze(bare.hamiltonian, bare.window, World())
        if choice == "localised":
            return Noted(_localised(hamiltonian, normal_order.orbital_energies(hamiltonian)))
        found = _natural(hamiltonian, state, plan.state_options.states, keep_reference)
        if state.momentum:
            found = found._replace(matrix=symmetric(found.matrix, found.order, state.momentum))
        if choice == "casscf":
            return _casscf(hamiltonian, found, cas_size(plan.system, plan.summary), state.momentum)
        if choice is None and plan.summary.jastrow is None:
            # The user did not ask for these orbitals, so correlation is still counted from theirs.
            energy = normal_order.reference_energy(hamiltonian, World())
            return Noted(found, details={"rotation/reference_energy": energy})
    return Noted(found)
