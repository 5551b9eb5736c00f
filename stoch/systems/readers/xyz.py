"""xyz files, plain and extended."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyscf.data.elements import ELEMENTS
from scipy.spatial import KDTree

from stoch.runtime.errors import InputError
from stoch.runtime.text import read_text
from stoch.systems.molecules.atom_labels import is_ghost
from stoch.systems.molecules.geometry import Atoms, coordinates, distinct, element_label

MOST_ATOMS = 100_000
_COUNT = re.compile(r"\s*[0-9]{1,9}\s*")
_KEY = re.compile(r"""(?<![^\s,;])(\w{1,30})\s?=\s?("[^"]*"|'[^']*'|\[[^=]*\]|\{[^}]*\}|\S+)""")
_TAGGED = re.compile(r"([A-Za-z]{1,2})(?:[_.:-]\w{1,8}|\(\w{1,8}\)|\d{1,8}[A-Za-z'*\"]{1,2}|['*]+)")
_FORCE_FIELD = re.compile(r"\d?([HCNOSP])(?:[A-Z]|(?<=[HO])[A-Z]{2}|(?<=[HO])w)\d{0,3}['*]?")
_SHORTEST_METAL_BOND = 1.2  # angstrom; a shorter one is to hydrogen, or from it


class Geometry(NamedTuple):
    atoms: Atoms
    charge: int | None  # if the comment line states them
    spin: int | None


class _Row(NamedTuple):
    place: str
    fields: list[str]


def _frame(path: Path) -> tuple[str, list[_Row]]:
    """The comment and the atoms' lines."""
    lines = list(enumerate(read_text(path, 1 << 24).split("\n"), 1))
    first = next((n for n, (_, line) in enumerate(lines) if line.strip()), 0)
    (start, heading), *lines = lines[first:]
    if not _COUNT.fullmatch(heading):
        raise InputError(f"{path}, line {start}: expected the atom count")
    if not 0 < (count := int(heading.strip())) <= MOST_ATOMS:
        raise InputError(f"{path}, line {start}: the count must be 1 to {MOST_ATOMS}")
    comment = lines[0][1] if lines else ""
    rows = [(number, line) for number, line in lines[1:] if line.strip()]
    next_count = next((n for n in (count, count + 1) if _starts_frame(rows, n)), None)
    if next_count is not None:
        raise InputError(
            f"{path}, line {rows[next_count][0]}: the file holds several geometries (frames); "
            "copy the one that you want to a file of its own"
        )
    if len(rows) == count + 1 and not comment.strip():
        comment = rows.pop(0)[1]  # a double-spaced file, whose comment comes after a blank line
    if len(rows) != count:
        raise InputError(
            f"{path}, line {start}: it announces {count} atoms, but {len(rows)} lines follow the "
            "comment line"
        )
    return comment, [_Row(f"{path}, line {number}", line.split()) for number, line in rows]


def _starts_frame(rows: list[tuple[int, str]], n: int) -> bool:
    return n + 1 < len(rows) and bool(_COUNT.fullmatch(rows[n][1]))


def _named_columns(properties: str, rows: list[_Row], path: Path) -> tuple[int, int]:
    """The columns of the element and of x, from extended xyz's name:type:width triples."""
    if not re.fullmatch(r"(\w+:[sril]:\d{1,3}:)+", properties + ":"):
        raise InputError(f"{path}: its Properties are not triples such as species:S:1:pos:R:3")
    parts = properties.split(":")
    starts = np.cumsum([0, *map(int, parts[2::3])]).tolist()
    column = dict(zip(parts[::3], starts, strict=False))
    element = next((column[n] for n in ("species", "z", "numbers") if n in column), None)
    position = next((column[n] for n in ("pos", "positions") if n in column), None)
    if element is None or position is None:
        raise InputError(f"{path}: its Properties must name the columns 'species' and 'pos'")
    for place, fields in rows:
        if len(fields) != starts[-1] or len(fields) <= element:
            raise InputError(f"{place}: Properties announces {starts[-1]} columns")
    return element, position


