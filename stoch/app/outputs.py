"""The files of a run, none of which is overwritten unasked."""

import os
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from stoch.app.result import Result, save
from stoch.runtime.errors import InputError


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


class ResultFile:
    """For rank 0. If another program takes the name during the run, a free name is used."""

    def __init__(self, path: Path, may_replace: bool) -> None:
        self.path, self._ours = path, may_replace

    def write(self, result: Result) -> None:
        if not self._ours and os.path.lexists(self.path):
            others = (self.path.with_stem(f"{self.path.stem}-{n}") for n in count(1))
            self.path = next(path for path in others if not os.path.lexists(path))
        self._ours = True
        save(self.path, result)
