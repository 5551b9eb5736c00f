"""The stages of a run: growth, two choices of the deterministic space, then sampling.

Nothing in it depends on the clock, on the ranks or on when the run is to stop.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from stoch.determinants.operator import Operator
from stoch.determinants.vector import Vector
from stoch.runtime.checkpoint import Checkpoint
from stoch.runtime.context import Context
from stoch.runtime.errors import MethodError
from stoch.runtime.notes import under
from stoch.solvers.fciqmc import spaces, tuning
from stoch.solvers.fciqmc import walkers as w
from stoch.solvers.fciqmc.estimators import Census, Estimator, ProjectedEnergy
from stoch.solvers.fciqmc.population import Population, rows_of
from stoch.solvers.fciqmc.propagator import Propagator
from stoch.solvers.fciqmc.series import STEPS_IN_A_ROW, Recorder
from stoch.solvers.fciqmc.settings import Settings
from stoch.solvers.fciqmc.shift import Control
from stoch.solvers.fciqmc.spaces import Spaces

CHOICES = 2
_SETTLING_TIME = 3.0  # imaginary time before each choice
# As the checkpoint names the fields of Tuning and of Spaces.
_STORED_TUNING = ("tuning/tau", "tuning/attempts", "tuning/shares")
_STORED_SPACES = ("core", "trial", "tabulated")


def _numbered(name: str, population: int) -> str:
    return f"{name}_{population}" if population else name


class Simulation:
    """One population for each of the `operators`; those of one operator share its tables.

    The first population chooses the spaces for all. Each has a census and a projected energy,
    besides any other `estimators`. The walkers begin as a sample of `start`, or on the reference.
    """

    def __init__(
        self, operators: Sequence[Operator], settings: Settings, context: Context,
        estimators: Sequence[Estimator] = (), start: Vector | None = None,
    ) -> None:  # fmt: skip
        self._operators, self._settings, self._context = operators, settings, context
        numbers = range(len(operators))
        self._estimators: list[Estimator] = [
            kind(n) for n in numbers for kind in (Census, ProjectedEnergy)
        ]
        self._estimators += estimators
        names = [name for estimator in self._estimators for name in estimator.names]
        self._recorder = Recorder([_numbered("shift", n) for n in numbers] + names)
        self._controls = [Control(settings.walkers) for _ in numbers]
        self.iteration = self.choices = 0
        self.sampling_from = -1  # the iteration of the last choice, once it is made
        self.resized_at = 0  # the iteration at which `walkers` last changed
        self._earlier_seconds = 0.0
        if (state := context.checkpoint.load()) is None:
            self._begin(start)
        else:
            self._restore(state)

    def _begin(self, start: Vector | None) -> None:
        operator, world = self._operators[0], self._context.world
        self.tuning = world.on_root(lambda: tuning.tune(operator, self._settings.tau))
        rows = rows_of(operator.reference[None], np.array([max(self._settings.walkers // 20, 5)]))
        if start is not None:
            determinants, amplitudes = operator.folded(start)
            scale = 0.5 * self._settings.walkers / np.abs(amplitudes).sum()
            rows = rows_of(determinants, scale * amplitudes)
        if not world.is_root:
            rows = rows[:0]
        self._populate(spaces.reference_alone(operator), [[rows]] * len(self._operators))

    def _populate(self, chosen: Spaces, batches: Sequence[Iterable[np.ndarray]]) -> None:
        """Make the populations afresh, from each one's batches of rows."""
        self.spaces = chosen
        self.populations: list[Population] = []
        shared: dict[int, Propagator] = {}
        for number, operator in enumerate(self._operators):
            if id(operator) not in shared:
                shared[id(operator)] = Propagator(
                    operator, chosen, self._settings, self.tuning, self._context.world
                )
            self.populations.append(Population(shared[id(operator)], batches[number], number))
        for estimator in self._estimators:
            estimator.begin(self.populations)

    def _stored_rows(self, number: int) -> Iterable[np.ndarray]:
        nothing = np.zeros((0, self._operators[0].words + 1), np.uint64)
        for shard in self._context.checkpoint.shards():
            yield shard[_numbered("rows", number)] if shard else nothing

    def _restore(self, state: Mapping[str, Any]) -> None:
        """From a checkpoint. If `walkers` has changed, growth and both choices begin again."""
        numbers = range(len(self._operators))
        self.tuning = tuning.Tuning(*(state[name] for name in _STORED_TUNING))
        chosen = Spaces(*(state[name] for name in _STORED_SPACES))
        self._populate(chosen, [self._stored_rows(n) for n in numbers])
        self._recorder.restore(state)
        for estimator in self._estimators:
            estimator.restore(state)
        self._controls = [
            Control(*(state[f"{_numbered('control', n)}/{key.name}"] for key in fields(Control)))
            for n in numbers
        ]
        self.iteration = state["iteration"]
        self._earlier_seconds = state["seconds"]
        self.choices = state["choices"]
        self.sampling_from = state["sampling_from"]
        self.resized_at = state.get("resized_at", 0)
        if self._controls[0].target != self._settings.walkers:
            self.resize(self._settings.walkers)

    @property
    def walkers(self) -> int:
        """The population that is aimed for."""
        return self._controls[0].target

    def resize(self, walkers: int) -> None:
        """Steer to another population. The spaces are chosen again, and sampling starts afresh."""
        self._settings = self._settings.model_copy(update={"walkers": walkers})
        self._controls = [replace(c, target=walkers, grown=0, disturbed=0) for c in self._controls]
        self.choices, self.sampling_from, self.resized_at = 0, -1, self.iteration

    def save(
        self, checkpoint: Checkpoint, more: Mapping[str, Any], shard: Mapping[str, Any]
    ) -> None:
        """With `more` state, and this rank's `shard`, of whatever runs the simulation."""
        state = {
            **more,
            "iteration": self.iteration,
            "choices": self.choices,
            "sampling_from": self.sampling_from,
            "resized_at": self.resized_at,
            "seconds": self._earlier_seconds + self._context.seconds,
            **self._recorder.state(),
            **dict(zip(_STORED_SPACES, self.spaces, strict=True)),
            **dict(zip(_STORED_TUNING, self.tuning, strict=True)),
        }
        for estimator in self._estimators:
            state |= estimator.state()
        for number, control in enumerate(self._controls):
            state |= under(_numbered("control", number), asdict(control))
        rows = {_numbered("rows", p.number): p.rows() for p in self.populations}
        checkpoint.save(state, {**shard, **rows})

    @property
    def series(self) -> dict[str, np.ndarray]:
        """Each row is a mean over the steps since the last. Energies are totals."""
        series = self._recorder.columns()
        for n, operator in enumerate(self._operators):
            shift, numerator, denominator = (
                series[_numbered(name, n)] for name in ("shift", "numerator", "denominator")
            )
            shift += operator.reference_energy
            numerator += operator.reference_energy * denominator
        return series

    def advance(self, last: int | None = None) -> None:
        """Up to the next row of the series, to the iteration `last`, or to a signal."""
        if self._choice_is_due():
            self._choose_spaces()
        while self.iteration != last:
            self._step()
            if self.iteration % STEPS_IN_A_ROW == 0:
                self._recorder.close_row(
                    self.iteration, self._earlier_seconds + self._context.seconds
                )
                return
            if self._context.interrupted():
                return

    def _step(self) -> None:
        populations, estimators = self.populations, self._estimators
        values = [control.shift for control in self._controls]
        watchers = [estimator.see_spawns for estimator in estimators]
        for estimator in estimators:
            estimator.before_step(populations, self.iteration)
        for population, control in zip(populations, self._controls, strict=True):
            population.step(self.iteration, control.shift, watchers)
        for estimator in estimators:
            values += estimator.values(populations)
        self._recorder.add(values)
        self.iteration += 1
        for population, control in zip(populations, self._controls, strict=True):
            size = population.sums[w.POPULATION] / w.ONE
            self._check(size, control)
            control.update(size, self.iteration, self.tuning.time_step)

    def _check(self, size: float, control: Control) -> None:
        if size > 20 * max(control.target, control.previous / 10) + 1000:
            raise MethodError(
                f"the population ran away at iteration {self.iteration}; lower fciqmc.tau"
            )
        if size == 0:
            raise MethodError(
                f"every walker had died by iteration {self.iteration}; raise fciqmc.walkers"
            )

    def _choice_is_due(self) -> bool:
        grown = self._controls[0].grown
        if not grown or self.choices == CHOICES or self.iteration % STEPS_IN_A_ROW:
            return False
        settling = min(max(_SETTLING_TIME / self.tuning.time_step, 200), 2000)
        return bool(self.iteration >= grown + (self.choices + 1) * settling)

    def _choose_spaces(self) -> None:
        """Choose from the first population's walkers, and rebuild every population around them."""
        self.choices += 1
        for control in self._controls:
            control.disturbed = self.iteration
        last = self.choices == CHOICES
        self._context.progress(None, "deterministic space")
        walkers = self.populations[0].walkers
        chosen = spaces.choose(
            self._operators[0], walkers, self._settings, self._context.world, last
        )
        del walkers  # so that its hash table is freed before the next is made
        self._populate(chosen, [[population.rows()] for population in self.populations])
        if last:
            self.sampling_from = self.iteration
            self._context.say(
                f"Deterministic space of {len(chosen.deterministic)} determinants, "
                f"trial function of {len(chosen.trial)}"
            )
