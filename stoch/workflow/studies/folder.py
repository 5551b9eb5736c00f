"""The folder that keeps the results of a study's parts."""

import json
import shutil
from pathlib import Path

from stoch.runtime import claims, seals
from stoch.runtime.errors import InputError
from stoch.runtime.result import Result, load
from stoch.workflow.job import Job
from stoch.workflow.studies.names import family
from stoch.workflow.studies.parts import Part

_OF_A_LAUNCH = ("walltime", "checkpoint_interval")


def ran_out_of_memory(result: Result) -> bool:
    return result.complete and bool(result.details.get("memory_full"))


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
        return self.path / f"{part.name}{part.suffix}.h5"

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
