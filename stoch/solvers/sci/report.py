"""What a run that extrapolates its energy records and says."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from stoch.runtime.context import Context
from stoch.runtime.outcome import Outcome, Quantity, with_energy
from stoch.runtime.text import counted
from stoch.solvers.sci.extrapolation import Extrapolation


class Row(NamedTuple):
    iteration: float
    seconds: float
    samples: float  # attempts at spawning, or walkers
    determinants: float
    uncorrected: float  # the energy of the space or the population itself
    corrected: float  # with the second-order correction, where there is one
    energy: float  # extrapolated
    noise: float
    bias: float


_SERIES = (
    "iteration", "seconds", "samples", "determinants", "variational_energy", "corrected_energy",
    "energy", "noise", "extrapolation_error",
)  # fmt: skip


def duration(seconds: float) -> str:
    for unit, length in (("years", 3.15e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.2g} {unit}"
    return counted(max(round(seconds), 1), "second")


class Report:
    """`known` are the results that the run has before it starts."""

    def __init__(
        self, known: dict[str, Quantity], sites: int, goal: float, context: Context
    ) -> None:
        self._known, self._sites, self._goal, self._context = known, sites, goal, context
        self._unit = known["reference_energy"].unit
        stored: Mapping[str, Any] = context.checkpoint.load() or {}
        self.rows = [Row(*row) for row in stored.get("report", np.zeros(0)).tolist()]
        self._excited: list[list[float]] = stored.get("excited", np.zeros(0)).tolist()
        self._earlier_seconds = self.rows[-1].seconds if self.rows else 0.0

    @property
    def seconds(self) -> float:
        return self._earlier_seconds + self._context.seconds

    def state(self) -> dict[str, Any]:
        return {"report": np.array(self.rows, float), "excited": np.array(self._excited, float)}

    def add(self, row: Row, excited: Sequence[tuple[float, float]] = ()) -> None:
        """The row is the lowest state's. Each of the others has an energy and an error."""
        self.rows.append(row)
        self._excited.append(np.ravel(excited).tolist())
        error = float(np.hypot(row.noise, row.bias))
        self._context.say(
            f"{row.determinants:10.0f} determinants: {row.energy:.6f} +- {error:.6f} "
            f"(noise {row.noise:.6f}, extrapolation {row.bias:.6f})"
        )
        for number, (energy, its_error) in enumerate(excited, 1):
            self._context.say(f"{f'state {number}':>23}: {energy:.6f} +- {its_error:.6f}")

    def show_progress(self, error: float, settled: bool) -> None:
        """Until an error has `settled` it is only a cautious bound, which foretells nothing."""
        done = min(self._goal / error, 1.0) ** 1.5 if settled else None
        self._context.progress(done, f"towards +- {self._goal:g}")

    def outcome(self, found: Extrapolation | None, warnings: list[str], complete: bool) -> Outcome:
        table = np.array(self.rows, float).reshape(-1, len(_SERIES))
        series = dict(zip(_SERIES, table.T.copy(), strict=True))
        series["iteration"] = series["iteration"].astype(np.int64)
        for n, column in enumerate(np.transpose(self._excited)):
            series[f"{('energy', 'error')[n % 2]}_{n // 2 + 1}"] = column.copy()
        energy = Quantity(np.nan, None, self._unit)
        if found:
            energy = Quantity(found.value, found.error, self._unit)
        details = {
            "sites": self._sites,
            "noise": found and found.noise,
            "extrapolation_error": found and found.bias,
        }
        details = {name: value for name, value in details.items() if value is not None}
        return Outcome(
            with_energy(self._known, energy, self._sites), series, details, warnings, complete
        )
