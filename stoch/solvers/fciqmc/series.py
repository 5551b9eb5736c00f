"""The series of a run: one row for every few steps, which holds their means."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

STEPS_IN_A_ROW = 10
_OF_FORMAT_1 = (
    "walkers", "shift", "numerator", "denominator", "reference", "determinants", "spawns", "blooms",
)  # fmt: skip


class Recorder:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = list(names)
        self._rows: list[list[float]] = []
        self._pending = np.zeros(len(names))  # sums over the steps since the last row

    def add(self, values: Sequence[float]) -> None:
        self._pending += values

    def close_row(self, iteration: int, seconds: float) -> None:
        self._rows.append([iteration, seconds, *(self._pending / STEPS_IN_A_ROW)])
        self._pending[:] = 0

    def _table(self) -> np.ndarray:
        return np.array(self._rows).reshape(-1, len(self._names) + 2)

    def columns(self) -> dict[str, np.ndarray]:
        names = ("iteration", "seconds", *self._names)
        columns = dict(zip(names, self._table().T.copy(), strict=True))
        return columns | {"iteration": columns["iteration"].astype(np.int64)}

    def state(self) -> dict[str, Any]:
        return {"columns": self._names, "series": self._table(), "pending": self._pending}

    def restore(self, state: Mapping[str, Any]) -> None:
        """A column that the checkpoint lacks starts with zeros."""
        stored = list(state.get("columns", _OF_FORMAT_1))
        table = np.zeros((len(state["series"]), len(self._names) + 2))
        table[:, :2] = state["series"][:, :2]
        for place, name in enumerate(self._names):
            if name in stored:
                table[:, 2 + place] = state["series"][:, 2 + stored.index(name)]
                self._pending[place] = state["pending"][stored.index(name)]
        self._rows = table.tolist()
