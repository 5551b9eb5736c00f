"""A run of a fixed population: its memory, its progress and when it is done."""

import math
from typing import Any

from stoch.determinants import spin
from stoch.determinants.operator import Operator
from stoch.determinants.vector import Vector
from stoch.runtime.checkpoint import Checkpoint
from stoch.runtime.context import Context
from stoch.runtime.memory import Memory
from stoch.runtime.notes import under
from stoch.runtime.outcome import Outcome
from stoch.runtime.polling import Interrupted
from stoch.solvers import cost
from stoch.solvers.building import known_results, transpose_of
from stoch.solvers.fciqmc import analysis, bias, densities, deterministic, trial
from stoch.solvers.fciqmc.estimators import AngularMomentum, Estimator, Spin
from stoch.solvers.fciqmc.series import STEPS_IN_A_ROW
from stoch.solvers.fciqmc.settings import USUAL_ITERATIONS, Settings
from stoch.solvers.fciqmc.simulation import Simulation
from stoch.solvers.problem import Problem
from stoch.stats.blocking import Estimate
from stoch.systems.summary import SystemSummary

# Fewer would let a run stop on an error bar that is small by luck. Half as many will do for an
# error bar of half the target.
_ENOUGH_BLOCKS = 32
_DOMINANT = 0.75  # the weight of a reference determinant that is start enough
_SPAWNS_PER_WALKER = 1.7  # typical at the automatic time step


def memory(settings: Settings, summary: SystemSummary, ranks: int) -> Memory:
    integrals = cost.memory(
        summary, "fciqmc", transposed=settings.initiator > 0 or settings.density_matrices > 0
    )
    words = cost.words(summary)
    occupied = min(0.6 * settings.walkers, cost.determinants(summary))
    walkers = occupied * 1.2 * (8 * words + 36)
    walkers += _SPAWNS_PER_WALKER * settings.walkers * (8 * words + 8) * (1 if ranks == 1 else 3.5)
    neighbours = cost.neighbours(summary, 2)
    size = min(occupied / 2, deterministic.LARGEST_AUTOMATIC)
    elements = min(deterministic.ELEMENTS_PER_WALKER * settings.walkers, 0.05 * size * neighbours)
    if settings.deterministic != "auto":
        size = min(settings.deterministic, occupied)
        elements = size * min(size, 0.1 * neighbours)
    connections = min(trial.CONNECTIONS_PER_WALKER * settings.walkers, trial.MOST_CONNECTIONS)
    if settings.trial != "auto":
        connections = int(settings.trial * neighbours)
    connections = int(min(0.6 * connections, 0.6 * size * neighbours, cost.determinants(summary)))
    if summary.has_three_body:
        connections += int(0.4 * connections)
    spread = walkers + 12 * elements + (8 * words + 24) * connections
    # A new choice of the spaces holds a second copy of the rows, and a table that is growing.
    choosing = (8 * words + 24) * (occupied + connections / 2)
    if settings.density_matrices:
        # The second replica shares the first one's buffers, and its tables if H is Hermitian.
        spread += walkers / 2 if summary.mol and summary.jastrow is None else spread
        choosing *= 2
        integrals += densities.memory(settings, summary, occupied / ranks)
    advice = "use more nodes, or lower fciqmc.walkers"
    steps = _last_iteration(settings, 0) or math.inf
    gauge, spawning = bias.memory(settings, steps, words, cost.determinants(summary), ranks)
    passing = max(choosing / ranks, spawning)  # never both at once
    return integrals + Memory(0, spread / ranks + 64 * size * words + gauge + passing, advice)


def _last_iteration(settings: Settings, resized_at: int) -> int | None:
    """A population that is resized after its last iteration runs for as long again."""
    if settings.iterations is None:
        return None if settings.target_error or settings.walltime else resized_at + USUAL_ITERATIONS
    if settings.iterations <= resized_at:
        return resized_at + settings.iterations
    return settings.iterations


def is_review_due(iteration: int) -> bool:
    """True at ever wider spacings, so that analysis never costs much of a run."""
    rows, rest = divmod(iteration, STEPS_IN_A_ROW)
    return rows > 0 and rest == 0 and rows % (1 << max(rows.bit_length() - 6, 2)) == 0


def _start(problem: Problem, operator: Operator) -> Vector | None:
    """The screen's wavefunction, where a start from the reference determinant could find another state."""
    start = problem.state and problem.state.start
    if not start or start.on(operator.reference[None])[0] ** 2 > _DOMINANT:
        return None
    return start


