"""Several runs together: independent seeds merged, and energy against population."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from stoch.app.result import Result
from stoch.runtime.errors import InputError
from stoch.runtime.outcome import Quantity

_OF_THE_RUN = (
    "seed",
    "target_error",
    "walltime",
    "checkpoint_interval",
    "iterations",
    "samples",
    "final_samples",
)


def _differences(first: Result, second: Result, free: tuple[str, ...]) -> list[str]:
    def flat(result: Result) -> dict[str, Any]:
        return {
            f"{t}.{k}": v
            for t, table in result.job.items()
            for k, v in table.items()
            if t != result.method or k not in free
        }

    one, other = flat(first), flat(second)
    return sorted(key for key in one.keys() | other.keys() if one.get(key) != other.get(key))


def _merged_quantity(parts: list[Quantity], weights: np.ndarray) -> tuple[Quantity, float]:
    """The mean, and the probability of a scatter as large as theirs."""
    values, errors = (np.array([getattr(q, name) for q in parts]) for name in ("value", "error"))
    mean, error = weights @ values, np.sqrt(weights**2 @ errors**2)
    chi2 = (np.square(values - mean) / np.where(errors > 0, errors, np.inf) ** 2).sum(axis=0)
    chance = float(np.min(chdtrc(len(parts) - 1, chi2))) * np.size(mean)
    return Quantity(
        mean.tolist() if mean.ndim == 0 else mean,
        error.tolist() if mean.ndim == 0 else error,
        parts[0].unit,
    ), chance


def _length(result: Result) -> float:
    if result.method == "fciqmc":
        return float(result.series["iteration"][-1] - result.details["skipped"])
    return float(result.details.get("samples", 1))


def merge(runs: Mapping[str, Result]) -> Result:
    """Runs weigh by their length. Weights from their own error bars would bias the mean."""
    label, first = next(iter(runs.items()))
    seeds = dict[int, str]()
    for name, run in runs.items():
        if different := _differences(first, run, _OF_THE_RUN):
            raise InputError(
                f"cannot merge {label} and {name}: they differ in {', '.join(different[:3])}"
            )
        if (seed := run.job[run.method].get("seed")) is None or all(
            q.error is None for q in run.results.values()
        ):
            raise InputError(f"cannot merge {name}: it has no error bar")
        if seeds.setdefault(seed, name) != name:
            raise InputError(f"cannot merge {seeds[seed]} and {name}: both have the seed {seed}")
    weights = np.array([_length(run) for run in runs.values()])
    results = {}
    warnings = list(dict.fromkeys(warning for run in runs.values() for warning in run.warnings))
    for name in first.results:
        parts = [run.results[name] for run in runs.values() if name in run.results]
        if len(parts) == len(runs) and all(part.error is not None for part in parts):
            results[name], chance = _merged_quantity(parts, weights / weights.sum())
            if chance < 1e-3:
                warnings.append(
                    f"the runs' values of {name} scatter more than their error bars allow"
                )
    complete = all(run.complete for run in runs.values())
    return replace(first, results=results, series={}, warnings=warnings, complete=complete)


def walker_scan(runs: Mapping[str, Result]) -> list[tuple[int, Quantity]]:
    """Energies in order of population, if these FCIQMC runs differ in that and nothing else."""
    first = next(iter(runs.values()))
    if any(
        run.method != "fciqmc" or _differences(first, run, (*_OF_THE_RUN, "walkers"))
        for run in runs.values()
    ):
        return []
    scan = sorted(
        ((run.job["fciqmc"]["walkers"], run["energy"]) for run in runs.values()),
        key=lambda row: row[0],
    )
    return scan if scan[0][0] != scan[-1][0] else []


def scan_as_text(scan: list[tuple[int, Quantity]]) -> str:
    best = scan[-1][1].value
    lines = [f"{'walkers':>12} {'energy':>16} {'error':>10} {'above the last':>15}"]
    for walkers, energy in scan:
        error = "none" if energy.error is None else f"{energy.error:.6f}"
        lines.append(f"{walkers:12d} {energy.value:16.6f} {error:>10} {energy.value - best:15.6f}")
    return "\n".join(lines)
