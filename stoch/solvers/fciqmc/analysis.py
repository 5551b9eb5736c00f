"""From the series of a run to its energies, error bars and warnings."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stoch.determinants import spin
from stoch.determinants.angular import momentum
from stoch.runtime.errors import InputError
from stoch.runtime.notes import within
from stoch.runtime.outcome import Outcome, Quantity, with_energy
from stoch.stats import blocking, equilibration
from stoch.stats.blocking import Estimate
from stoch.stats.drift import drift

Series = dict[str, np.ndarray]
ROUNDING = 1e-7  # of the single-precision elements and fixed-point amplitudes
_NEARLY_EMPTY = 20  # walkers
_EXPLAINED = 2.5  # standard errors
_DISAGREE = 4.0  # standard errors


class Analysis(NamedTuple):
    first: int  # the first row that is used
    energy: Estimate
    shift: Estimate
    drifting: bool

    def blocks(self, series: Series) -> int:
        return self.energy.block and (len(series["shift"]) - self.first) // self.energy.block


def _equilibrated(series: Series, sampling_from: int) -> tuple[int, bool]:
    """The first row to use, and whether the run never reached its sampling stage."""
    count = len(series["iteration"])
    start = int(np.searchsorted(series["iteration"], sampling_from, "right"))
    if sampling_from < 0 or start == count or not series["denominator"][start:].mean():
        return count // 2, True
    energies = blocking.linearised(series["numerator"][start:], series["denominator"][start:])
    cut = max(equilibration.start(energies), equilibration.start(series["shift"][start:]))
    return start + cut, False


def analyse(series: Series, sampling_from: int, skip: int | None = None) -> Analysis:
    """Reblock the rows after equilibration, or after the iteration `skip` if that is given."""
    first, drifting = _equilibrated(series, sampling_from)
    if skip is not None:
        first = int(np.searchsorted(series["iteration"], skip, "right"))
        drifting = False
    energy = blocking.ratio(series["numerator"][first:], series["denominator"][first:])
    shift = blocking.mean(series["shift"][first:])
    if drifting:
        return Analysis(
            first, Estimate(energy.value, None, 0), Estimate(shift.value, None, 0), True
        )
    if energy.error is not None:
        energy = energy._replace(error=float(np.hypot(energy.error, ROUNDING)))
    return Analysis(first, energy, shift, False)


def _warnings(series: Series, found: Analysis) -> list[str]:
    used = {name: values[found.first :] for name, values in series.items()}
    if found.drifting:
        return ["the series is too short: it ended before sampling began, so there is no error bar"]
    warnings, energy, shift = [], found.energy, found.shift
    if energy.error is None:
        warnings.append("the series is too short to reblock, so there is no error bar; run longer")
    elif found.blocks(series) < 16:
        warnings.append("the series is short, so the error bar is itself uncertain; run longer")
    change = drift(blocking.linearised(used["numerator"], used["denominator"]))
    if change is not None and abs(change) > 10 * ROUNDING:
        warnings.append(
            f"the energy drifts: it moved by {change:.1e} while it was being averaged, so it is not "
            "equilibrated and the error bar is too small; run longer"
        )
    if (overlap := abs(used["denominator"].mean())) < _NEARLY_EMPTY:
        warnings.append(
            f"the reference is nearly empty ({abs(used['reference'].mean()):.1f} walkers, "
            f"{overlap:.1f} on the trial function); raise fciqmc.walkers"
        )
    if energy.error is not None and shift.error is not None:
        gap = abs(energy.value - shift.value)
        if gap > _DISAGREE * np.hypot(energy.error, shift.error):
            warnings.append(
                f"the projected energy and the shift disagree by {gap:.1e}: there may be too few "
                "walkers to overcome the sign problem, or the run is not equilibrated"
            )
    if (blooms := used["blooms"].sum()) > 1e-3 * (spawns := used["spawns"].sum()):
        warnings.append(
            f"spawns bloom: {blooms / spawns:.2%} of them exceed six walkers, which adds noise and "
            "makes false initiators"
        )
    return warnings


def initiator_error(energy: Estimate, unbiased: float, its_error: float) -> float:
    """The likely size of the bias, from the gap to an energy that has none.

    A gap that the noise could explain is shrunk towards zero. What is not known of the other
    energy is added, so a doubtful one gives a larger figure and not a smaller.
    """
    gap, noise = energy.value - unbiased, _EXPLAINED * (energy.error or 0.0)
    return float(np.hypot(gap**3 / (gap**2 + noise**2 + 1e-30), its_error))


def _bias_warnings(energy: Estimate, bias: float, doubt: float, unit: str) -> list[str]:
    if energy.error is None or bias <= max(energy.error, 10 * ROUNDING):
        return []
    size = "may be as large as" if doubt > 0.7 * bias else "is about"
    return [
        f"the initiator error {size} {bias:.1e} {unit}, more than the error bar, which leaves it "
        "out; set fciqmc.accuracy, or raise fciqmc.walkers"
    ]


def _bound_warnings(energy: Estimate, bound: float) -> list[str]:
    if energy.error is None or not energy.value - bound > _DISAGREE * energy.error + 10 * ROUNDING:
        return []
    return [
        f"the energy is wrong by at least {energy.value - bound:.1e} Eh: it lies above a variational "
        f"energy of {bound:.6f} Eh from the search for the state; set fciqmc.accuracy, or raise "
        "fciqmc.walkers"
    ]


def summarise(outcome: Outcome, skip: int | None = None) -> Outcome:
    """The outcome with its energies worked out from its series, again if it had them."""
    series, details = outcome.series, dict(outcome.details)
    found = analyse(series, details["sampling_from"], skip)
    unit = outcome.results["reference_energy"].unit
    if skip is not None and found.first == len(series["iteration"]):
        raise InputError(f"--skip {skip} leaves none of the series")
    stale = set(details.get("analysis_warnings", "").split("\n"))
    warnings = _warnings(series, found)
    results = {"shift_energy": Quantity(found.shift.value, found.shift.error, unit)}
    if "unbiased_energy" in details and np.isfinite(found.energy.value):
        bias = initiator_error(found.energy, details["unbiased_energy"], details["unbiased_error"])
        results["initiator_error"] = Quantity(bias, None, unit)
        warnings += _bias_warnings(found.energy, bias, details["unbiased_error"], unit)
    warnings += _bound_warnings(found.energy, details.get("variational_bound", np.inf))
    if "twice_sz" in details and series["spin_denominator"][found.first :].any():
        lowest = spin.squared(details["twice_sz"])
        excess = blocking.ratio(
            series["spin_numerator"][found.first :], series["spin_denominator"][found.first :]
        )
        results["spin_squared"] = Quantity(lowest + excess.value, excess.error, "")
        if not details["sites"] and excess.error is not None:
            warnings += spin.warnings_for(results["spin_squared"], lowest)
    if (term := within("momentum", details)) and series["momentum_denominator"][
        found.first :
    ].any():
        parts = (series[f"momentum_{part}"][found.first :] for part in ("numerator", "denominator"))
        squared = blocking.ratio(*parts)
        results[term["result"]] = Quantity(squared.value, squared.error, "")
        if squared.error is not None:
            warnings += momentum.warnings_for(found=results[term["result"]], **term)
    details["analysis_warnings"] = "\n".join(warnings)
    details["skipped"] = int(series["iteration"][found.first - 1]) if found.first else 0
    results |= {name: value for name, value in outcome.results.items() if name not in results}
    results = with_energy(
        results, Quantity(found.energy.value, found.energy.error, unit), details["sites"]
    )
    kept = [warning for warning in outcome.warnings if warning not in stale]
    return replace(outcome, results=results, details=details, warnings=kept + warnings)


def reweighted(outcome: Outcome) -> dict[str, Quantity]:
    """The energy with ever more of the shift's history undone, which removes its bias.

    See Vigor et al., J. Chem. Phys. 142, 104101 (2015). The key is the history in iterations.
    """
    series, unit = outcome.series, outcome.results["energy"].unit
    kept = series["iteration"] > outcome.details["skipped"]
    shift, numerator, denominator = (
        series[name][kept] for name in ("shift", "numerator", "denominator")
    )
    if len(shift) < 32:
        return {}
    steps = int(series["iteration"][1] - series["iteration"][0])
    growth = outcome.details["tau"] * steps * (shift - shift.mean())
    # A row is a mean over its own steps, so half of its own growth has happened.
    history, results = np.cumsum(growth) - growth / 2, {}
    for rows in 2 ** np.arange(int(np.log2(len(shift) / 16)) + 1):
        exponent = history[:-rows] + growth[:-rows] / 2 - history[rows:]
        weights = np.exp(exponent - exponent.max())
        found = blocking.ratio(weights * numerator[rows:], weights * denominator[rows:])
        results[f"reweighted_energy_{rows * steps}"] = Quantity(found.value, found.error, unit)
    return results
