"""The figures by which an FCIQMC run is judged."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from stoch.runtime.errors import InputError
from stoch.runtime.result import Result
from stoch.solvers.fciqmc.selected import SERIES
from stoch.solvers.fciqmc.traits import covers_bias, walker_scan
from stoch.solvers.sci import plot as sci
from stoch.stats import blocking

HEIGHT_OF_ONE_RUN = 5.0  # inches


def _population(axes: Axes, run: Result) -> None:
    series = run.series
    for name, label in (
        ("walkers", "walkers"),
        ("determinants", "determinants"),
        ("reference", "on the reference determinant"),
    ):
        axes.loglog(series["iteration"], np.abs(series[name]), label=label)
    axes.set(xlabel="iteration", ylabel="population")
    axes.legend()


def _trace(axes: Axes, run: Result, values: np.ndarray, name: str, label: str) -> None:
    iterations, mean = run.series["iteration"], run[name]
    used = values[(iterations > run.details["skipped"]) & np.isfinite(values)]
    axes.plot(iterations, values, linewidth=0.4)
    axes.axhline(mean.value, color="C1")
    axes.axvspan(0, run.details["skipped"], color="0.9", zorder=0)
    if len(used) and (spread := 8 * used.std()) > 0:
        axes.set_ylim(used.mean() - spread, used.mean() + spread)
    axes.locator_params("x", nbins=4)
    axes.set(xlabel="iteration (grey: discarded)", ylabel=f"{label} / {mean.unit}", xlim=(0, None))


def _reblocking(axes: Axes, run: Result, label: str | None = None) -> None:
    series = run.series
    used = series["iteration"] > run.details["skipped"]
    energies = blocking.linearised(series["numerator"][used], series["denominator"][used])
    curve = blocking.curve(energies)
    chosen = blocking.mean(energies)
    steps = series["iteration"][0]
    axes.errorbar(
        steps * curve.lengths,
        1e3 * curve.errors,
        1e3 * curve.uncertainties,
        marker="o",
        label=label,
    )
    if chosen.error is not None:
        axes.plot(steps * chosen.block, 1e3 * chosen.error, "ko", markersize=9, fillstyle="none")
    axes.set(xscale="log", xlabel="iterations in a block (ringed: used)")
    axes.set_ylabel(f"standard error / $10^{{-3}}$ {run['energy'].unit}")


def _comparison(axes: Axes, runs: Mapping[str, Result]) -> None:
    scan = walker_scan(runs)
    named: list[Any] = [(label, run["energy"]) for label, run in runs.items()]
    places, energies = zip(*(scan or named), strict=True)
    axes.errorbar(
        places,
        [e.value for e in energies],
        [e.error or 0 for e in energies],
        fmt="o-" if scan else "o",
    )
    axes.set_ylabel(f"energy / {energies[0].unit}")
    if scan:
        axes.set(xscale="log", xlabel="walkers")
    else:
        axes.tick_params("x", labelrotation=45)


def _as_sci(run: Result) -> Result:
    theirs = {name: run.series[ours] for name, ours in SERIES.items() if ours in run.series}
    return replace(run, series=run.series | theirs)


def draw(figure: FigureBase, runs: Mapping[str, Result]) -> None:
    if any(covers_bias(run) for run in runs.values()):
        sci.draw(figure, {label: _as_sci(run) for label, run in runs.items()})
        return
    for label, run in runs.items():
        if len(run.series["iteration"]) < 4:
            raise InputError(f"{label}: the series is still too short to plot")
    if len(runs) > 1:
        left, right = figure.subplots(1, 2)
        _comparison(left, runs)
        for label, run in runs.items():
            _reblocking(right, run, label)
        right.legend(fontsize=7)
        return
    (run,) = runs.values()
    population, shift, energy, blocks = figure.subplots(2, 2).ravel()
    _population(population, run)
    _trace(shift, run, run.series["shift"], "shift_energy", "shift")
    with np.errstate(all="ignore"):
        _trace(
            energy,
            run,
            run.series["numerator"] / run.series["denominator"],
            "energy",
            "projected energy",
        )
    _reblocking(blocks, run)
