"""What the optimised Jastrow factors of a study add to the errors of its energy differences.

Each run's `jastrow_error` has two parts. That from sampling is independent from factor to factor.
The systematic part changes smoothly with the geometry, so it cancels between nearby points.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from stoch.runtime.notes import within
from stoch.runtime.result import Result
from stoch.workflow.studies.settings import Scan

_SMOOTH = 1.0  # bohr: the change in a distance over which the systematic part is renewed
_OF_HYDROGEN = 0.25  # the share of its basis error
_SAME_SETTING = ("system.atom", "system.xyz", "jastrow.seed", "jastrow.samples")


def _parts(result: Result | None) -> tuple[float, float]:
    """Sampling and systematic. A factor that is given is taken as exact."""
    if result is None or "optimisation/variance" not in result.details:
        return 0.0, 0.0
    from stoch.jastrow.optimisation import systematic_error  # PySCF is slow to import

    sampling = result.details.get("jastrow_error/sampling", 0.0)  # which older results lack
    return sampling, systematic_error(result.details["optimisation/variance"])


def of_run(result: Result) -> float:
    """For an atomisation energy."""
    if result.job.get("jastrow", {}).get("optimise") and result.details["jastrow/electrons"] == 1:
        # A free H atom has no factor, while in a molecule the factor mends some of its basis error.
        energy = result.results.get("limit_energy") or result["energy"]
        return _OF_HYDROGEN * abs(float(energy.value) + 0.5)
    return float(np.hypot(*_parts(result)))


def _setting(scan: Scan, index: int, result: Result) -> list[object]:
    """All that the systematic part depends on, besides the geometry."""
    keys = [k for k in scan if k.startswith(("system.", "jastrow.")) and k not in _SAME_SETTING]
    return [result.details["jastrow/charges"].tolist(), *(scan[key][index] for key in keys)]


def _distances(result: Result) -> np.ndarray:
    """Between all nuclei, up to the factor's reach."""
    factor = within("jastrow", result.details)
    gaps = np.linalg.norm(factor["nuclei"][:, None] - factor["nuclei"], axis=2)
    return np.minimum(gaps, factor["reach"])


def covariance(scan: Scan, points: Sequence[Result | None]) -> np.ndarray:
    """[point, point], of their energies."""
    sampling, systematic = np.transpose([_parts(point) for point in points])
    matrix = np.zeros((len(points),) * 2)
    fitted = [
        (n, _setting(scan, n, point), _distances(point), point.details["jastrow/coefficients"])
        for n, point in enumerate(points)
        if point and systematic[n]
    ]
    for (i, setting, distances, factor), (j, other, moved, theirs) in product(fitted, repeat=2):
        if np.array_equal(factor, theirs):  # as when only the solver's keys are scanned
            matrix[i, j] = sampling[i] * sampling[j] + systematic[i] * systematic[j]
        elif setting == other:
            change = np.square(distances - moved).sum() / 2  # each pair of nuclei is there twice
            matrix[i, j] = systematic[i] * systematic[j] * np.exp(-change / (2 * _SMOOTH**2))
    return matrix
