"""Geometries from text. PySCF would evaluate coordinates as Python, so it only sees numbers."""

import re

import numpy as np
from pyscf import gto
from scipy.spatial import KDTree

from stoch.runtime.errors import InputError
from stoch.systems.molecules import atom_labels

Atoms = list[tuple[str, tuple[float, ...]]]
_BARE_GHOSTS = ("x", "bq", "gh", "ghost")  # which say nothing of the basis
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.I | re.A)


def element_label(text: str, place: str) -> str:
    if (label := atom_labels.standard(text)) is None:
        kind = "He'; a ghost atom is written 'ghost-He" if text.lower() in _BARE_GHOSTS else "He"
        raise InputError(
            f"{place}: {text[:20]!r} is not an element; write its symbol, as in '{kind}'"
        )
    return label


def coordinates(fields: list[str], place: str) -> tuple[float, ...]:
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
        atoms.append((element_label(fields[0], place), coordinates(fields[1:], place)))
    if not atoms:
        raise InputError("system.atom is empty")
    cartesian = len(atoms[0][1]) > 0
    for index, (_, values) in enumerate(atoms):
        expected = 3 if cartesian else 2 * min(index, 3)
        if len(values) != expected:
            form = "x, y and z" if cartesian else f"{expected} Z-matrix numbers"
            raise InputError(f"system.atom, atom {index + 1}: expected {form} after the element")
    return distinct(atoms if cartesian else _from_zmatrix(atoms), "system.atom")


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


def distinct(atoms: Atoms, place: str) -> Atoms:
    distances, neighbours = KDTree([at for _, at in atoms]).query([at for _, at in atoms], k=2)
    closest = int(np.argmin(distances[:, 1]))
    if distances[closest, 1] < 1e-3:
        first, second = sorted(neighbours[closest] + 1)
        raise InputError(f"{place}: atoms {first} and {second} are at the same position")
    return atoms