class Walk:
    def __init__(
        self, settings: Settings, problem: Problem, operator: Operator, context: Context
    ) -> None:
        self._settings, self._context = settings, context
        self.known = known_results(problem, operator)
        self._details: dict[str, Any] = {"sites": operator.sites, "initiator": settings.initiator}
        if problem.state and problem.state.ceiling < math.inf:
            self._details["variational_bound"] = problem.state.ceiling
        estimators: list[Estimator] = []
        if operator.n_orbitals:
            self._details["twice_sz"] = spin.twice_sz(operator.reference, operator.n_orbitals)
            estimators.append(Spin())
        if momentum := problem.state and problem.state.momentum:
            named = {"result": momentum.result, "name": momentum.name, "value": momentum.value}
            self._details |= under("momentum", named)
            estimators.append(AngularMomentum(momentum.factors))
        operators, self._densities = [operator], None
        if settings.density_matrices:
            operators.append(transpose_of(operator, problem, context.world))
            self._densities = densities.DensityMatrices(settings, problem)
            estimators.append(self._densities)
        self.simulation = Simulation(
            operators, settings, context, estimators, _start(problem, operator)
        )
        self._last = _last_iteration(settings, self.simulation.resized_at)
        self._gauge = (
            bias.Gauge(settings, problem, operator, context) if settings.initiator else None
        )
        self._gauge_due = bool((context.checkpoint.load() or {}).get("gauge_due"))
        self._walltime: float | None = None  # it spares a launch's first stretch
        self._analysed: tuple[int, analysis.Series, analysis.Analysis] | None = None
        rule = f"on, threshold {settings.initiator:g}" if settings.initiator else "off"
        context.say(
            f"Time step {self.simulation.tuning.time_step:g}; initiator approximation {rule}"
        )

    def advance(self) -> None:
        simulation = self.simulation
        if not self._gauge_due:
            simulation.advance(self._last)
            # Only at fixed iterations, so that a break in the run changes nothing.
            self._gauge_due = simulation.iteration == STEPS_IN_A_ROW or is_review_due(
                simulation.iteration
            )
        if self._gauge and self._gauge_due:
            walker_steps, energy = self._context.world.on_root(self._so_far)
            self._gauge.keep_up(walker_steps, simulation.iteration, energy, self._poll)
        self._gauge_due, self._walltime = False, self._settings.walltime

    def _poll(self) -> None:
        if self._context.stop_requested(self._walltime):
            raise Interrupted

    def _so_far(self) -> tuple[float, Estimate]:
        series, found = self._analysis()
        return STEPS_IN_A_ROW * float(series["walkers"].sum()), found.energy

    def _analysis(self) -> tuple[analysis.Series, analysis.Analysis]:
        simulation = self.simulation
        if self._analysed is None or self._analysed[0] != simulation.iteration:
            series = simulation.series
            self._analysed = (
                simulation.iteration,
                series,
                analysis.analyse(series, simulation.sampling_from),
            )
        return self._analysed[1:]

    def finished(self) -> bool:
        iteration = self.simulation.iteration
        if self._gauge_due:
            return False
        if self._last is not None and iteration >= self._last:
            return True
        return is_review_due(iteration) and self._context.world.on_root(self._review)

    def save(self, checkpoint: Checkpoint) -> None:
        state, shard = self._gauge.sci.stored() if self._gauge else ({}, {})
        self.simulation.save(checkpoint, state | {"gauge_due": self._gauge_due}, shard)

    def outcome(self, complete: bool) -> Outcome:
        simulation = self.simulation
        details = {
            "tau": simulation.tuning.time_step,
            "deterministic": len(simulation.spaces.deterministic),
            "trial": len(simulation.spaces.trial),
            "sampling_from": simulation.sampling_from,
            **self._details,
            **(self._gauge.details() if self._gauge else {}),
        }
        outcome = analysis.summarise(Outcome(self.known, simulation.series, details, [], complete))
        if self._densities and self._context.world.is_root:
            block = STEPS_IN_A_ROW * self._analysis()[1].energy.block
            return self._densities.added_to(outcome, block)
        return outcome

    def _review(self) -> bool:
        """Show the progress, and say whether the target error is met."""
        settings, simulation = self._settings, self.simulation
        series, found = self._analysis()
        error, rows = found.energy.error, len(series["shift"])
        fraction = simulation.iteration / self._last if self._last else 0.0
        share = 0.0  # of the sampling that the target needs
        if settings.target_error and error:
            needed = _ENOUGH_BLOCKS / (2 if 2 * error < settings.target_error else 1)
            share = min((settings.target_error / error) ** 2, found.blocks(series) / needed)
            fraction = max(fraction, rows / (found.first + (rows - found.first) / share))
        if settings.walltime:
            fraction = max(fraction, self._context.seconds / settings.walltime)
        energy = f"{found.energy.value:.6f}" + (f" +- {error:.6f}" if error else "")
        text = f"iteration {simulation.iteration}, {series['walkers'][-1]:.0f} walkers, energy {energy}"
        self._context.progress(min(fraction, 1.0) or None, text)
        return share >= 1
