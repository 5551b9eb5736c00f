"""The state of a job, as far as its method needs one, and the orbitals of its density matrices."""

import numpy as np

from stoch.runtime.context import Context
from stoch.runtime.method import Needs
from stoch.runtime.notes import Noted, Notes, under
from stoch.states.bare import Bare
from stoch.states.selection import Selection, select_state
from stoch.systems.orbitals.active_space import ActiveSpace
from stoch.systems.orbitals.molecular import Orbitals
from stoch.workflow import allocation, jastrow_keys
from stoch.workflow.planning import Plan


def find_state(plan: Plan, bare: Bare | None, context: Context) -> Noted[Selection]:
    """Collective. Integrals that were made for the search alone are given back."""
    world, notes = context.world, Notes()
    if bare is None or not plan.searches:
        return Noted(Selection(bare), jastrow_keys.unchecked_trial_state(plan.jastrow, plan.method))

    def check_memory() -> None:
        allocation.check_fit(plan.without_symmetry(world.size), world)

    selection = notes.take(select_state(plan.state_request, bare, check_memory, context))
    if plan.method.needs < Needs.INTEGRALS:
        world.release(bare.hamiltonian.two_body.values)
        selection = selection._replace(bare=None)
    return notes.around(selection)


def find_active_space(
    plan: Plan, given: Orbitals | None, bare: Bare | None
) -> Noted[ActiveSpace | None]:
    """The orbitals in which density matrices are reported: the user's own, where they can be."""
    if bare is None or not plan.state_options.densities:
        return Noted(None)
    if given and bare.orbitals:
        source = getattr(plan.mean_field, "mo_coeff", given.coefficients)
        mol, solved = given.mol, bare.orbitals.coefficients
        # A model has no basis functions to integrate.
        overlap = (
            mol.intor_symmetric("int1e_ovlp") if mol.natm else np.linalg.pinv(solved @ solved.T)
        )
    else:
        source = overlap = np.eye(plan.summary.n_orbitals)
        solved = source if bare.origin.matrix is None else bare.origin.matrix
    frozen, active = solved[:, bare.window.frozen], solved[:, bare.window.active]
    if plan.state_request.orbital_type not in (None, "scf"):
        source = active
    space = ActiveSpace.like(np.asarray(source), overlap, frozen, active)
    return Noted(space, details=under("active_space", space._asdict()))
