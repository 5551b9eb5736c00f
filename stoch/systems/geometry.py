"""Geometries from text. PySCF would evaluate coordinates as Python, so it only sees numbers."""

import re
from pathlib import Path

import numpy as np
from pyscf import gto
from pyscf.data.elements import ELEMENTS
from scipy.spatial import KDTree

from stoch.runtime.errors import InputError, suggestion
from stoch.runtime.text import read_text

Atoms = list[tuple[str, tuple[float, ...]]]
MOST_ATOMS = 100_000
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.I | re.A)
_LABEL = re.compile(r"((?:ghost|x)[-_:])?([a-z]{1,3})([@\d]{0,8})", re.I | re.A)


def _label(text: str, place: str) -> str:
    if re.fullmatch(r"[0-9]{1,3}", text) and 0 < int(text) < len(ELEMENTS):
        return ELEMENTS[int(text)]
    match = _LABEL.fullmatch(text)
    if not match or match[2].capitalize() not in ELEMENTS[1:]:
        hint = suggestion(text[:20], ELEMENTS[1:])
        raise InputError(f"{place}: {text[:20]!r} is not an element{hint}")
    return ("ghost-" if match[1] else "") + match[2].capitalize() + match[3]


def _numbers(fields: list[str], place: str) -> tuple[float, ...]:
    values = []
    for field in fields:
        plain = field.replace("\N{MINUS SIGN}", "-").lower()
        if not _NUMBER.fullmatch(plain) or abs(value := float(plain.replace("d", "e"))) > 1e6:
            raise InputError(f"{place}: {field[:30]!r} is not a coordinate")
        values.append(value)
    return tuple(values)


def parse_atoms(text: str) -> Atoms:
    """Cartesian lines or a Z-matrix, separated by newlines or semicolons."""
    lines = [line.split("#")[0].replace(",", " ").split() for line in re.split("[;\n]", text)]
    atoms = []
    for number, fields in enumerate(filter(None, lines), 1):
        place = f"system.atom, atom {number}"
        atoms.append((_label(fields[0], place), _numbers(fields[1:], place)))
    if not atoms:
        raise InputError("system.atom is empty")
    cartesian = len(atoms[0][1]) > 0
    for index, (_, values) in enumerate(atoms):
        expected = 3 if cartesian else 2 * min(index, 3)
        if len(values) != expected:
            form = "x, y and z" if cartesian else f"{expected} Z-matrix numbers"
            raise InputError(f"system.atom, atom {index + 1}: expected {form} after the element")
    return _distinct(atoms if cartesian else _from_zmatrix(atoms), "system.atom")


def _from_zmatrix(rows: Atoms) -> Atoms:
    lines = []
    for index, (_, values) in enumerate(rows):
        partners = values[::2]
        if len(set(partners)) < len(partners) or not set(partners) <= set(range(1, index + 1)):
            raise InputError(f"system.atom, atom {index + 1}: it must refer to earlier atoms")
        pairs = (f"{int(a)} {b!r}" for a, b in zip(partners, values[1::2], strict=True))
        lines.append(" ".join(("H", *pairs)))
    try:
        with np.errstate(all="raise", under="ignore"):
            placed = gto.mole.from_zmatrix("\n".join(lines))
    except (AssertionError, FloatingPointError):
        raise InputError("system.atom: the Z-matrix has an impossible length or angle") from None
    return [(row[0], tuple(map(float, at[1]))) for row, at in zip(rows, placed, strict=True)]


def read_xyz(path: Path) -> Atoms:
    """One geometry: a count, a comment line, then an element and x, y, z on each line."""
    lines = list(enumerate(read_text(path, 1 << 24).split("\n"), 1))
    while lines and not lines[0][1].strip():
        del lines[0]
    if not lines or not re.fullmatch(r"[0-9]{1,9}", lines[0][1].strip()):
        raise InputError(f"{path}, line {lines[0][0] if lines else 1}: expected the atom count")
    count = int(lines[0][1])
    if not 0 < count <= MOST_ATOMS:
        raise InputError(f"{path}, line {lines[0][0]}: the count must be 1 to {MOST_ATOMS}")
    rows = [(number, line.split()) for number, line in lines[2:] if line.strip()]
    if len(rows) == count + 1 and not lines[1][1].strip():
        del rows[0]  # a double-spaced file, whose comment comes after a blank line
    if len(rows) != count:
        raise InputError(
            f"{path}, line {lines[0][0]}: it announces {count} atoms, but {len(rows)} lines follow "
            "the comment line"
        )
    atoms = []
    for number, fields in rows:
        place = f"{path}, line {number}"
        if len(fields) < 4:
            raise InputError(f"{place}: expected an element, then x, y and z")
        atoms.append((_label(fields[0], place), _numbers(fields[1:4], place)))
    return _distinct(atoms, str(path))


def _distinct(atoms: Atoms, place: str) -> Atoms:
    distances, neighbours = KDTree([at for _, at in atoms]).query([at for _, at in atoms], k=2)
    closest = int(np.argmin(distances[:, 1]))
    if distances[closest, 1] < 1e-3:
        first, second = sorted(neighbours[closest] + 1)
        raise InputError(f"{place}: atoms {first} and {second} are at the same position")
    return atoms
