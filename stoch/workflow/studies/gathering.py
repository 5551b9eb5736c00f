"""One result from those of a study's points."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stoch.runtime.notes import Noted, Notes, under, within
from stoch.runtime.outcome import Quantity
from stoch.runtime.result import Result
from stoch.systems.orbitals.trial_state import TrialState
from stoch.workflow import methods
from stoch.workflow.job import Job
from stoch.workflow.studies import diatomic, jastrow_errors
from stoch.workflow.studies.settings import Scan, label, names_a_file
from stoch.workflow.studies.sums import best_energy


def _stacked(rows: Sequence[Any]) -> np.ndarray:
    """One row for each point. NaN fills a row that is missing, or shorter than the others."""
    given = [np.asarray(row) for row in rows if row is not None]
    if len(given) == len(rows) and len({row.shape for row in given}) == 1:
        return np.array(given)
    rank = max(row.ndim for row in given)
    shape = np.max([np.array(row, ndmin=rank).shape for row in given], axis=0).astype(int)
    table = np.full((len(rows), *shape), np.nan)
    for index, row in enumerate(rows):
        if row is not None:
            row = np.array(row, ndmin=rank)
            corner: Any = (index, *map(slice, row.shape))
            table[corner] = row
    return table


def _listed(points: Sequence[Result | None]) -> dict[str, Quantity]:
    lists = {}
    for name in dict.fromkeys(name for point in points if point for name in point.results):
        parts = [point.results.get(name) if point else None for point in points]
        errors = [
            None if q is None or q.error is None else np.broadcast_to(q.error, np.shape(q.value))
            for q in parts
        ]
        lists[name] = Quantity(
            _stacked([q and q.value for q in parts]),
            _stacked(errors) if any(error is not None for error in errors) else None,
            next(q.unit for q in parts if q),
        )
    return lists


def _relative(energy: Quantity, of_factors: np.ndarray) -> Quantity:
    """Above the lowest point. `of_factors` is the covariance from the Jastrow factors."""
    lowest = np.nanargmin(energy.value)
    error = None
    if energy.error is not None:
        error = np.hypot(energy.error, energy.error[lowest])
        error[lowest] = 0.0
    if of_factors.any():
        variance = np.diag(of_factors) + of_factors[lowest, lowest] - 2 * of_factors[lowest]
        error = np.hypot(0 if error is None else np.nan_to_num(error), np.sqrt(np.abs(variance)))
        error[np.isnan(energy.value)] = np.nan
    return Quantity(energy.value - energy.value[lowest], error, energy.unit)


def _warnings(scan: Scan, points: Sequence[Result | None]) -> list[str]:
    """Each once, with the points that it concerns unless that is all of them."""
    places: dict[str, list[str]] = {}
    for index, point in enumerate(points):
        for text in point.warnings if point else []:
            places.setdefault(text, []).append(label(scan, index))
    return [
        text if len(where) == len(points) else f"at {'; '.join(where)}: {text}"
        for text, where in places.items()
    ]


def _moves_nuclei_only(scan: Scan) -> bool:
    others = [key for key in scan if "." in key and not names_a_file(key)]
    return all(key in ("system.atom", "system.xyz") for key in others)


def _jastrow_reference(point: Result) -> str:
    if not (arrays := within("reference_state", point.details)):
        return "one determinant"
    state = TrialState(**arrays)
    return f"CASSCF({state.electrons.sum()}, {state.active})"


def _steps(scan: Scan, points: Sequence[Result | None]) -> list[str]:
    """A warning, if the points' factors were fitted to references of different kinds."""
    places: dict[str, list[str]] = {}
    for index, point in enumerate(points):
        if point:
            places.setdefault(_jastrow_reference(point), []).append(label(scan, index))
    if len(places) < 2 or not _moves_nuclei_only(scan):
        return []
    kinds = "; ".join(f"{kind} from {where[0]}" for kind, where in places.items())
    return [
        f"the curve may have a small step where the Jastrow factor's reference changes: {kinds}"
    ]


def _remarks(scan: Scan, points: Sequence[Result | None]) -> str:
    runs = {label(scan, n): point for n, point in enumerate(points) if point and point.complete}
    if not runs:
        return ""
    method = methods.named(next(iter(runs.values())).method)
    each = [method.remarks(run) for run in runs.values()]
    shared = [line for line in each[0] if all(line in lines for lines in each)]
    return "\n".join([*shared, method.comparison(runs)]).strip()


def _diatomic(
    scan: Scan, mols: Sequence[Any], points: list[Result], of_factors: np.ndarray
) -> Noted[dict[str, Quantity]]:
    """Nothing, unless the points differ in the length of one bond alone."""
    if any(mol is None or np.count_nonzero(mol.atom_charges()) != 2 for mol in mols):
        return Noted({})
    if not _moves_nuclei_only(scan):
        return Noted({})
    lengths = [
        np.linalg.norm(np.subtract(*mol.atom_coords()[mol.atom_charges() > 0])) for mol in mols
    ]
    distances, order = np.unique(np.round(lengths, 10), return_index=True)
    if len({tuple(sorted(mol.elements)) for mol in mols}) > 1:
        return Noted({})
    energies = [best_energy(points[n]) for n in order]
    curve = diatomic.Curve(
        distances,
        np.array([q.value for q in energies]),
        np.array([q.error or 0 for q in energies]),
        of_factors[np.ix_(order, order)],
    )
    atoms = points[0].results.get("atoms_energy")
    return diatomic.constants_of(curve, diatomic.reduced_mass(mols[0]), atoms)


def gathered(job: Job, mols: Sequence[Any], points: Sequence[Result | None]) -> Result:
    """A study's result. None stands for a point that has not been run; the first always has."""
    assert job.study and points[0]
    scan = job.study.scan
    if not scan:
        return replace(points[0], job=job.filled_in())
    notes, results = Notes(_warnings(scan, points) + _steps(scan, points)), _listed(points)
    done = [point for point in points if point and point.complete]
    energy = results.get("limit_energy") or results.get("energy")
    if energy and np.ndim(energy.value) == 1 and np.isfinite(energy.value).any():
        of_factors = jastrow_errors.covariance(scan, points)
        results["relative_energy"] = _relative(energy, of_factors)
        if len(done) == len(points):
            results |= notes.take(_diatomic(scan, mols, done, of_factors))
    notes.details["scan/remarks"] = _remarks(scan, points)
    series: dict[str, np.ndarray] = {}
    for index, point in enumerate(points):
        if point:
            notes.details |= under(f"points/{index}", point.details)
            series |= under(f"points/{index}", point.series)
    return replace(
        points[0],
        results=results,
        series=series,
        details=notes.details,
        warnings=notes.warnings,
        complete=len(done) == len(points),
        job=job.filled_in(),
    )
