"""The spin penalty that a solver needs, to find only states of the spin that was asked for."""

from dataclasses import replace

import numpy as np

from stoch.determinants import bits
from stoch.determinants.molecular import tables
from stoch.determinants.vector import Vector
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.runtime.method import StateOptions
from stoch.runtime.world import World
from stoch.solvers import excited
from stoch.states.screening.screen import StateSearchResult


def penalty_for(
    hamiltonian: Hamiltonian, result: StateSearchResult | None, state_options: StateOptions
) -> float:
    """For one process. There is no result where the reference plainly leads the lowest state."""
    if not state_options.holds_spin:
        return 0.0
    alpha, beta = hamiltonian.reference.sum(axis=1)
    paired = bool(state_options.spin_flip and alpha == beta)
    lifts = result.penalties if result else {}
    needed = [lift for twice_spin, lift in lifts.items() if not paired or twice_spin % 4 == 0]
    if state_options.states > 1:
        start = Vector(bits.encode(hamiltonian.reference)[None], np.ones(1))
        operator = replace(tables.build(hamiltonian, World()), paired=paired)
        start = result.winner.vector if result else start
        needed.append(excited.spin_penalty(operator, start, state_options.states))
    return max(needed, default=0.0)
