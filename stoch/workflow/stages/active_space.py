"""The orbitals in which a job's density matrices are reported: the user's own, where they can be."""

import numpy as np

from stoch.integrals.normal_order import Window
from stoch.runtime.notes import Noted, Notes, under
from stoch.systems.orbitals.active_space import ActiveSpace
from stoch.systems.orbitals.molecular import Orbitals
from stoch.workflow.planning import Plan


def find_active_space(
    plan: Plan, window: Window, given: Orbitals | None, solved_in: Orbitals | None, notes: Notes
) -> Noted[ActiveSpace]:
    """`notes` are those of the earlier stages."""
    if given and solved_in and given.mol.natm:
        source = given.coefficients if plan.mean_field is None else plan.mean_field.mo_coeff
        overlap, solved = given.mol.intor_symmetric("int1e_ovlp"), solved_in.coefficients
    elif given and solved_in:  # a model, with no basis functions to integrate
        source, solved = plan.mean_field.mo_coeff, solved_in.coefficients
        overlap = np.linalg.pinv(solved @ solved.T)
    else:
        source = overlap = np.eye(plan.summary.n_orbitals)
        solved = notes.details.get("rotation/matrix", source)
    frozen, active = solved[:, window.frozen], solved[:, window.active]
    if plan.system.orbitals not in (None, "scf"):
        source = active
    space = ActiveSpace.like(np.asarray(source), overlap, frozen, active)
    return Noted(space, details=under("active_space", space._asdict()))
