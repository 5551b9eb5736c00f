"""Merging runs that differ in their seed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from stoch.runtime.errors import InputError
from stoch.runtime.outcome import Quantity
from stoch.runtime.result import Result
from stoch.workflow import methods


def _merged_quantity(
    parts: list[Quantity], weights: np.ndarray, shared: float
) -> tuple[Quantity, float]:
    """The mean, and the probability of a scatter as large as theirs.

    `shared` is a part of each error that is the same in every run, and so does not average out.
    """
    values, errors = (np.array([getattr(q, name) for q in parts]) for name in ("value", "error"))
    errors = np.sqrt(np.maximum(errors**2 - shared**2, 0))
    mean, error = weights @ values, np.sqrt(weights**2 @ errors**2 + shared**2)
    chi2 = (np.square(values - mean) / np.where(errors > 0, errors, np.inf) ** 2).sum(axis=0)
    chance = float(np.min(chdtrc(len(parts) - 1, chi2))) * np.size(mean)
    return Quantity(
        mean.tolist() if mean.ndim == 0 else mean,
        error.tolist() if mean.ndim == 0 else error,
        parts[0].unit,
    ), chance


def merge(runs: Mapping[str, Result]) -> Result:
    """Runs weigh by their length. Weights from their own error bars would bias the mean."""
    label, first = next(iter(runs.items()))
    seeds = dict[int, str]()
    for name, run in runs.items():
        if "scan" in run.job:
            raise InputError(f"cannot merge {name}: it is a scan")
        if different := first.differences(run):
            raise InputError(
                f"cannot merge {label} and {name}: they differ in {', '.join(different[:3])}"
            )
        if (seed := run.job[run.method].get("seed")) is None or all(
            q.error is None for q in run.results.values()
        ):
            raise InputError(f"cannot merge {name}: it has no error bar")
        if seeds.setdefault(seed, name) != name:
            raise InputError(f"cannot merge {seeds[seed]} and {name}: both have the seed {seed}")
    weights = np.array([methods.named(run.method).length(run) for run in runs.values()])
    results = {}
    warnings = list(dict.fromkeys(warning for run in runs.values() for warning in run.warnings))
    for name in first.results:
        parts = [run.results[name] for run in runs.values() if name in run.results]
        if len(parts) == len(runs) and all(part.error is not None for part in parts):
            shared = first.details.get(f"atomisation/jastrow_error/{name}", 0.0)
            results[name], chance = _merged_quantity(parts, weights / weights.sum(), shared)
            if chance < 1e-3:
                warnings.append(
                    f"the runs' values of {name} scatter more than their error bars allow"
                )
    complete = all(run.complete for run in runs.values())
    return replace(first, results=results, series={}, warnings=warnings, complete=complete)
