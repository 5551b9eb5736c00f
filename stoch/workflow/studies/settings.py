"""The `[scan]` and `[atomisation]` tables."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from stoch.runtime.errors import InputError, suggestion
from stoch.runtime.settings import Table

Tables = dict[str, dict[str, Any]]
Scan = dict[str, list[Any]]

SCAN_HELP = """Repeat the job at several [points](studies.md). Each key is a `{name}` in `system.atom`, or a dotted
job key such as `"system.basis"`, and each value is a list. Several lists advance together. The path of
a file that each point writes can hold a `{name}` too."""
_PLACEHOLDER = re.compile(r"(-?)\{\s*(\w+)\s*\}")
_MOST_POINTS = 10_000
_WRITTEN = {
    ("fci", "natural_orbitals"),
    ("sci", "natural_orbitals"),
    ("fciqmc", "natural_orbitals"),
    ("export", "fcidump"),
    ("export", "tcdump"),
    ("export", "hamiltonian"),
}


class Atomisation(Table):
    """Also solve each element's free atom in the same way, and report `atomisation_energy`.

    The table has no keys.
    """


def _flattened(table: Mapping[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as a table within a table."""
    items = []
    for key, value in table.items():
        name = f"{prefix}{key}".lower()
        items += _flattened(value, f"{name}.") if isinstance(value, Mapping) else [(name, value)]
    return items


def _listed(key: str, values: Any, source: str) -> list[Any]:
    if not isinstance(values, list | tuple | range | np.ndarray):
        raise InputError(f"{source}: scan.{key} should be a list of values")
    if not 0 < len(values) <= _MOST_POINTS:
        raise InputError(f"{source}: scan.{key} should have from 1 to {_MOST_POINTS} values")
    plain = [v.tolist() if isinstance(v, np.ndarray | np.generic) else v for v in values]
    for value in plain:
        is_number = type(value) is int or (type(value) is float and math.isfinite(value))
        if "." not in key and not (is_number or isinstance(value, str)):
            raise InputError(f"{source}: scan.{key}: {value!r:.40} is neither a number nor text")
    return plain


def _geometry_key(tables: Tables) -> str | None:
    system = tables.get("system", {})
    return next((k for k in system if str(k).lower() == "atom" and type(system[k]) is str), None)


def geometry_of(tables: Tables) -> str:
    """`system.atom` as it was typed."""
    return tables["system"][key] if (key := _geometry_key(tables)) else ""


def read_scan(table: Mapping[str, Any], tables: Tables, source: str) -> Scan:
    """The lists of `[scan]`, checked against the job's other `tables`."""
    items = _flattened(table)
    scan = {key: _listed(key, values, source) for key, values in items}
    if not scan:
        raise InputError(f"{source}: [scan] is empty; give it a list, such as r = [1.0, 1.1]")
    if len(scan) < len(items):
        raise InputError(f"{source}: [scan] gives a key twice")
    if len({len(values) for values in scan.values()}) > 1:
        lengths = ", ".join(f"{key} has {len(values)}" for key, values in scan.items())
        raise InputError(f"{source}: the lists of [scan] advance together, but {lengths}")
    geometries = [geometry_of(tables), *map(str, scan.get("system.atom", []))]
    names = {name.lower() for text in geometries for _, name in _PLACEHOLDER.findall(text)}
    for key in scan:
        owner, dot, _ = key.partition(".")
        if dot and owner not in {"system", *tables}:
            raise InputError(f"{source}: scan.{key}: the job has no table [{owner}]")
        if not dot and key not in names:
            raise InputError(
                f"{source}: scan.{key}: system.atom has no {{{key}}}{suggestion(key, names)}; a "
                'key of the job needs its table, as in "system.basis"'
            )
    if unset := sorted(names - set(scan)):
        raise InputError(f"{source}: system.atom has {{{unset[0]}}}, and [scan] has no list for it")
    return scan


def at_point(tables: Tables, scan: Scan, index: int) -> Tables:
    """The job's tables with the scan's values in place."""
    point = {name: dict(table) for name, table in tables.items()}
    for dotted, values in scan.items():
        name, dot, key = dotted.partition(".")
        if dot:
            others = {k: v for k, v in point.get(name, {}).items() if str(k).lower() != key}
            point[name] = {**others, key: values[index]}

    def filled(match: re.Match[str]) -> str:
        sign, value = match[1], scan[match[2].lower()][index]
        return str(-value) if sign and not isinstance(value, str) else f"{sign}{value}"

    if atom := _geometry_key(point):
        point["system"][atom] = _PLACEHOLDER.sub(filled, point["system"][atom])
    for name, key in _WRITTEN:
        for typed, path in point.get(name, {}).items():
            if str(typed).lower() == key and isinstance(path, str | Path):
                point[name][typed] = _named(str(path), scan, index)
    return point


def _named(path: str, scan: Scan, index: int) -> str:
    """The path of one point's file. A minus sign there is only a dash."""

    def filled(match: re.Match[str]) -> str:
        values = scan.get(match[2].lower())
        return f"{match[1]}{values[index]}" if values else match[0]

    return _PLACEHOLDER.sub(filled, path)


def names_a_file(dotted: str) -> bool:
    """Whether a key says only where something is written."""
    return tuple(dotted.split(".")) in _WRITTEN


def label(scan: Scan, index: int) -> str:
    return ", ".join(f"{key} = {values[index]}" for key, values in scan.items())
