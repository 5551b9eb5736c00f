"""The single jobs of a study, planned before any is run, and the folder that keeps their results."""

import hashlib
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stoch.runtime import claims, seals
from stoch.runtime.errors import InputError, MethodError
from stoch.runtime.notes import within
from stoch.runtime.result import Result, load
from stoch.systems.molecules.axis import frame_of
from stoch.workflow import planning
from stoch.workflow.job import Job
from stoch.workflow.planning import Plan
from stoch.workflow.studies.settings import label

_OF_A_LAUNCH = ("walltime", "checkpoint_interval")
_OUT_OF_MEMORY = "the memory is full"  # in the warning of a run that ended short of its goal


class Part(NamedTuple):
    title: str
    name: str  # of its file; it follows from the job, so a scan may gain points or be reordered
    job: Job
    plan: Plan
    atoms: tuple[tuple[str, int, str], ...] = ()  # label, copies, and the name of the atom's part


@contextmanager
def blaming(title: str) -> Iterator[None]:
    """Say in any error which part it came from."""
    try:
        yield
    except (InputError, MethodError) as error:
        raise type(error)(f"{title}: {error}") from None


def _digest(facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode()).hexdigest()[:10]


def _stated(job: Job) -> dict[str, Any]:
    """Its identity without the keys at their defaults, to which a later release may add."""
    defaults = {
        f"{name}.{key}"
        for name, table in job.tables.items()
        for key, field in type(table).model_fields.items()
        if getattr(table, key) == field.default
    }
    return {key: value for key, value in job.identity().items() if key not in defaults}


def family(job: Job) -> str:
    """The start of the name of each point, which stands for all that the points share."""
    assert job.study
    shared = _stated(job) | {"system.atom": job.study.geometry}
    return "point-" + _digest({key: v for key, v in shared.items() if key not in job.study.scan})


def plan_parts(job: Job, mean_field: Any, ranks: int) -> tuple[list[Part], list[Part]]:
    """The points, and the free atoms that they need."""
    assert job.study
    scan, points, atoms, stem = job.study.scan, [], {}, family(job)
    for index, own in enumerate(job.study.points):
        title = label(scan, index) or "the molecule"
        with blaming(title):
            plan = planning.plan(own, mean_field, ranks)
        needed = []
        if job.study.atomisation:
            from stoch.workflow.studies.atoms import (  # PySCF is slow to import
                OF_THE_MOLECULE,
                atoms_of,
            )

            shared = {
                f"{job.method}.{key}" for key, _ in job.settings if key not in OF_THE_MOLECULE
            }
            lengths = {key: values[index] for key, values in scan.items() if key in shared}
            for atom in atoms_of(own, plan):
                name = f"atom-{atom.label}-{_digest([_stated(atom.job), lengths])}"
                needed.append((atom.label, atom.copies, name))
                if name not in atoms:
                    with blaming(free := f"the free {atom.label} atom"):
                        atoms[name] = Part(
                            free, name, atom.job, planning.plan(atom.job, None, ranks)
                        )
        name = f"{stem}-{_digest([title, _stated(own)])}"
        points.append(Part(title, name, own, plan, tuple(needed)))
    return points, list(atoms.values())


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
    if by_term and "state/term" in result.details and "energies" not in result.results:
        return str(result.details["state/term"])
    _, _, irrep = str(result.details.get("state/name", "")).rpartition(" ")
    return irrep if irrep[:1] in ("A", "B") else None


def following(part: Part, first: Part, result: Result, ranks: int) -> Part:
    """The part, held to the irrep or term of the first point's state unless the job names its own."""
    mols, system = (first.plan.summary.mol, part.plan.summary.mol), part.job.system
    if None in mols or part.plan.mean_field is not None or not _same_frame(*mols):
        return part
    if system == first.job.system or system.irrep or system.occupations:
        return part
    if not (irrep := irrep_in(result, frame_of(mols[0]) == frame_of(mols[1]))):
        return part
    job = replace(part.job, system=system.model_copy(update={"irrep": irrep}))
    name = part.name + "-" + irrep.replace('"', "pp").replace("'", "p")
    plan = planning.plan(job, None, ranks)
    plan = replace(plan, summary=replace(plan.summary, follows=True))
    return part._replace(name=name, job=job, plan=plan)


def _differ_in_geometry_alone(one: Part, other: Part) -> bool:
    mol, moved = one.plan.summary.mol, other.plan.summary.mol
    return (
        None not in (mol, moved)
        and (mol.elements, mol.nelec, mol.ao_labels())
        == (moved.elements, moved.nelec, moved.ao_labels())
        and not np.array_equal(mol.atom_coords(), moved.atom_coords())
    )


def starting_from(part: Part, previous: Part, result: Result | None) -> Part:
    """The part, with the previous point's SCF density as a start for its own."""
    if result is None or part.plan.mean_field is not None:
        return part
    orbitals = within("orbitals", result.details)
    if not orbitals or not _differ_in_geometry_alone(previous, part):
        return part
    filled = [orbitals["coefficients"][:, orbitals["occupations"] > n] for n in (0, 1)]
    density = np.array([own @ own.T for own in filled])
    return part._replace(plan=replace(part.plan, nearby_density=density))


def ran_out_of_memory(result: Result) -> bool:
    return result.complete and any(_OUT_OF_MEMORY in warning for warning in result.warnings)


def is_current(result: Result, job: Job) -> bool:
    """Whether a stored result is all that the job now asks for."""
    then, now = result.job[job.method], json.loads(json.dumps(job.filled_in()))[job.method]
    writes = job.settings.writes
    files = {
        key: value for key, value in job.settings if isinstance(value, Path) and value in writes
    }
    keys = job.settings.may_change.difference(_OF_A_LAUNCH, files)
    return (
        result.complete
        and not ran_out_of_memory(result)
        and all(then.get(key) == now[key] for key in keys)
        and all(
            p.is_file() and p.name == Path(then.get(key) or "").name for key, p in files.items()
        )
    )


class Folder:
    """A result and perhaps a checkpoint for each part. For rank 0."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def file(self, part: Part) -> Path:
        return self.path / f"{part.name}.h5"

    def contents(self) -> list[Path]:
        patterns = (f"{kind}-*.{end}" for kind in ("point", "atom") for end in ("h5", "checkpoint"))
        return sorted(path for pattern in patterns for path in self.path.glob(pattern))

    def result(self, part: Part) -> Result | None:
        if not (path := self.file(part)).exists():
            return None
        try:
            seals.checked(path)
            return load(path)
        except InputError as error:
            raise InputError(f"{error}; remove it to solve {part.title} again") from None

    def check_family(self, job: Job) -> None:
        stem = family(job)
        for path in self.contents():
            if path.match("point-*") and not path.name.startswith(stem):
                raise InputError(
                    f"cannot resume from {self.path}: its points are of another job; only the "
                    "lists of [scan] and the length of a run may change"
                )

    def make(self, empty: bool) -> None:
        try:
            self.path.mkdir(exist_ok=True)
            for path in self.contents() if empty else []:
                claims.confirm()
                if path.is_dir():
                    shutil.rmtree(path)
                else:
                    path.unlink()
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from None
