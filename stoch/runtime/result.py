"""A job's result, and its HDF5 file."""

import json
import os
import platform
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from stoch.runtime import store
from stoch.runtime.errors import suggestion
from stoch.runtime.outcome import Outcome, Quantity

_OF_THE_RUN = (
    "seed", "target_error", "walltime", "checkpoint_interval", "iterations", "samples",
    "final_samples",
)  # fmt: skip


@dataclass(repr=False)
class Result(Outcome):
    """What `stoch.run` and `stoch.load` give. `result["energy"]` is `result.results["energy"]`."""

    method: str = ""
    job: dict[str, Any] = field(default_factory=dict)  # with every default filled in
    versions: dict[str, str] = field(default_factory=dict)
    ranks: int = 1

    def __getitem__(self, name: str) -> Quantity:
        if name not in self.results:
            raise KeyError(f"there is no result '{name}'{suggestion(str(name), self.results)}")
        return self.results[name]

    def differences(self, other: "Result", free: Iterable[str] = ()) -> list[str]:
        """The keys in which two jobs differ, besides their seeds, lengths and these `free` keys."""
        ignored = {f"{self.method}.{key}" for key in (*_OF_THE_RUN, *free)}
        one, two = (
            {f"{name}.{key}": value for name, table in job.items() for key, value in table.items()}
            for job in (self.job, other.job)
        )
        return sorted(
            key for key in (one.keys() | two.keys()) - ignored if one.get(key) != two.get(key)
        )

    def __repr__(self) -> str:
        return f"Result(method={self.method!r}, complete={self.complete}, results={self.results})"


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in ("stoch", "numpy", "scipy", "numba", "pyscf", "mpi4py", "h5py"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found


def save(path: Path, result: Result, sealed: bool = False) -> None:
    with store.writing(path, "result", store.RESULT_VERSION, sealed) as file:
        file.attrs.update(method=result.method, complete=result.complete, ranks=result.ranks)
        file.attrs["versions"] = json.dumps(result.versions)
        if (seed := result.job[result.method].get("seed")) is not None:
            file.attrs["seed"] = seed
        file["job"] = json.dumps(result.job, indent=1)
        file["warnings"] = np.array(result.warnings, h5py.string_dtype())
        results = file.create_group("results", track_order=True)
        for name, quantity in result.results.items():
            unknown = np.full(np.shape(quantity.value), np.nan)
            error = unknown if quantity.error is None else quantity.error
            store.put(results.create_group(name), {"value": quantity.value, "error": error})
            results[name].attrs["unit"] = quantity.unit
        store.put(file.create_group("series"), result.series)
        store.put(file.create_group("details"), result.details)


def upgraded(details: dict[str, Any], warnings: Iterable[str] = ()) -> dict[str, Any]:
    """Stored details, and those that earlier releases gave only in words."""
    found: dict[str, Any] = {}
    if (irrep := details.get("state/name", "").rpartition(" ")[2]).startswith(("A", "B")):
        found["state/irrep"] = irrep
    if any("the memory is full" in warning for warning in warnings):
        found["memory_full"] = True
    return found | details


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result, which may be that of a run that is still going."""
    with store.reading(Path(path), "result", store.RESULT_VERSION) as file:
        results = {}
        for name, group in file["results"].items():
            stored = store.take(group)
            error = None if np.isnan(stored["error"]).all() else stored["error"]
            results[name] = Quantity(stored["value"], error, str(group.attrs["unit"]))
        details, warnings = store.take(file["details"]), list(file["warnings"].asstr()[()])
        return Result(
            results,
            store.take(file["series"]),
            upgraded(details, warnings),
            warnings,
            bool(file.attrs["complete"]),
            str(file.attrs["method"]),
            json.loads(file["job"][()]),
            json.loads(file.attrs["versions"]),
            int(file.attrs["ranks"]),
        )
