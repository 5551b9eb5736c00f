"""Reading and validating a job."""

import hashlib
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from stoch.integrals.files.settings import Settings as FileSystem
from stoch.jastrow.settings import Settings as JastrowSettings
from stoch.runtime.errors import InputError, suggestion
from stoch.runtime.settings import Table
from stoch.runtime.text import read_text
from stoch.systems.lattices.settings import Settings as LatticeSystem
from stoch.systems.molecules.settings import Settings as MoleculeSystem
from stoch.workflow import methods
from stoch.workflow.studies import settings as studies

SYSTEMS: tuple[tuple[type[Table], tuple[str, ...]], ...] = (
    (MoleculeSystem, ("atom", "xyz", "chkfile", "molden")),
    (FileSystem, ("fcidump", "tcdump", "hamiltonian")),
    (LatticeSystem, ("lattice", "shape")),
)
_LARGEST = 1 << 24  # bytes


@dataclass(frozen=True)
class Study:
    """What `[scan]` and `[atomisation]` make of a job."""

    scan: studies.Scan  # empty if there is none
    points: tuple["Job", ...]
    geometry: str  # `system.atom`, with its {names}
    atomisation: bool


@dataclass(frozen=True)
class Job:
    """With a study, the tables are those of its first point."""

    method: str
    settings: Any  # the method's table
    system: Any  # None if there is no [system]
    jastrow: JastrowSettings | None
    study: Study | None = None

    @property
    def tables(self) -> dict[str, Table]:
        tables = {"system": self.system, "jastrow": self.jastrow, self.method: self.settings}
        return {name: table for name, table in tables.items() if table is not None}

    def filled_in(self) -> dict[str, dict[str, Any]]:
        """Every key with its value or default, as JSON can hold them."""
        tables = {name: _plain(table) for name, table in self.tables.items()}
        if self.study and self.study.scan:
            tables["scan"] = _plain(self.study.scan)
            if self.study.geometry:
                tables["system"]["atom"] = self.study.geometry
        if self.study and self.study.atomisation:
            tables["atomisation"] = {}
        return tables

    @property
    def reads(self) -> list[Path]:
        values = (value for table in self.tables.values() for _, value in table)
        return [v for v in values if isinstance(v, Path) and v not in self.settings.writes]

    def identity(self) -> dict[str, Any]:
        """What must be the same for a checkpoint to be resumed. An input file counts by its content."""
        facts: dict[str, Any] = {
            "the method": self.method,
            "the use of [jastrow]": bool(self.jastrow),
        }
        for name, table in self.tables.items():
            for key, value in table:
                is_written = isinstance(value, Path) and value in table.writes
                if key not in table.may_change and not is_written:
                    facts[f"{name}.{key}"] = _identity(value)
        return facts


def _identity(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _identity(item) for key, item in value.items()}
    return _digest(value) if isinstance(value, Path) else _plain(value)


def _digest(path: Path) -> str:
    with open(path, "rb") as file:
        return f"a file with SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()[:16]}"


def _plain(value: Any) -> Any:
    """The value in types that JSON can hold. A function is kept only as its name."""
    if isinstance(value, Table):
        return {key: _plain(item) for key, item in value}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if callable(value):
        return f"<function {getattr(value, '__qualname__', type(value).__name__)}>"
    return str(value) if isinstance(value, Path) else value


