"""Lines of one value and some orbital indices, read and written in bulk."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from stoch.runtime.errors import InputError
from stoch.runtime.store import replacing
from stoch.runtime.text import encoding_of

_CHUNK = 1 << 22  # characters
_LONGEST_LINE = 1 << 16
_LARGEST_VALUE = 1e12
_IMAGINARY = 1e-10  # a smaller imaginary part is rounding
_PLAIN = bytes.maketrans(b"dD,\xa0\x1a\x0c", b"ee    ")
# Fortran leaves the letter out of an exponent of three digits.
_VALUE = re.compile(rb"([+-]?(?:\d+\.?\d*|\.\d+))(?:e([+-]?\d+)|([+-]\d{3}))?", re.I)


class Records(NamedTuple):
    values: np.ndarray
    indices: np.ndarray  # [n, width], counted from 1
    lines: np.ndarray  # where each stands in the file


@contextmanager
def opened(path: Path) -> Iterator[TextIO]:
    """The text of a file in any common encoding, gzipped or not."""
    try:
        with open(path, "rb") as raw:
            stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            encoding = encoding_of(stream.peek(4)[:4])
            yield io.TextIOWrapper(stream, encoding, errors="replace")
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the gzip data are truncated or damaged") from None
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def _real(field: bytes) -> float:
    value = _VALUE.fullmatch(field)
    return float(value[1] + b"e" + (value[2] or value[3] or b"0")) if value else np.nan


def _is_complex(line: bytes, width: int) -> bool:
    """Whether its value is `(re, im)`, or stands in two columns."""
    fields = line.split()
    if fields[0].startswith(b"("):
        return True
    return len(fields) == width + 2 and not fields[1].isdigit() and not np.isnan(_real(fields[1]))


def _line_by_line(chunk: bytes, width: int, path: Path, first: int) -> Records:
    """The slow reader, which takes every dialect and names the line of any fault."""
    values, indices, lines = [], [], []
    rows = [row for row in enumerate(chunk.split(b"\n"), first) if row[1].strip()]
    # The constant may be real among complex integrals.
    all_complex = all(_is_complex(line, width) for _, line in rows[:-1])
    for number, line in rows:
        place = f"{path}, line {number}"
        fields = line.split()
        if _is_complex(line, width):
            fields = line.replace(b"(", b" ").replace(b")", b" ").split()
            if not (all_complex and len(fields) > 1 and abs(_real(fields.pop(1))) < _IMAGINARY):
                raise InputError(f"{place}: complex integrals are not supported")
        if len(fields) > 1 and not _VALUE.fullmatch(fields[0]):
            raise InputError(
                f"{place}: {fields[0][:30].decode('latin-1')!r} is not a finite number"
            )
        if len(fields) != width + 1 or not all(
            re.fullmatch(rb"[+-]?\d{1,9}", f) for f in fields[1:]
        ):
            raise InputError(
                f"{place}: expected a value and {width} whole indices; the file may be truncated"
            )
        values.append(_real(fields[0]))
        indices.append([int(field) for field in fields[1:]])
        lines.append(number)
    return Records(
        np.array(values), np.array(indices, int).reshape(-1, width), np.array(lines, int)
    )


def _parse(chunk: bytes, width: int, path: Path, first: int) -> Records:
    """The whole chunk at once if numpy can read it, and otherwise line by line."""
    layout = np.dtype([("value", float), ("indices", np.int64, width)])
    try:
        table = np.loadtxt(io.BytesIO(chunk), layout, comments=None, ndmin=1, encoding="latin-1")
    except ValueError:
        return _line_by_line(chunk, width, path, first)
    lines = np.arange(len(table))
    if len(table) != chunk.count(b"\n") + 1:
        lines = np.flatnonzero(
            [bool(line.decode("latin-1").strip()) for line in chunk.split(b"\n")]
        )
    return Records(table["value"], table["indices"], lines + first)


def check(records: Records, lowest: int, n_orbitals: int, place: str) -> None:
    """Refuse the first value that is not finite or index out of range; `place` names the lines."""
    wild = ~(np.abs(records.values) < _LARGEST_VALUE)
    outside = ((records.indices < lowest) | (records.indices > n_orbitals)).any(axis=1)
    for n in np.flatnonzero(wild | outside)[:1]:
        cause = (
            f"the value {records.values[n]} is not a finite integral"
            if wild[n]
            else f"an index is outside {lowest} to NORB = {n_orbitals}"
        )
        raise InputError(f"{place} {records.lines[n]}: {cause}")


def read(text: TextIO, width: int, path: Path, first: int) -> Iterator[Records]:
    """Batches of the remaining lines, the first of which has the number `first`."""
    while chunk := text.read(_CHUNK):
        rest = text.readline(_LONGEST_LINE)
        plain = (chunk + rest).encode("latin-1", "replace").translate(_PLAIN)
        if len(rest) == _LONGEST_LINE:
            line = first + plain.count(b"\n")
            raise InputError(f"{path}, line {line}: it is far too long for an integral")
        if plain.decode("latin-1").strip():
            yield _parse(plain.removesuffix(b"\n"), width, path, first)
        first += plain.count(b"\n")


@contextmanager
def writing(path: Path) -> Iterator[TextIO]:
    with (
        replacing(path) as draft,
        gzip.open(draft, "wt", 1) if path.suffix == ".gz" else open(draft, "w") as text,
    ):
        yield text


def write(text: TextIO, values: np.ndarray, indices: np.ndarray) -> None:
    """One line for each value that is not negligible."""
    kept = np.abs(values) > 1e-14
    line = "%23.16e" + " %3d" * indices.shape[1] + "\n"
    text.writelines(
        line % row for row in zip(values[kept].tolist(), *indices[kept].T.tolist(), strict=True)
    )
