"""Energies of named jobs, summed with coefficients: E = sum_j c_j E_j.

The jobs' errors are independent, so that of E is sqrt(sum_j c_j^2 error_j^2). A job that occurs
twice is one run, so its coefficients are added first.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stoch.runtime.outcome import Quantity
from stoch.runtime.result import Result
from stoch.workflow.job import Job
from stoch.workflow.studies import jastrow_errors


class NamedJob(NamedTuple):
    title: str
    name: str  # of its file; it follows from the job, so a scan may gain points or be reordered
    job: Job
    group: str = ""  # of the details that keep its results, unless it is a point


class Sum(NamedTuple):
    name: str  # of the result
    table: str  # of the job, which asks for it
    terms: Sequence[tuple[float, NamedJob]]


def best_energy(result: Result) -> Quantity:
    return result.results.get("limit_energy") or result["energy"]


def _energy(terms: Sequence[tuple[float, Result]]) -> Quantity:
    """Products less reactants, with an error that also covers the choice of Jastrow factors."""
    values, errors = [], []
    for side in ([t for t in terms if t[0] > 0], [t for t in terms if t[0] < 0]):
        values.append(sum(c * best_energy(run).value for c, run in side))
        each = [(c, best_energy(run).error, jastrow_errors.of_run(run)) for c, run in side]
        if known := [
            c * np.hypot(own or 0, more) for c, own, more in each if more or own is not None
        ]:
            errors.append(np.linalg.norm(known))
    return Quantity(float(sum(values)), float(np.linalg.norm(errors)) if errors else None)


def with_sums(point: Result, sums: Sequence[Sum], found: Mapping[str, Result]) -> Result:
    """A point's result and its sums, once the other jobs in them are complete."""
    others = {job.name: job for own in sums for _, job in own.terms if job.group}
    if not all(name in found and found[name].complete for name in others):
        return replace(point, complete=False)
    results, details, warnings = dict(point.results), dict(point.details), list(point.warnings)
    for own in sums:
        coefficients: dict[str, float] = defaultdict(float)
        for coefficient, job in own.terms:
            coefficients[job.name] += coefficient
        terms = [(coefficient, found[name]) for name, coefficient in coefficients.items()]
        results[own.name] = _energy(terms)
        if any(of_factors := [c * jastrow_errors.of_run(run) for c, run in terms]):
            details[f"{own.table}/jastrow_error/{own.name}"] = float(np.linalg.norm(of_factors))
    for name, job in others.items():
        for key, quantity in found[name].results.items():
            details[f"{job.group}/{key}/value"] = quantity.value
            if quantity.error is not None:
                details[f"{job.group}/{key}/error"] = quantity.error
        warnings += [f"{job.title}: {text}" for text in found[name].warnings]
    return replace(point, results=results, details=details, warnings=warnings)
