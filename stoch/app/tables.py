"""Results as text, JSON and CSV."""

import csv
import json
import math
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from stoch.runtime.result import Result
from stoch.runtime.store import replacing
from stoch.workflow import methods
from stoch.workflow.studies import settings as studies

_LONGEST_LIST = 12  # rows of text for one quantity
_DIFFERENCES = ("atomisation_energy", "relative_energy", "well_depth")
_KCAL = 627.5094740631  # kcal/mol in a hartree
_COLUMNS = ("file", "method", "walkers", "name", "index", "value", "error", "unit")


def _errors(result: Result, name: str) -> list[float | None]:
    quantity = result[name]
    errors = np.broadcast_to(
        np.nan if quantity.error is None else quantity.error, np.shape(quantity.value)
    )
    return [error if math.isfinite(error) else None for error in errors.ravel().tolist()]


def _figure(value: float, error: float | None) -> str:
    """A value to the second digit of its error, with decimal points that line up."""
    if error:
        digits = min(max(1 - math.floor(math.log10(error)), 0), 12)
        return f"{value:{digits + 7}.{digits}f} +- {error:.{digits}f}"
    if isinstance(value, int):
        return f"{value:6d}"
    return f"{value:15.8f}" if value == 0 or abs(value) >= 1e-3 else f"{value:12.1e}"


def _row(name: str, value: float, error: float | None, unit: str) -> str:
    text = f"{_figure(value, error)} {unit}".rstrip()
    if name in _DIFFERENCES and unit == "Eh":
        molar = f"{_KCAL * value:.3f}" + (f" +- {_KCAL * error:.3f}" if error else "")
        return f"{text:34} {molar} kcal/mol"
    return text


def _places(result: Result, name: str) -> list[str]:
    """What follows the name of each number of a result."""
    shape, scan = np.shape(result[name].value), result.job.get("scan")
    if not shape:
        return [""]
    if not scan:
        return [str(list(index)) for index in islice(np.ndindex(shape), _LONGEST_LIST)]
    inner = [str(list(index)) for index in np.ndindex(shape[1:])] if shape[1:] else [""]
    places = [f"{part} at {studies.label(scan, n)}" for n in range(shape[0]) for part in inner]
    return places[: _LONGEST_LIST * shape[0]] if len(inner) <= _LONGEST_LIST else []


def as_text(result: Result) -> str:
    places = {name: _places(result, name) for name in result.results}
    width = max((len(name + p) + 1 for name in places for p in [*places[name], "[0]"]), default=0)
    lines = []
    for name, quantity in result.results.items():
        values = np.ravel(quantity.value).tolist()
        for place, value, error in zip(places[name], values, _errors(result, name), strict=False):
            lines.append(f"{name + place:{width}} {_row(name, value, error, quantity.unit)}")
        if more := len(values) - len(places[name]):
            start = "... and" if places[name] else f"{name}:"
            lines.append(f"{start} {more} more; see stoch analyse --csv")
    if "scan" in result.job:
        lines += result.details["scan/remarks"].splitlines()
    else:
        lines += methods.named(result.method).remarks(result)
    if not result.complete:
        lines.append("The run is not complete.")
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in result.warnings)])


def _finite(values: Any) -> Any:
    """Plain numbers and lists, with None for what JSON cannot hold."""
    array = np.asarray(np.nan if values is None else values)
    return np.ma.masked_invalid(array).tolist()


def as_json(result: Result) -> dict[str, Any]:
    results = {
        name: {
            "value": _finite(quantity.value),
            "error": _finite(quantity.error),
            "unit": quantity.unit,
        }
        for name, quantity in result.results.items()
    }
    return {
        "method": result.method,
        "complete": result.complete,
        "warnings": result.warnings,
        "results": results,
    } | ({"scan": result.job["scan"]} if "scan" in result.job else {})


def inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@") or text[:1] in ("\t", "\r") else text


def _cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        return json.dumps(value)
    return inert(value) if isinstance(value, str) else value


def _csv_rows(label: str, result: Result, keys: list[str]) -> Iterator[list[Any]]:
    """`keys` are those that any of the table's results scans."""
    scan, walkers = result.job.get("scan", {}), result.job[result.method].get("walkers")
    for name, quantity in result.results.items():
        shape = np.shape(quantity.value)
        rows = zip(np.ravel(quantity.value).tolist(), _errors(result, name), strict=True)
        for index, row in enumerate(rows):
            if shape:
                point = {key: values[index // math.prod(shape[1:])] for key, values in scan.items()}
            else:  # it belongs to the whole scan
                point = dict.fromkeys(scan)
            own = point.get(f"{result.method}.walkers", walkers)
            source = [label, result.method, own and int(float(own)), name, index if shape else None]
            yield [*source, *row, quantity.unit, *map(point.get, keys)]


def write_csv(path: Path, results: Mapping[str, Result]) -> None:
    """One row for each number, so an array takes several. Each scanned key adds a column."""
    keys = list({key: None for result in results.values() for key in result.job.get("scan", {})})
    rows = [[*_COLUMNS, *(f"scan.{key}" if key in _COLUMNS else key for key in keys)]]
    for label, result in results.items():
        rows += _csv_rows(label, result, keys)
    with (
        replacing(path) as draft,
        open(draft, "w", newline="", encoding="utf-8", errors="replace") as file,
    ):
        csv.writer(file).writerows(map(_cell, row) for row in rows)
