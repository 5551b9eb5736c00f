"""Choosing, styling and saving a figure. Each method's module here has `draw(figure, runs)`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from stoch.app import methods
from stoch.app.result import Result
from stoch.runtime.errors import InputError
from stoch.runtime.store import replacing

_FORMATS = ("png", "pdf", "svg")
# Okabe and Ito's colours, which readers with any kind of colour vision can tell apart.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_STYLE: Any = {
    "axes.prop_cycle": matplotlib.cycler(color=_COLOURS),  # type: ignore[attr-defined]
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "errorbar.capsize": 2,
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1,
    "lines.markersize": 4,
}


@contextmanager
def new_figure(path: Path, height: float = 3.0) -> Iterator[Figure]:
    """A figure in the house style, saved when the block ends."""
    if (kind := path.suffix.lower().lstrip(".")) not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in .{', .'.join(_FORMATS)}")
    with matplotlib.rc_context(_STYLE):
        figure = Figure((7, height), layout="constrained")
        yield figure
        with replacing(path) as draft:
            figure.savefig(draft, format=kind, dpi=200)


def save_plot(path: Path, runs: Mapping[str, Result]) -> None:
    names = {run.method for run in runs.values()}
    if len(names) > 1:
        raise InputError("--plot needs results of one method")
    (name,) = names
    # A dollar sign would start a formula, and a leading underscore hides a legend's entry.
    labelled = {
        label.removesuffix(".h5").replace("$", r"\$").lstrip("_"): run
        for label, run in runs.items()
    }
    parts = [methods.PLOTS[name]] if name in methods.PLOTS else []
    parts += ["optimisation"] * all("optimisation/variance" in run.details for run in runs.values())
    if not parts:
        raise InputError(f"[{name}] has nothing to plot")
    heights = [5.0 if part == "fciqmc" and len(runs) == 1 else 2.8 for part in parts]
    with new_figure(path, sum(heights)) as figure:
        for part, area in zip(
            parts,
            figure.subfigures(len(parts), squeeze=False, height_ratios=heights).ravel(),
            strict=True,
        ):
            import_module(f"stoch.app.plots.{part}").draw(area, labelled)