def _plain_columns(rows: list[_Row]) -> tuple[int, int]:
    """Some programs put a serial number first, or the atomic number second."""
    if any(len(fields) < 5 for _, fields in rows):
        return 0, 1
    if all(fields[0].isdigit() and fields[1][0].isalpha() for _, fields in rows):
        return 1, 2
    if not all(re.fullmatch(r"[1-9][0-9]{0,5}(\.0?)?", fields[1]) for _, fields in rows):
        return 0, 1
    numbers = [int(float(fields[1])) for _, fields in rows]
    if all(
        n < len(ELEMENTS) and row.fields[0].capitalize().startswith(ELEMENTS[n])
        for n, row in zip(numbers, rows, strict=True)
    ):
        return 0, 2
    if all(fields[1].isdigit() and "." in fields[4] for _, fields in rows):
        raise InputError(
            f"{rows[0].place}: the second column could be x or a serial number; name the columns "
            "in the comment line, as in Properties=species:S:1:id:I:1:pos:R:3"
        )
    return 0, 1


def _is_element(letters: str) -> bool:
    return letters.capitalize() in ELEMENTS[1:]


def _labels(names: list[str], rows: list[_Row], positions: list[tuple[float, ...]]) -> list[str]:
    """Elements, from their symbols or from names such as OW, HW1 and C_2."""
    names = [
        tagged[1] if (tagged := _TAGGED.fullmatch(n)) and not is_ghost(n) else n for n in names
    ]
    letters = [name.strip("0123456789'*") for name in names]
    matches = [_FORCE_FIELD.fullmatch(name) for name in names]
    typed = [
        bool(m) and not _is_element(text[:2]) for m, text in zip(matches, letters, strict=True)
    ]
    nearest = KDTree(positions).query(positions, k=2)[0][:, 1]
    labels, force_field = [], any(typed)
    for n, (name, match) in enumerate(zip(names, matches, strict=True)):
        if match and typed[n]:
            labels.append(match[1])
            continue
        if match and letters[n] != "CL":
            bonded = nearest[n] < _SHORTEST_METAL_BOND and letters[n] not in ("HE", "NE")
            if force_field or bonded:
                raise InputError(
                    f"{rows[n].place}: {name!r} could be the element {letters[n][:2].capitalize()}, "
                    f"or a force field's name for {match[1]}; write one of those symbols"
                )
        labels.append(element_label(name, rows[n].place))
    return labels


def _whole(text: str | None) -> int | None:
    match = re.fullmatch(r"([+-]?\d{1,4})(\.0*)?[,;]?", text or "", re.A)
    return int(match[1]) if match else None


def read(path: Path) -> Geometry:
    """One geometry: a count, a comment line, then an element and x, y, z on each line."""
    comment, rows = _frame(path)
    keys = {key: value.strip("\"'[]{}") for key, value in _KEY.findall(comment[:10_000].lower())}
    has_cell = len(re.findall(r"[1-9][\d.]*", keys.get("lattice", ""))) >= 3
    if re.search(r"[t1]", keys["pbc"]) if "pbc" in keys else has_cell:
        raise InputError(
            f"{path}: its comment line describes a periodic cell, and only molecules are "
            'supported; if the cell is only a box, write pbc="F F F" there'
        )
    if ":" in keys.get("properties", ""):
        element, x = _named_columns(keys["properties"], rows, path)
    else:
        element, x = _plain_columns(rows)
    for place, fields in rows:
        if len(fields) < x + 3:
            raise InputError(f"{place}: expected an element, then x, y and z")
    positions = [coordinates(fields[x : x + 3], place) for place, fields in rows]
    labels = _labels([fields[element] for _, fields in rows], rows, positions)
    atoms = distinct(list(zip(labels, positions, strict=True)), str(path))
    multiplicity = _whole(keys.get("multiplicity") or keys.get("mult"))
    charge = _whole(keys.get("charge") or keys.get("total_charge"))
    return Geometry(atoms, charge, multiplicity - 1 if multiplicity else None)
