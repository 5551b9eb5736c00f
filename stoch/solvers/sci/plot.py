"""How a selected CI closed in on the exact energies."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from stoch.runtime.errors import InputError
from stoch.runtime.result import Result

HEIGHT_OF_ONE_RUN = 5.0  # inches
_IN_A_COLUMN = 10  # entries of a legend


def _states(run: Result) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each one's energy and standard error, step by step."""
    series, count = run.series, np.size(run["energies"].value) if "energies" in run.results else 1
    lowest = series["energy"], np.hypot(series["noise"], series["extrapolation_error"])
    return [lowest, *((series[f"energy_{n}"], series[f"error_{n}"]) for n in range(1, count))]


def _parts(energies: Axes, errors: Axes, run: Result) -> None:
    """What a single state's estimate and error are made of."""
    series, energy = run.series, run["energy"]
    sizes, uncorrected = series["determinants"], series["variational_energy"]
    label = "variational" if run.method == "sci" else "uncorrected"
    energies.plot(sizes, uncorrected, "s-", label=label)
    energies.axhline(energy.value, color="0.7", zorder=0)
    reach = max(25 * (energy.error or 0), 1.5 * abs(uncorrected[-1] - energy.value))
    energies.set_ylim(energy.value - reach, energy.value + 2 * reach)
    errors.plot(sizes, series["extrapolation_error"], "s:", label="extrapolation")
    errors.plot(sizes, np.where(series["noise"] > 0, series["noise"], np.nan), "^:", label="noise")


def draw(figure: FigureBase, runs: Mapping[str, Result]) -> None:
    energies, errors = figure.subplots(2, 1, sharex=True)
    for label, run in runs.items():
        if not len(run.series.get("energy", ())):
            raise InputError(
                f"{label}: it needs at least one extrapolated energy, to be plotted here"
            )
        sizes, states = run.series["determinants"], _states(run)
        for number, (values, total) in enumerate(states):
            name = ", ".join([label] * (len(runs) > 1) + [f"state {number}"] * (len(states) > 1))
            energies.errorbar(sizes, values, 2 * total, fmt="o", label=name or "extrapolated")
            errors.plot(sizes, total, "o-", label=None if name else "in all")
    if len(runs) == 1:
        if len(states) == 1:
            _parts(energies, errors, run)
        if accuracy := run.job[run.method].get("accuracy"):
            errors.axhline(accuracy / 2, color="0.7", zorder=0, label="goal")
    unit = run["energy"].unit
    energies.set(xscale="log", ylabel=f"energy / {unit}\nwith 95% bars")
    errors.set(yscale="log", xlabel="determinants", ylabel=f"standard error / {unit}")
    errors.tick_params("x", which="minor", labelbottom=sizes[-1] < 10 * sizes[0])
    for axes in (energies, errors):
        if entries := len(axes.get_legend_handles_labels()[0]):
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=-(-entries // _IN_A_COLUMN))
