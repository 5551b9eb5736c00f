"""A launch's claim on its files, which keeps every other launch away from them.

The claim on NAME is the folder `.NAME.claim`, with one file that is named for its launch. A folder
cannot be renamed onto one that holds a file, so of two launches only one gets it in place. That
needs no file locks. The holder touches its file every few seconds, and one that has died loses it
to the next launch. A launch looks for its own file before it changes anything.
"""

import errno
import os
import secrets
import shutil
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from stoch.runtime.errors import InputError, MethodError
from stoch.runtime.holder import Holder

_BEAT = 2.0  # seconds between a holder's signs of life
_SILENCE = 30.0  # seconds without one, after which a holder on another host counts as dead
_LEAST_WATCH = 3 * _BEAT  # however old the last sign seems, since hosts' clocks may differ
_DYING = 1.0  # seconds for a process that has just been killed to end
_SUFFIX = ".claim"

Say = Callable[[str], None]
_held: ContextVar[tuple[tuple[Path, Path], ...]] = ContextVar("held", default=())  # path, own file


class Lost(MethodError):
    """Another launch has taken over the files."""


def _folder(path: Path) -> Path:
    return Path(os.path.realpath(path.parent), f".{path.name}{_SUFFIX}")


def _in_use(path: Path, holder: str) -> InputError:
    return InputError(f"{path} is in use by {holder}; wait for it, stop it, or use another name")


def _last_sign(file: Path) -> float | None:
    """Opening a file, unlike asking for its status, gets past the cache of NFS."""
    try:
        with open(file, "rb") as opened:
            return os.fstat(opened.fileno()).st_mtime
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ESTALE):
            return None
        raise


def _outwait(path: Path, file: Path, say: Say) -> None:
    """Return once the holder of this file is dead or gone, and refuse if it lives."""
    holder, sign, start = Holder.read(file), _last_sign(file), time.monotonic()
    if sign is None:
        return
    wait = min(max(_SILENCE - (time.time() - sign), _LEAST_WATCH), _SILENCE)
    if holder.is_alive(file) is None:
        say(f"{path} was claimed by {holder}; watching for up to {wait:.0f} s whether that lives")
    while (alive := holder.is_alive(file)) is not False:
        watched, latest = time.monotonic() - start, _last_sign(file)
        if alive is None and (latest is None or (latest == sign and watched > wait)):
            return
        if latest != sign or (alive and watched > _DYING):
            raise _in_use(path, str(holder))
        time.sleep(_BEAT / 20)


def clear(path: Path, say: Say) -> None:
    """Remove a dead launch's claim on `path`, or refuse if a live one has it."""
    folder = _folder(path)
    try:
        with suppress(FileNotFoundError):
            for file in list(folder.iterdir()):
                _outwait(path, file, say)
                file.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror}") from None
    with suppress(OSError):
        folder.rmdir()


def clear_within(folder: Path, say: Say) -> None:
    """As `clear`, for everything in a folder."""
    for found in sorted(folder.glob(f".*{_SUFFIX}")):
        clear(folder / found.name[1:].removesuffix(_SUFFIX), say)


def _take(path: Path, say: Say) -> Path:
    clear(path, say)
    folder, name = _folder(path), secrets.token_hex(8)
    draft = folder.with_name(f".{name}.draft")
    try:
        draft.mkdir()
        Holder.this_process(folder / name).write(draft / name)
        draft.rename(folder)
    except OSError as error:
        if (folder / name).exists():  # NFS can report a failure for a rename that it repeated
            return folder / name
        shutil.rmtree(draft, ignore_errors=True)
        if folder.is_dir():
            raise _in_use(path, "a launch that has just begun") from None
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return folder / name


def _beat(files: list[Path], over: threading.Event) -> None:
    while not over.wait(_BEAT):
        for file in tuple(files):
            with suppress(OSError), open(file, "r+b") as opened:
                opened.write(b"{")  # as it was, but the file's time moves on


@contextmanager
def holding(paths: Iterable[Path], say: Say = lambda _: None) -> Iterator[None]:
    """Claim those of the paths that this launch does not hold yet. For one process."""
    before, over = _held.get(), threading.Event()
    files: list[Path] = []
    heart = threading.Thread(target=_beat, args=(files, over), name="claims", daemon=True)
    heart.start()
    try:
        for path in paths:
            if all(file.parent != _folder(path) for _, file in _held.get()):
                files.append(_take(path, say))
                _held.set((*_held.get(), (path, files[-1])))
        yield
    finally:
        over.set()
        heart.join()
        _held.set(before)
        for file in reversed(files):
            with suppress(OSError):
                file.unlink()
                file.parent.rmdir()


def confirm() -> None:
    """Raise `Lost` unless this launch still has all its claims."""
    for path, file in _held.get():
        if _last_sign(file) is None:
            raise Lost(
                f"this launch has lost its claim on {path}, so it stops without writing; another "
                "launch took it for dead, or its folder was removed"
            )
