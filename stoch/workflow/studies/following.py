"""What a scan carries from point to point: the first one's state, and the last one's SCF."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from stoch.runtime.method import Needs
from stoch.runtime.notes import within
from stoch.runtime.result import Result
from stoch.systems.molecules.axis import frame_of
from stoch.workflow import planning
from stoch.workflow.studies.parts import Part


def _same_frame(one: Any, other: Any) -> bool:
    """Whether an irrep's name means the same in two molecules."""
    return bool(
        one.symmetry
        and other.symmetry
        and (one.groupname, one.elements, one.nelec)
        == (other.groupname, other.elements, other.nelec)
        and (np.abs(np.sum(one._symm_axes * other._symm_axes, axis=1)) > 0.8).all()
    )


def irrep_in(result: Result, by_term: bool = True) -> str | None:
    """That of the state which was solved, if the job chose one by symmetry."""
    # Several states are those of an abelian irrep, whatever the term of the lowest.
    by_term = by_term and "energies" not in result.results
    return (by_term and result.details.get("state/term")) or result.details.get("state/irrep")


def follows(part: Part, first: Part) -> bool:
    """Whether a point keeps the first one's state, and so must wait for it."""
    mols, system = (first.plan.summary.mol, part.plan.summary.mol), part.job.system
    return (
        part.plan.method.needs >= Needs.STATE
        and None not in mols
        and part.plan.mean_field is None
        and _same_frame(*mols)
        and not (system == first.job.system or system.irrep or system.occupations)
    )


def held(part: Part, first: Part, result: Result, ranks: int) -> Part:
    """A part that `follows`, held to the irrep or term of the first point's result."""
    same_axis = frame_of(first.plan.summary.mol) == frame_of(part.plan.summary.mol)
    if not (irrep := irrep_in(result, same_axis)):
        return part
    job = replace(part.job, system=part.job.system.model_copy(update={"irrep": irrep}))
    plan = planning.plan(job, None, ranks)
    plan = replace(plan, summary=replace(plan.summary, follows=True))
    suffix = "-" + irrep.replace('"', "pp").replace("'", "p")
    return part._replace(job=job, plan=plan, suffix=suffix)


def continues(part: Part, previous: Part) -> bool:
    """Whether two points differ in geometry alone, so that one's SCF can start from the other's."""
    mol, moved = previous.plan.summary.mol, part.plan.summary.mol
    return (
        mol is not None
        and moved is not None
        and part.plan.mean_field is None
        and (mol.elements, mol.nelec, mol.ao_labels())
        == (moved.elements, moved.nelec, moved.ao_labels())
        and not np.array_equal(mol.atom_coords(), moved.atom_coords())
    )


def starting_from(part: Part, details: Mapping[str, Any]) -> Part:
    """The part, with the SCF density in the previous point's details as a start for its own."""
    if not (orbitals := within("orbitals", details)):
        return part
    filled = [orbitals["coefficients"][:, orbitals["occupations"] > n] for n in (0, 1)]
    density = np.array([own @ own.T for own in filled])
    return part._replace(plan=replace(part.plan, nearby_density=density))
