"""Running a study: its files, the order of its parts, and its result so far."""

import signal
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from stoch.runtime import claims
from stoch.runtime.context import Context, Display
from stoch.runtime.errors import InputError, MethodError
from stoch.runtime.result import Result
from stoch.runtime.world import World
from stoch.workflow import agreement, allocation, pipeline
from stoch.workflow.job import Job
from stoch.workflow.outputs import (
    Destination,
    ResultFile,
    check_writable,
    checkpoint_folder,
    claimed,
)
from stoch.workflow.studies import following, gathering, parts
from stoch.workflow.studies.folder import Folder
from stoch.workflow.studies.parts import Part
from stoch.workflow.studies.rounds import Rounds
from stoch.workflow.studies.sums import with_sums

_WRITING = 0.05  # the share of the time that may go into writing the results so far


def _written_by(job: Job) -> list[Path]:
    """The files that the points ask for, no two of which may be the same."""
    assert job.study
    points = [point.settings for point in job.study.points]
    for key, path in job.settings:
        if path in job.settings.writes and sum(getattr(own, key) == path for own in points) > 1:
            raise InputError(
                f"several points would write {path}; put a {{name}} of [scan] in "
                f"{job.method}.{key}, or give that key a list in [scan]"
            )
    return [path for settings in points for path in settings.writes]


def _check_files(job: Job, to: Destination, folder: Folder | None) -> None:
    """As `outputs.check_files` does for a single job."""
    assert job.study
    if to.resume and to.overwrite:
        raise InputError("resume and overwrite exclude each other")
    if to.point is not None and to.overwrite:
        raise InputError("--point keeps the other points, so it cannot be given with --overwrite")
    started = bool(folder and folder.contents())
    if to.resume and to.point is None and not started:
        where = f"there is no point in {folder.path}" if folder else "there is no output"
        raise InputError(f"cannot resume: {where}")
    remedy = "use --overwrite to replace it, or another name"
    if started:
        remedy = "use --resume to continue it, --overwrite to replace it, or another name"
    reads = [path for point in job.study.points for path in point.reads]
    continues = to.resume or (to.point is not None and started)
    check_writable(
        [*filter(None, [to.output]), *_written_by(job)],
        [*reads, *filter(None, [to.job_file])],
        to.overwrite or continues,
        remedy,
    )
    if folder:
        if continues:
            folder.check_family(job)
        elif started and not to.overwrite:
            raise InputError(f"{folder.path} holds the points of an earlier run; {remedy}")
        folder.make(empty=to.overwrite)


def resuming_if_possible(to: Destination) -> Destination:
    """For a study that is launched again and again with the same options."""
    assert to.output is not None
    if to.overwrite:
        raise InputError("a requeued scan would overwrite its own points; remove --overwrite")
    return replace(to, resume=bool(Folder(checkpoint_folder(to.output)).contents()))


class _Whole:
    """The one result that the parts so far make. For rank 0."""

    def __init__(
        self, job: Job, points: list[Part], found: dict[str, Result], to: Destination, ranks: int
    ) -> None:
        self._job, self._points, self._found, self._ranks = job, points, found, ranks
        self.file = ResultFile(to.output, to.overwrite or to.resume) if to.output else None
        self._due = 0.0

    def written(self) -> Result:
        found = self._found
        whole = [
            with_sums(found[part.name], part.sums, found) if part.name in found else None
            for part in self._points
        ]
        mols = [part.plan.summary.mol for part in self._points]
        result = replace(gathering.gathered(self._job, mols, whole), ranks=self._ranks)
        if self.file:
            self.file.write(result)
        return result

    def publish(self, now: bool = False) -> None:
        """Each writing costs as much as all the points so far, so it must be rare."""
        start = time.monotonic()
        if self.file and self._points[0].name in self._found and (now or start >= self._due):
            self.written()
            self._due = start + (time.monotonic() - start) / _WRITING


def _run_all(
    points: list[Part], others: list[Part], rounds: Rounds, whole: _Whole, world: World
) -> Result:
    """Each point is followed by the other jobs that it needs."""
    first, by_name = points[0], {part.name: part for part in others}
    order: dict[str, Part] = {}
    try:
        for previous, part in zip([first, *points], points, strict=False):
            if part.name in order:
                continue
            if following.continues(part, previous):
                rounds.previous[part.name] = order[previous.name]
            if following.follows(part, first):
                rounds.solve([first])
                lead, alone = rounds.found[first.name], rounds.stored(part)
                # A point that was run alone stands if it found the first point's state by itself.
                if not alone or following.irrep_in(alone) != following.irrep_in(lead):
                    part = following.held(part, first, lead, world.size)
            order[part.name] = part
            needed = (job.name for own in part.sums for _, job in own.terms)
            order |= {name: by_name[name] for name in needed if name in by_name}
        rounds.solve(list(order.values()), whole.publish)
    except MethodError:
        if world.is_root:
            with suppress(MethodError):
                whole.publish(now=True)
        raise
    return world.on_root(whole.written)


def _run_alone(
    part: Part, to: Destination, rounds: Rounds, world: World, display: Display
) -> Result:
    """Other points may run meanwhile, and the whole study may not.

    Each side makes its own claim before it looks for the other's, so one of them is refused.
    """
    file = Folder(checkpoint_folder(to.output)).file(part) if to.output else None
    with claimed(file, [], world, display):
        if output := to.output:
            world.on_root(lambda: claims.clear(output, display.say))
        rounds.solve([part])
    return rounds.found[part.name]


def execute(job: Job, mean_field: Any, to: Destination, world: World, display: Display) -> Result:
    """Collective. As `pipeline.execute`, which it calls for a job that is not a study."""
    agreement.check_job(job, mean_field, to, world)
    if job.study is None:
        if to.point is not None:
            raise InputError("--point needs a job with [scan] or [atomisation]")
        return pipeline.execute(job, mean_field, to, world, display)
    folder = Folder(checkpoint_folder(to.output)) if to.output else None
    context = Context(world, display)
    rounds = Rounds(mean_field, getattr(job.settings, "walltime", None), folder, context, display)
    points, others = parts.plan_parts(job, mean_field, world.size)
    everything = [*points, *others]
    for part in everything:
        with parts.blaming(part.title):
            allocation.check_fit(part.plan, world)
    if to.point is not None:
        if to.point >= len(everything):
            raise InputError(f"--point {to.point}: this job's are 0 to {len(everything) - 1}")
        world.on_root(lambda: _check_files(job, to, folder))
        return _run_alone(everything[to.point], to, rounds, world, display)
    with context, claimed(to.output, [], world, display):
        context.catch(signal.SIGUSR1)
        if folder:
            world.on_root(lambda: claims.clear_within(folder.path, display.say))
        world.on_root(lambda: _check_files(job, to, folder))
        whole = _Whole(job, points, rounds.found, to, world.size)
        result = _run_all(points, others, rounds, whole, world)
    if whole.file:
        context.say(f"\nWrote {whole.file.path}")
    return result