def _parse(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = ""
        if (line := re.search(r"line (\d+)", str(error))) and "Invalid value" in str(error):
            typed = [*text.split("\n"), ""][int(line[1]) - 1].strip()[:80]
            hint = f" in {typed!r}; text needs straight quotes, and true and false are lower case"
        raise InputError(f"{source}: not valid TOML: {error}{hint}") from None


def _lowered(raw: Mapping[str, Any], source: str) -> dict[str, dict[str, Any]]:
    """The tables under their lower-case names, with numpy's values as Python's."""
    known, tables = ("system", "jastrow", "scan", "atomisation", *methods.PACKAGES), {}
    for typed, table in raw.items():
        name = str(typed).lower()
        if not isinstance(table, Mapping):
            raise InputError(f"{source}: '{typed}' must stand under a table, such as [system]")
        if name not in known:
            raise InputError(f"{source}: there is no table [{typed}]{suggestion(name, known)}")
        if name in tables:
            raise InputError(f"{source}: [{name}] is given twice")
        tables[name] = {
            key: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            for key, value in table.items()
            if value is not None
        }
    return tables


def _override(tables: dict[str, dict[str, Any]], change: str) -> None:
    """Apply one `--set table.key=value`. An empty value removes the key."""
    if not (match := re.fullmatch(r"\s*(\w+)\.(\w+|(?<=scan\.)\w+\.\w+)\s*=(.*)", change, re.S)):
        raise InputError(f"--set {change}: write it as table.key=value")
    try:
        (value,) = tomllib.loads(f"value = {match[3]}").values()
    except (ValueError, RecursionError):
        value = match[3].strip()
    (name,) = _lowered({match[1]: {}}, "--set")
    table = {
        key: old for key, old in tables.get(name, {}).items() if key.lower() != match[2].lower()
    }
    tables[name] = table if value == "" else {**table, match[2]: value}


def _system_class(table: Mapping[str, Any], source: str) -> type[Table]:
    keys = {str(key).lower() for key in table}
    found = [(kind, min(keys & set(marks))) for kind, marks in SYSTEMS if keys & set(marks)]
    if len(found) > 1:
        raise InputError(f"{source}: [system] cannot have both '{found[0][1]}' and '{found[1][1]}'")
    return found[0][0] if found else MoleculeSystem


_TOML_WORDS = {  # for pydantic's, which are Python's
    "^Value error, | after validation": "",
    "^(Input|Tuple|List|Dictionary) should": "it should",
    "a valid (tuple|list)": "a list",
    "a valid dictionary": "a table",
    "a valid string": "text",
    "^Field required": "an item is missing",
}


def _in_toml_words(message: str) -> str:
    for python, toml in _TOML_WORDS.items():
        message = re.sub(python, toml, message)
    return message


def _complaint(error: ValidationError, name: str, kind: type[Table]) -> tuple[str, str]:
    """The key at fault, and what is wrong. A misspelt key explains a missing one."""
    problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    first = problems[0]
    key = str(first["loc"][0]) if first["loc"] else ""
    if first["type"] == "extra_forbidden" and len(first["loc"]) == 1:
        choices = set(kind.model_fields)
        if name == "system" and not any(key in other.model_fields for other, _ in SYSTEMS):
            choices.update(mark for _, marks in SYSTEMS for mark in marks)
        return key, f"[{name}] has no key '{key}'{suggestion(key, choices)}"
    if first["type"] == "missing" and len(first["loc"]) == 1:
        return "", f"[{name}] needs '{key}'"
    causes = dict.fromkeys(
        _in_toml_words(problem["msg"])
        for problem in problems[:4]
        if problem["loc"][:1] == first["loc"][:1]
    )
    inner = "".join(
        f", {part}"
        for part in first["loc"][1:]
        if str(part).isidentifier() and first["type"] in ("extra_forbidden", "missing")
    )
    subject = f"{name}.{key}{inner} = {first['input']!r:.60}" if key else f"[{name}]"
    return key, f"{subject}: {', or '.join(causes)}"


def _line_of(text: str, table: str, key: str) -> str:
    found = re.search(
        rf"(?ims)^[ \t]*\[[ \t]*{table}[ \t]*\].*?^[ \t]*{re.escape(key)}[ \t]*=", text
    )
    return f", line {text.count(chr(10), 0, found.end()) + 1}" if key and found else ""


def read(job: Path | Mapping[str, Any], changes: Sequence[str] = ()) -> Job:
    """From a TOML file or a dictionary, with `table.key=value` changes."""
    source, folder, text = "the job", Path(), ""
    if isinstance(job, Path):
        source = str(job)
        folder = job.parent
        text = read_text(job, _LARGEST)
    tables = _lowered(_parse(text, source) if isinstance(job, Path) else job, source)
    for change in changes:
        _override(tables, change)
    chosen = [name for name in tables if name in methods.PACKAGES]
    if len(chosen) != 1:
        problem = f"has [{'] and ['.join(chosen)}]" if chosen else "has none"
        raise InputError(
            f"{source}: a job needs exactly one of [{'], ['.join(methods.PACKAGES)}], and {problem}"
        )

    scan = studies.read_scan(tables.pop("scan"), tables, source) if "scan" in tables else {}

    def validated(name: str, kind: type[Table], tables: studies.Tables) -> Any:
        try:
            return (
                kind.model_validate(tables[name], context={"folder": folder})
                if name in tables
                else None
            )
        except ValidationError as error:
            key, complaint = _complaint(error, name, kind)
            changed = any(re.match(rf"\s*{name}\.{re.escape(key)}\s*=", c, re.I) for c in changes)
            place = "--set" if changed else source + _line_of(text, name, key)
            if f"{name}.{key}" in scan:
                place = f"{source}, [scan]"
            raise InputError(f"{place}: {complaint}") from None

    def single(tables: studies.Tables) -> Job:
        system = validated("system", _system_class(tables.get("system", {}), source), tables)
        jastrow = validated("jastrow", JastrowSettings, tables)
        settings = validated(chosen[0], methods.named(chosen[0]).settings, tables)
        return Job(chosen[0], settings, system, jastrow)

    atomisation = validated("atomisation", studies.Atomisation, tables) is not None
    if not (scan or atomisation):
        return single(tables)
    count = len(next(iter(scan.values()), []))
    points = [single(studies.at_point(tables, scan, n)) for n in range(count)] or [single(tables)]
    study = Study(scan, tuple(points), studies.geometry_of(tables), atomisation)
    return replace(points[0], study=study)
