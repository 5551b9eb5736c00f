"""The single jobs of a study, each named and planned before any is run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from stoch.runtime.errors import InputError, MethodError
from stoch.workflow import planning
from stoch.workflow.job import Job
from stoch.workflow.planning import Plan
from stoch.workflow.studies.names import digest, family, stated
from stoch.workflow.studies.settings import label, names_a_file
from stoch.workflow.studies.sums import NamedJob, Sum


class Part(NamedTuple):
    title: str
    name: str
    job: Job
    plan: Plan
    sums: Sequence[Sum] = ()  # that a point reports
    suffix: str = ""  # of its file's name, if it is held to the first point's state

    @property
    def size(self) -> str:
        """Equal for parts that should cost about the same."""
        job, summary = self.job, self.plan.summary
        free = ("seed", "walltime")
        keys = [
            v for k, v in job.settings if k not in free and not names_a_file(f"{job.method}.{k}")
        ]
        return str(
            [job.method, keys, summary.n_orbitals, summary.active, summary.alpha, summary.beta]
        )


@contextmanager
def blaming(title: str) -> Iterator[None]:
    """Say in any error which part it came from."""
    try:
        yield
    except (InputError, MethodError) as error:
        raise type(error)(f"{title}: {error}") from None


def plan_parts(job: Job, mean_field: Any, ranks: int) -> tuple[list[Part], list[Part]]:
    """The points, and the other jobs that their sums need."""
    assert job.study
    scan, points, others, stem = job.study.scan, [], {}, family(job)
    for index, own in enumerate(job.study.points):
        title = label(scan, index) or "the molecule"
        point = NamedJob(title, f"{stem}-{digest([title, stated(own)])}", own)
        with blaming(title):
            plan = planning.plan(own, mean_field, ranks)
        sums = []
        if job.study.atomisation:
            from stoch.workflow.studies.atoms import atomisation  # PySCF is slow to import

            sums += atomisation(point, plan, {key: values[index] for key, values in scan.items()})
        for other in (other for each in sums for _, other in each.terms):
            if other is not point and other.name not in others:
                with blaming(other.title):
                    planned = planning.plan(other.job, None, ranks)
                others[other.name] = Part(other.title, other.name, other.job, planned)
        points.append(Part(title, point.name, own, plan, sums))
    return points, list(others.values())
