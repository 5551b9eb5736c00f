"""From a Hamiltonian and what its solver asks for, to the state that it is to solve."""

from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.determinants import bits
from stoch.determinants.vector import Vector
from stoch.integrals import normal_order
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.runtime.method import StateOptions
from stoch.runtime.world import World
from stoch.solvers.state import State
from stoch.states.screening.candidates import Candidate
from stoch.states.screening.penalty import penalty_for
from stoch.states.screening.refinement import Effort
from stoch.states.screening.screen import Named, StateSearchResult, is_plain
from stoch.states.screening.search import MANY_OPEN_SHELLS, search
from stoch.states.screening.window import expanded, frontier
from stoch.systems.orbitals.window import Window

_LARGEST_CANDIDATE, _FOR_FINE_RESOLUTION = 15_000, 100_000  # determinants
_FINE = 1e-5  # Eh
_LONGEST_START = 20_000  # determinants


class Choice(NamedTuple):
    state: State
    screened: Window
    result: StateSearchResult | None = None  # there is none where the reference plainly leads
    rotation: np.ndarray | None = None  # [old, new], if the state is in localised orbitals
    irrep: int | None = None  # of such a state, where it has one

    def occupied(self, candidate: Candidate, count: int) -> tuple[np.ndarray, np.ndarray]:
        """[determinant, 2, M] for its heaviest determinants, and their coefficients."""
        determinants, coefficients = candidate.vector.heaviest(count)
        return expanded(determinants, self.screened), coefficients

    def leading(self, candidate: Candidate) -> np.ndarray:
        return self.occupied(candidate, 1)[0][0]


def _localise_from(hamiltonian: Hamiltonian, state_options: StateOptions) -> float:
    """The fewest open shells for which localised orbitals are worth their price."""
    if hamiltonian.three_body is not None:  # it cannot be rotated
        return np.inf
    if not hamiltonian.irreps.any():
        return 0
    if state_options.states > 1:  # they are those of one irrep
        return np.inf
    # The point group saves a selected CI little, and other solvers much.
    return 0 if state_options.natural_orbitals else MANY_OPEN_SHELLS


def choose_state(
    hamiltonian: Hamiltonian,
    window: Window,
    named: Named,
    state_options: StateOptions,
    may_localise: bool,
) -> Choice:
    """For one process."""
    screened = frontier(hamiltonian, window)
    with threadpool_limits(1):
        small = normal_order.freeze(hamiltonian, screened, World())
        small = normal_order.without_three_body(small, World())
        if is_plain(small):
            return Choice(State(None, penalty_for(small, None, state_options)), screened)
        largest = _FOR_FINE_RESOLUTION if state_options.resolution < _FINE else _LARGEST_CANDIDATE
        fewest = _localise_from(hamiltonian, state_options) if may_localise else np.inf
        found = search(
            small,
            named,
            Effort(state_options.resolution, largest, state_options.states > 1),
            fewest,
        )
        penalty = penalty_for(found.hamiltonian, found.result, state_options)
    rotation = None if found.rotation is None else screened.embedded(found.rotation)
    heavy = found.result.winner.vector.heaviest(_LONGEST_START)
    occupied = expanded(heavy.determinants, screened)[..., window.active]
    variational = hamiltonian.hermitian and hamiltonian.three_body is None
    state = State(
        Vector(bits.encode(occupied), heavy.coefficients),
        penalty,
        found.ceiling(penalty) if variational else np.inf,
        found.open_shells,
    )
    return Choice(state, screened, found.result, rotation, found.irrep)
