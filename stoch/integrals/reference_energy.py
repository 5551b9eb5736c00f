"""The transcorrelated energy of a reference state, from its own orbitals alone."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.integrals import density_order, normal_order
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.quadrature.transcorrelate import Layout, fold_in
from stoch.integrals.two_body import TwoBody
from stoch.jastrow.factor import Jastrow
from stoch.runtime.context import Context
from stoch.runtime.world import World
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.orbitals.trial_state import TrialState


class Coulomb(NamedTuple):
    """The bare integrals over a reference state's orbitals."""

    one_body: np.ndarray
    two_body: np.ndarray


def orbitals_of(state: TrialState, like: Orbitals) -> Orbitals:
    """In the molecule and the symmetry of `like`."""
    filled = np.arange(len(state.irreps)) < state.closed + state.electrons[:, None]
    return replace(
        like, coefficients=state.coefficients, irreps=state.irreps, occupations=filled.sum(axis=0)
    )


def _expectation(hamiltonian: Hamiltonian, state: TrialState) -> float:
    """L is normal-ordered about the state's density, which for a determinant is exact."""
    world = World()
    with threadpool_limits(1):
        two_body = density_order.without_three_body(hamiltonian, state.density(), world)
        closed = np.arange(hamiltonian.n_orbitals) < state.closed
        folded = normal_order.about(two_body, closed.astype(float), world)
        one, two = state.active_densities()
        active = np.flatnonzero(~closed)
        inner = np.vdot(folded.one_body[np.ix_(active, active)], one)
        inner += np.vdot(folded.two_body.dense(active), two) / 2
    return float(folded.constant + inner)


def transcorrelated_energy(
    state: TrialState,
    like: Orbitals,
    bare: Coulomb,
    jastrow: Jastrow,
    layout: Layout,
    context: Context,
) -> float:
    """Collective. <state| exp(-tau) H exp(tau) |state>."""
    world, orbitals = context.world, orbitals_of(state, like)
    coulomb = TwoBody.of(bare.two_body, state.irreps)
    two_body, factors, _ = fold_in(coulomb, orbitals, jastrow, layout, context)
    filled = orbitals.occupations > np.arange(2)[:, None]
    hamiltonian = Hamiltonian(
        like.mol.energy_nuc(), bare.one_body, two_body, factors, state.irreps, filled, False
    )
    energy = world.on_root(lambda: _expectation(hamiltonian, state))
    world.release(two_body.values, factors.fields)
    return energy
