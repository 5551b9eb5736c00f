"""What `stoch analyse` can do with FCIQMC results, beyond what it does for every method."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

from stoch.runtime.errors import InputError
from stoch.runtime.method import Method, StateOptions
from stoch.runtime.outcome import Quantity
from stoch.runtime.result import Result
from stoch.solvers import sci
from stoch.solvers.fciqmc import analysis, selected


def walker_scan(runs: Mapping[str, Result]) -> list[tuple[int, Quantity]]:
    """Energies in order of population, if these runs differ in that and nothing else."""
    first = next(iter(runs.values()))
    if any(first.differences(run, ["walkers"]) for run in runs.values()):
        return []
    scan = [(run.job["fciqmc"]["walkers"], run["energy"]) for run in runs.values()]
    scan.sort(key=lambda row: row[0])
    return scan if scan[0][0] != scan[-1][0] else []


def covers_bias(result: Result) -> bool:
    """As `Settings.covers_bias`, for a result of any release."""
    table = result.job["fciqmc"]
    return bool(table.get("accuracy")) or table.get("states", 1) > 1


class FCIQMC(Method):
    def state_options(self, settings: Any) -> StateOptions:
        if settings.covers_bias:
            return selected.settings_of(settings).state_options()
        return settings.state_options()._replace(spin_flip=settings.spin_flip)

    def remarks(self, result: Result) -> list[str]:
        if covers_bias(result):
            used = ["The solver was the selected CI of [sci]."]
            return (used if "initiator_error" in result.results else []) + sci.METHOD.remarks(
                result
            )
        rule = "off"
        if result.job["fciqmc"]["initiator"]:
            rule = "on: the error bars leave out its bias, which fciqmc.accuracy would remove"
        return [f"The initiator approximation was {rule}."]

    def length(self, result: Result) -> float:
        if covers_bias(result):
            raise InputError(
                "runs with fciqmc.accuracy or states share part of their error, so they cannot be merged; "
                "ask for a finer accuracy"
            )
        return float(result.series["iteration"][-1] - result.details["skipped"])

    def reanalysed(self, result: Result, skip: int | None, reweight: bool) -> Result:
        if covers_bias(result):
            raise InputError(
                "--skip and --reweight do not apply to a run with fciqmc.accuracy or states"
            )
        if skip is not None:
            result = cast(Result, analysis.summarise(result, skip))
        if reweight:
            result = replace(result, results=result.results | analysis.reweighted(result))
        return result

    def comparison(self, runs: Mapping[str, Result]) -> str:
        if not (scan := walker_scan(runs)):
            return ""
        best = scan[-1][1].value
        lines = [f"{'walkers':>12} {'energy':>16} {'error':>10} {'above the last':>15}"]
        for walkers, energy in scan:
            error = "none" if energy.error is None else f"{energy.error:.6f}"
            lines.append(
                f"{walkers:12d} {energy.value:16.6f} {error:>10} {energy.value - best:15.6f}"
            )
        return "\n".join(lines)
