"""The course of a run: growth, two choices of the core and the trial function, then sampling.

Nothing in it depends on the clock, on the ranks or on when the run is to stop.
"""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from stoch.fciqmc import spaces, tuning
from stoch.fciqmc import walkers as w
from stoch.fciqmc.engine import Engine
from stoch.fciqmc.settings import Settings
from stoch.fciqmc.shift import Control
from stoch.hamiltonian.model import Model
from stoch.runtime.context import Context
from stoch.runtime.errors import MethodError

REPORT = 10  # steps in one row of the series
CHOICES = 2
_SETTLING_TIME = 3.0  # imaginary time before each choice
_MEANS = (
    "walkers",
    "shift",
    "numerator",
    "denominator",
    "reference",
    "determinants",
    "spawns",
    "blooms",
)


class Simulation:
    def __init__(self, model: Model, settings: Settings, context: Context) -> None:
        self._model = replace(model, paired=settings.spin_flip and model.closed_shell > 0)
        self._settings, self._context = settings, context
        self.control = Control(settings.walkers)
        self.iteration = self.choices = 0
        self.sampling_from = -1  # the iteration of the last choice, once it is made
        self._rows: list[list[float]] = []
        self._pending = np.zeros(len(_MEANS))  # sums over the steps since the last row
        self._earlier_seconds = 0.0
        if (state := context.checkpoint.load()) is None:
            self._begin()
        else:
            self._restore(state)

    def _begin(self) -> None:
        model, world = self._model, self._context.world
        tuned = world.on_root(lambda: tuning.tune(model, self._settings.tau))
        self.engine = Engine(model, self._settings, tuned, world)
        seed = np.append(
            model.operator.start, np.uint64(max(self._settings.walkers // 20, 5) * w.ONE)
        )
        self.engine.populate(spaces.reference_alone(model), [seed[None][: world.is_root]])

    def _restore(self, state: dict[str, Any]) -> None:
        tuned = tuning.Tuning(*(state[f"tuning/{name}"] for name in tuning.Tuning._fields))
        self.engine = Engine(self._model, self._settings, tuned, self._context.world)
        nothing = np.zeros((0, self._model.words + 1), np.uint64)
        shards = (
            shard["rows"] if shard else nothing for shard in self._context.checkpoint.shards()
        )
        self.engine.populate(
            spaces.Spaces(*(state[name] for name in spaces.Spaces._fields)), shards
        )
        self.control = Control(**{name: state[f"control/{name}"] for name in asdict(self.control)})
        self.iteration = state["iteration"]
        self._pending = state["pending"]
        self._rows = state["series"].tolist()
        self._earlier_seconds = state["seconds"]
        if self.control.target == self._settings.walkers:
            self.choices = state["choices"]
            self.sampling_from = state["sampling_from"]
        else:
            self.control = replace(
                self.control, target=self._settings.walkers, grown=0, disturbed=0
            )

    def save(self) -> None:
        state = {
            "iteration": self.iteration,
            "choices": self.choices,
            "sampling_from": self.sampling_from,
            "series": self._table(),
            "pending": self._pending,
            "seconds": self._earlier_seconds + self._context.seconds,
            **self.engine.spaces._asdict(),
        }
        state |= {f"control/{name}": value for name, value in asdict(self.control).items()}
        state |= {f"tuning/{name}": value for name, value in self.engine.tuning._asdict().items()}
        if self._context.checkpoint.folder:
            self._context.checkpoint.save(state, {"rows": self.engine.rows()})

    def _table(self) -> np.ndarray:
        return np.array(self._rows).reshape(-1, len(_MEANS) + 2)

    @property
    def series(self) -> dict[str, np.ndarray]:
        """Each row is a mean over the steps since the last. Energies are totals."""
        series = dict(zip(("iteration", "seconds", *_MEANS), self._table().T.copy(), strict=True))
        series["iteration"] = series["iteration"].astype(np.int64)
        series["shift"] += self._model.reference_energy
        series["numerator"] += self._model.reference_energy * series["denominator"]
        return series

    def advance(self, last: int | None) -> None:
        """Up to the next row of the series, or to the iteration `last`."""
        engine, control = self.engine, self.control
        settling = min(max(_SETTLING_TIME / engine.tuning.tau, 200), 2000)
        due = control.grown and self.iteration >= control.grown + (self.choices + 1) * settling
        if due and self.choices < CHOICES and self.iteration % REPORT == 0:
            self._choose_spaces()
        while self.iteration != last:
            amplitudes, trial = engine.amplitudes, engine.spaces.trial
            denominator = np.add.reduce(trial * amplitudes[: len(trial)]) / w.ONE
            sums = engine.step(self.iteration, control.shift).tolist()
            population = sums[w.POPULATION] / w.ONE
            self._pending += (
                population, control.shift, sums[w.NUMERATOR] / w.ONE, denominator,
                amplitudes[0] / w.ONE, sums[w.DETERMINANTS], sums[w.SPAWNS], sums[w.BLOOMS],
            )  # fmt: skip
            self.iteration += 1
            self._check(population)
            control.update(population, self.iteration, engine.tuning.tau)
            if self.iteration % REPORT == 0:
                seconds = self._earlier_seconds + self._context.seconds
                self._rows.append([self.iteration, seconds, *(self._pending / REPORT)])
                self._pending[:] = 0
                return

    def _check(self, population: float) -> None:
        if population > 20 * max(self.control.target, self.control.previous / 10) + 1000:
            raise MethodError(
                f"the population ran away at iteration {self.iteration}; lower fciqmc.tau"
            )
        if population == 0:
            raise MethodError(
                f"every walker had died by iteration {self.iteration}; raise fciqmc.walkers"
            )

    def _choose_spaces(self) -> None:
        self.choices += 1
        self.control.disturbed = self.iteration
        engine, last = self.engine, self.choices == CHOICES
        self._context.progress(None, "deterministic space")
        chosen = spaces.choose(self._model, engine.walkers, self._settings, engine.world, last)
        engine.populate(chosen, [engine.rows()])
        if last:
            self.sampling_from = self.iteration
            sizes = len(chosen.core), len(chosen.trial)
            self._context.say(
                "Deterministic space of {} determinants, trial function of {}".format(*sizes)
            )
