"""Real orbitals that each have one angular momentum, and the same shape as their partners.

The natural and CASSCF orbitals of a term that is held stay so. All is for one process.
"""

from typing import Any

import numpy as np

from stoch.determinants import natural, spin
from stoch.determinants.angular.momentum import Momentum
from stoch.determinants.vector import Vector
from stoch.integrals.angular.averaging import averaged
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.runtime.errors import InputError
from stoch.runtime.world import World
from stoch.solvers.problem import Problem
from stoch.solvers.state import State
from stoch.states import correlation

_APART = 100.0  # more than the range of the weights


def symmetrising(generators: np.ndarray, irreps: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The rotation to the nearest such orbitals, each of which takes the place of its like.

    They diagonalise the mean, over all rotations, of an operator that tells the old ones apart by
    their `order`. So it leaves alone those that are already symmetric.
    """
    weights = np.sqrt(1.0 + np.argsort(np.argsort(order, kind="stable")))
    squares = -generators @ generators
    labelling = _APART * (squares[0] + np.pi * squares[1:].sum(axis=0))
    return natural.diagonalising(averaged(np.diag(weights), generators) + labelling, irreps)[0]


def correlated(hamiltonian: Hamiltonian, state: State, states: int) -> tuple[Vector, np.ndarray]:
    """As `correlation.correlated`, with the state held. A term's density is the mean of its components'."""
    momentum = state.momentum
    held = momentum.held(hamiltonian, World()) if momentum else hamiltonian
    problem = Problem.of(spin.penalised(held, state.penalty), state)
    vector, density = correlation.correlated(problem, states)
    if momentum:
        density = averaged(momentum.real_density(density, 1), momentum.generators)
    return vector, density


def symmetric(matrix: np.ndarray, order: np.ndarray, momentum: Momentum) -> np.ndarray:
    """The rotation with its partners made exactly alike, where rounding has mixed a level."""
    generators = matrix.T @ momentum.generators @ matrix
    return np.asarray(matrix @ symmetrising(generators, momentum.irreps, order))


def cas_solver(momentum: Momentum, active: np.ndarray, selected: Any = None) -> Any:
    """For a CASSCF in the orbitals that are the columns of `active`. Exact, unless one is given."""
    from stoch.integrals.angular import exact_solver  # PySCF is slow to import

    generators = active.T @ momentum.generators @ active
    if np.linalg.norm(momentum.generators @ active - active @ generators, 2, (1, 2)).max() > 0.5:
        raise InputError(f"the CASSCF of {momentum.name} cannot cut a degenerate level")
    irreps = momentum.irreps[np.argmax(np.abs(active), axis=0)]
    if selected:
        selected._term = momentum.name
    solver = selected or exact_solver.TermSolver(generators, momentum.value, irreps, momentum.irrep)
    return exact_solver.with_mean_densities(solver, generators)
