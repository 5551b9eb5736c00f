"""An HDF5 file's own checksum, kept in the block at its start that HDF5 leaves to the user.

It covers the bytes, so damage is found before HDF5 tries to make sense of them.
"""

import hashlib
from pathlib import Path
from typing import IO, Any

from stoch.runtime.errors import InputError

BLOCK = 512  # bytes
_LABEL = b"stoch: the SHA-256 of all that follows this block is "


def _digest(file: Any, start: int) -> str:
    file.seek(start)
    return hashlib.file_digest(file, "sha256").hexdigest()


def seal(file: IO[bytes]) -> None:
    """For a finished file with a user block."""
    digest = _digest(file, BLOCK)
    file.seek(0)
    file.write(_LABEL + digest.encode())


def stated(path: Path) -> str | None:
    """The checksum in the file's seal, if it has one."""
    with open(path, "rb") as file:
        block = file.read(BLOCK)
    if not block.startswith(_LABEL):
        return None
    return block.removeprefix(_LABEL).rstrip(b"\0").decode(errors="replace")


def checked(path: Path) -> str:
    """The file's checksum, which must be that of its seal if it has one."""
    try:
        expected = stated(path)
        with open(path, "rb") as file:
            found = _digest(file, 0 if expected is None else BLOCK)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if expected not in (None, found):
        raise InputError(f"{path} is damaged: its checksum is wrong")
    return found
