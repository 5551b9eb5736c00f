"""HDF5 files that are either whole or absent, and that need no file locks."""

import errno
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from stoch.runtime import claims, seals
from stoch.runtime.errors import InputError, MethodError

RESULT_VERSION = 1


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft's path, and rename the draft to `path` once it is safely on disk.

    A launch that has lost a claim changes nothing.
    """
    draft = path.with_name(f".{path.name}.draft")
    try:
        claims.confirm()
        draft.unlink(missing_ok=True)  # a launch that was taken for dead may still have it open
        yield draft
        claims.confirm()
        with open(draft, "rb") as file:
            os.fsync(file.fileno())
        claims.confirm()  # again, since that can take long
        draft.replace(path)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise MethodError(f"cannot write {path}: {cause}") from None
    finally:
        if os.path.lexists(draft):
            with suppress(claims.Lost):
                claims.confirm()
                draft.unlink()


def sync_folder(folder: Path) -> None:
    """Put the folder's new names on disk, on the file systems that allow it."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF, errno.EACCES):
            raise MethodError(f"cannot write {folder}: {error.strerror}") from None


@contextmanager
def writing(path: Path, kind: str, version: int, sealed: bool = False) -> Iterator[h5py.File]:
    # Through a Python file, a full disk is a plain OSError and HDF5 takes no lock.
    with replacing(path) as draft, open(draft, "w+b") as raw:
        with h5py.File(raw, "w", userblock_size=seals.BLOCK if sealed else None) as file:
            file.attrs["format"] = f"stoch {kind}"
            file.attrs["format_version"] = version
            yield file
        if sealed:
            seals.seal(raw)


@contextmanager
def reading(path: Path, kind: str, newest: int) -> Iterator[h5py.File]:
    """Open one of our files. Any failure to read it, within the block too, is an InputError."""
    try:
        with open(path, "rb") as raw, h5py.File(raw, "r") as file:
            if str(file.attrs.get("format")) != f"stoch {kind}":
                raise InputError(f"{path}: this is not a stoch {kind} file")
            if int(file.attrs["format_version"]) > newest:
                raise InputError(f"{path}: a newer release of stoch wrote this file; upgrade")
            yield file
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(f"{path}: not a readable stoch {kind} file ({error})") from None


def put(group: h5py.Group, values: Mapping[str, Any]) -> None:
    """Store arrays, numbers and text under their names; None is left out."""
    for name, value in values.items():
        if value is None:
            continue
        if not isinstance(value, str) and np.asarray(value).dtype.kind == "U":
            value = np.asarray(value).astype(h5py.string_dtype())
        group[name] = value


def take(group: h5py.Group, unread: tuple[str, ...] = ()) -> dict[str, Any]:
    """The inverse of `put`. Single numbers come back as Python's, and the `unread` as datasets."""
    values: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        if name in unread:
            values[name] = item
        elif isinstance(item, h5py.Dataset):
            value = (item.asstr() if h5py.check_string_dtype(item.dtype) else item)[()]
            values[name] = value.item() if isinstance(value, np.generic) else value

    group.visititems(visit)
    return values
