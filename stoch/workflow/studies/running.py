"""Running a study part by part."""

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
from stoch.workflow.resuming import open_checkpoint
from stoch.workflow.studies import gathering, parts
from stoch.workflow.studies.parts import Folder, Part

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


class _Runner:
    """Runs parts, or recalls them, until a signal or the wall time. Collective."""

    def __init__(self, job: Job, folder: Folder | None, world: World, display: Display) -> None:
        self._folder, self._world, self._display = folder, world, display
        self._walltime = getattr(job.settings, "walltime", None)
        self._start = time.monotonic()
        self.stopped = False

    def _left(self) -> float | None:
        if self._walltime is None:
            return None
        return self._world.broadcast(self._walltime - (time.monotonic() - self._start))

    def stored(self, part: Part) -> Result | None:
        return self._world.on_root(lambda: self._folder.result(part) if self._folder else None)

    def result(self, part: Part) -> Result | None:
        """None if the part has no result, and the run has been stopped."""
        stored = self.stored(part)
        if stored and parts.is_current(stored, part.job):
            return stored
        if self.stopped:
            return stored and replace(stored, complete=False)
        writes = part.job.settings.writes
        with parts.blaming(part.title), claimed(None, writes, self._world, self._display):
            return self._solve(part, bool(stored and parts.ran_out_of_memory(stored)))

    def _solve(self, part: Part, retried: bool) -> Result:
        """A part that is `retried` may gain nothing, so the time limit does not end the launch on it."""
        job, world = part.job, self._world
        if (left := self._left()) is not None and hasattr(job.settings, "walltime"):
            settings = job.settings.model_copy(update={"walltime": max(left, 1e-3)})
            job = replace(job, settings=settings)
        output = self._folder.file(part) if self._folder else None
        resume = world.on_root(
            lambda: bool(output and (checkpoint_folder(output) / "state.h5").exists())
        )
        to = Destination(output, resume, overwrite=not resume, sealed=True)
        with Context(world, self._display, open_checkpoint(job, part.plan, to, world)) as context:
            context.say(f"\nSolving {part.title}")
            result = pipeline.solve(job, part.plan, to, context)
            self.stopped = context.stop_requested(None if retried else left) or not result.complete
        return result


def _followed(part: Part, first: Part, lead: Result | None, runner: _Runner, ranks: int) -> Part:
    """A point that was run alone stands if it found the first point's state by itself."""
    if lead is None:
        return part
    if (alone := runner.stored(part)) and parts.irrep_in(alone) == parts.irrep_in(lead):
        return part
    return parts.following(part, first, lead, ranks)


class _Whole:
    """The results of the parts so far, and the one result that they make."""

    def __init__(self, job: Job, points: list[Part], to: Destination) -> None:
        self._job, self._points = job, points
        self._file = ResultFile(to.output, to.overwrite or to.resume) if to.output else None
        self._due = 0.0
        self.found: list[Result | None] = [None] * len(points)
        self.free: dict[str, Result | None] = {}  # by the name of an atom's part

    @property
    def path(self) -> Path | None:
        return self._file.path if self._file else None

    def written(self) -> Result:
        """For rank 0."""
        whole = list(self.found)
        for index, part in enumerate(self._points):
            if (molecule := whole[index]) and part.atoms:
                own = [(label, copies, self.free.get(name)) for label, copies, name in part.atoms]
                whole[index] = gathering.with_atoms(molecule, own)
        mols = [part.plan.summary.mol for part in self._points]
        result = gathering.gathered(self._job, mols, whole)
        if self._file:
            self._file.write(result)
        return result

    def publish(self, now: bool = False) -> None:
        """For rank 0. Each writing costs as much as all the points so far, so it must be rare."""
        start = time.monotonic()
        if self._file and self.found[0] and (now or start >= self._due):
            self.written()
            self._due = start + (time.monotonic() - start) / _WRITING


def _run_all(
    points: list[Part], atoms: list[Part], runner: _Runner, whole: _Whole, world: World
) -> Result:
    found, by_name = whole.found, {atom.name: atom for atom in atoms}
    try:
        for index, part in enumerate(points):
            world.on_root(whole.publish)
            own = _followed(part, points[0], found[0], runner, world.size)
            if index:
                own = parts.starting_from(own, points[index - 1], found[index - 1])
            found[index] = runner.result(own)
            for _, _, name in part.atoms:
                if name not in whole.free:
                    whole.free[name] = runner.result(by_name[name])
    except MethodError:
        if world.is_root:
            with suppress(MethodError):
                whole.publish(now=True)
        raise
    return world.on_root(whole.written)


def _run_alone(
    part: Part, to: Destination, runner: _Runner, world: World, display: Display
) -> Result:
    """Other points may run meanwhile, and the whole study may not.

    Each side makes its own claim before it looks for the other's, so one of them is refused.
    """
    file = Folder(checkpoint_folder(to.output)).file(part) if to.output else None
    with claimed(file, [], world, display):
        if output := to.output:
            world.on_root(lambda: claims.clear(output, display.say))
        result = runner.result(part)
    assert result
    return result


def execute(job: Job, mean_field: Any, to: Destination, world: World, display: Display) -> Result:
    """Collective. As `pipeline.execute`, which it calls for a job that is not a study."""
    agreement.check_job(job, mean_field, to, world)
    if job.study is None:
        if to.point is not None:
            raise InputError("--point needs a job with [scan] or [atomisation]")
        return pipeline.execute(job, mean_field, to, world, display)
    folder = Folder(checkpoint_folder(to.output)) if to.output else None
    runner = _Runner(job, folder, world, display)
    points, atoms = parts.plan_parts(job, mean_field, world.size)
    everything = [*points, *atoms]
    for part in everything:
        with parts.blaming(part.title):
            allocation.check_fit(part.plan, world)
    if to.point is not None:
        if to.point >= len(everything):
            raise InputError(f"--point {to.point}: this job's are 0 to {len(everything) - 1}")
        world.on_root(lambda: _check_files(job, to, folder))
        return _run_alone(everything[to.point], to, runner, world, display)
    with claimed(to.output, [], world, display):
        if folder:
            world.on_root(lambda: claims.clear_within(folder.path, display.say))
        world.on_root(lambda: _check_files(job, to, folder))
        whole = _Whole(job, points, to)
        result = _run_all(points, atoms, runner, whole, world)
    if whole.path and world.is_root:
        display.say(f"\nWrote {whole.path}")
    return result
