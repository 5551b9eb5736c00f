"""The files of a run, none of which is overwritten unasked."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from stoch.runtime import claims
from stoch.runtime.context import Context, Display
from stoch.runtime.errors import InputError
from stoch.runtime.notes import Noted
from stoch.runtime.outcome import Outcome
from stoch.runtime.result import Result, save, versions
from stoch.runtime.world import World
from stoch.workflow import methods
from stoch.workflow.job import Job
from stoch.workflow.stages.limit import with_limit


@dataclass(frozen=True)
class Destination:
    output: Path | None
    resume: bool = False
    overwrite: bool = False
    job_file: Path | None = None
    point: int | None = None  # the one part of a study to run
    sealed: bool = False  # whether the result carries a checksum, as one that is read back does


def checkpoint_folder(output: Path) -> Path:
    return output.with_name(output.name.removesuffix(".h5") + ".checkpoint")


def check_writable(
    paths: Sequence[Path], reads: Sequence[Path], overwrite: bool, remedy: str
) -> None:
    """Refuse now what would otherwise fail, or destroy something, at the end."""
    taken = {os.path.realpath(path) for path in reads}
    for path in paths:
        if os.path.realpath(path) in taken:
            raise InputError(f"{path} is already one of this job's files; choose another name")
        taken.add(os.path.realpath(path))
        if os.path.isdir(path) or (os.path.exists(path) and not os.path.isfile(path)):
            raise InputError(f"cannot write {path}: it is not a plain file")
        if not os.path.isdir(path.parent):
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if not os.access(path.parent, os.W_OK) or len(os.fsencode(path.name)) > 230:
            raise InputError(f"cannot write {path}: the folder is read-only, or the name too long")
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists; {remedy}")


@contextmanager
def claimed(
    output: Path | None, writes: Sequence[Path], world: World, display: Display
) -> Iterator[None]:
    """Collective: keep other launches from a result, its checkpoint and these files, or refuse."""
    results = [output] if output else []

    def claim() -> None:
        check_writable([*results, *writes], [], True, "")
        paths = [*results, *map(checkpoint_folder, results), *writes]
        held.enter_context(claims.holding(paths, display.say))

    with ExitStack() as held:
        world.on_root(claim)
        yield


def check_files(job: Job, to: Destination) -> None:
    """Refuse, before any work, a run that could not write its files or would replace one unasked."""
    if to.resume and to.overwrite:
        raise InputError("resume and overwrite exclude each other")
    if to.resume and not methods.named(job.method).resumable:
        raise InputError(f"cannot resume: [{job.method}] keeps no checkpoint")
    if to.resume and to.output is None:
        raise InputError("cannot resume without an output, beside which the checkpoint lies")
    reads = [*job.reads, *filter(None, [to.job_file])]
    can_resume = to.output is not None and (checkpoint_folder(to.output) / "state.h5").exists()
    remedy = "use --overwrite to replace it, or another name"
    if can_resume:
        remedy = "use --resume to continue it, --overwrite to replace it, or another name"
    check_writable(
        [*filter(None, [to.output]), *job.settings.writes], reads, to.overwrite or to.resume, remedy
    )
    if to.output and can_resume and not (to.resume or to.overwrite):
        raise InputError(f"{checkpoint_folder(to.output)} holds a checkpoint; {remedy}")


class ResultFile:
    """For rank 0. If another program takes the name during the run, a free name is used."""

    def __init__(self, path: Path, may_replace: bool, sealed: bool = False) -> None:
        self.path, self._ours, self._sealed = path, may_replace, sealed

    def write(self, result: Result) -> None:
        if not self._ours and os.path.lexists(self.path):
            others = (self.path.with_stem(f"{self.path.stem}-{n}") for n in count(1))
            self.path = next(path for path in others if not os.path.lexists(path))
        self._ours = True
        save(self.path, result, self._sealed)


class Reporter:
    """Joins a method's outcomes to the notes of the stages, and writes them as results."""

    def __init__(self, job: Job, prepared: Noted[Any], to: Destination, context: Context) -> None:
        self._job, self._prepared, self._context = job, prepared, context
        self._file = None
        if to.output:
            self._file = ResultFile(to.output, to.overwrite or to.resume, to.sealed)
            context.publish_with(self._write)

    def _write(self, outcome: Outcome) -> Result:
        result = Result(
            with_limit(outcome, self._prepared.details),
            outcome.series,
            {**self._prepared.details, **outcome.details},
            self._prepared.warnings + outcome.warnings,
            outcome.complete,
            self._job.method,
            self._job.filled_in(),
            versions(),
            self._context.world.size,
        )
        if self._file:
            self._file.write(result)
        return result

    def finish(self, outcome: Outcome) -> Result:
        """Collective."""
        result = self._context.world.on_root(lambda: self._write(outcome))
        if self._file:
            self._context.say(f"Wrote {self._file.path} after {self._context.seconds:.1f} s")
        return result
