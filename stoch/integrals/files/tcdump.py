"""TCDUMP and tcdump.h5. The entry `v i j k a b c` has v = -L[ia, jb, kc] / 3."""

import re
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from stoch.integrals.files import records
from stoch.integrals.files.labels import FORBIDDEN
from stoch.integrals.files.records import Records
from stoch.integrals.pairs import pairs_of
from stoch.integrals.three_body import (
    ThreeBody,
    elements_with,
    packed_indices,
    packed_offsets,
    packed_size,
)
from stoch.runtime.errors import InputError
from stoch.runtime.store import replacing

_BATCH = 1 << 18


def _from_hdf5(path: Path) -> Iterator[Records]:
    try:
        with open(path, "rb") as raw, h5py.File(raw, "r") as file:
            group = file["tcdump"]
            count = int(np.ravel(group.attrs["nInts"])[0])
            indices = group["indices"]
            values = group["values"]
            if indices.shape != (count, 6) or values.shape not in ((count, 1), (count,)):
                raise ValueError(
                    f"nInts is {count}, but the shapes are {indices.shape} and {values.shape}"
                )
            if indices.dtype.kind not in "iu" or values.dtype.kind != "f":
                raise ValueError("indices must be integers, and values real numbers")
            for start in range(0, count, _BATCH):
                rows = slice(start, min(start + _BATCH, count))
                entries = np.arange(rows.start, rows.stop) + 1
                yield Records(values[rows].ravel(), indices[rows].astype(np.int64), entries)
    except (
        OSError,
        KeyError,
        ValueError,
        TypeError,
        AttributeError,
        IndexError,
        RuntimeError,
        OverflowError,
    ) as error:
        raise InputError(f"{path}: not a readable tcdump.h5 ({error})") from None


def _from_text(path: Path, n_orbitals: int) -> Iterator[Records]:
    """The first line may hold the number of orbitals alone."""
    with records.opened(path) as text:
        start = text.read(1000)
    count = re.match(r"\s*(\d{1,9})[ \t,]*\n", start, re.A)
    skipped = count[0].count("\n") if count else 0
    if count and int(count[1]) != n_orbitals:
        raise InputError(
            f"{path}, line {skipped}: it is for {count[1]} orbitals, but the FCIDUMP has {n_orbitals}"
        )
    with records.opened(path) as text:
        for _ in range(skipped):
            text.readline()
        yield from records.read(text, 6, path, skipped + 1)


def read(path: Path, irreps: np.ndarray) -> np.ndarray:
    """The values of the packed table. A repeat overwrites."""
    pairs, binary = pairs_of(irreps), h5py.is_hdf5(path)
    offsets = packed_offsets(pairs)
    values = np.zeros(packed_size(pairs))
    empty = True
    place = f"{path}, {'entry' if binary else 'line'}"
    for batch in _from_hdf5(path) if binary else _from_text(path, len(irreps)):
        records.check(batch, 1, len(irreps), place)
        c, b, a = np.sort(pairs.number[batch.indices[:, :3] - 1, batch.indices[:, 3:] - 1]).T
        allowed = pairs.irrep[a] ^ pairs.irrep[b] == pairs.irrep[c]
        empty = False
        for n in np.flatnonzero(~allowed & (np.abs(batch.values) > FORBIDDEN))[:1]:
            raise InputError(
                f"{place} {batch.lines[n]}: the FCIDUMP's symmetry forbids this integral; do the "
                "two files belong together?"
            )
        values[(offsets[a * (a + 1) // 2 + b] + c)[allowed]] = -3 * batch.values[allowed]
    if empty:
        raise InputError(f"{path}: it holds no integrals")
    return values


def _entries(three_body: ThreeBody) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    pairs = three_body.pairs
    for a in range(len(pairs.p)):
        b, c = packed_indices(pairs, a)
        three = np.column_stack([np.full_like(b, a), b, c])
        yield elements_with(three_body, a) / -3, np.hstack([pairs.p[three], pairs.q[three]]) + 1


def write(path: Path, three_body: ThreeBody) -> None:
    """One copy of each integral; as HDF5 if the name ends in .h5."""
    if path.suffix.lower() not in (".h5", ".hdf5"):
        with records.writing(path) as text:
            for batch in _entries(three_body):
                records.write(text, *batch)
        return
    count, done = packed_size(three_body.pairs), 0
    with replacing(path) as draft, open(draft, "w+b") as raw, h5py.File(raw, "w") as file:
        group = file.create_group("tcdump")
        group.attrs["nInts"] = np.int64(count)
        values = group.create_dataset("values", (count, 1), np.float64)
        indices = group.create_dataset("indices", (count, 6), np.int64)
        for some_values, some_indices in _entries(three_body):
            rows = slice(done, done := done + len(some_values))
            values[rows, 0], indices[rows] = some_values, some_indices
