"""`accuracy` for a large lattice that has no sign problem, and so needs no initiator rule.

The bias that is left comes from population control, and falls with the population. So that is
made four times larger, in place, until the energy no longer moves.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, csgraph

from stoch.determinants.operator import Operator
from stoch.runtime import limits
from stoch.runtime.checkpoint import Checkpoint
from stoch.runtime.context import Context
from stoch.runtime.outcome import Outcome
from stoch.solvers import cost
from stoch.solvers.fciqmc import analysis, selected, walk
from stoch.solvers.fciqmc.settings import Settings
from stoch.solvers.problem import Problem
from stoch.solvers.sci import budget
from stoch.solvers.sci.extrapolation import Extrapolation
from stoch.solvers.sci.report import Report, Row, duration
from stoch.stats import blocking
from stoch.stats.blocking import Estimate
from stoch.stats.drift import drift
from stoch.systems.lattices.lattice import Lattice
from stoch.systems.summary import SystemSummary

_GROWTH = 4
_BLOCKS = 16
_NOISE = 0.4  # of the goal, at which a population has been sampled enough
# A bias that falls as 1 / N leaves a third of the last change, and one that falls as 1 / sqrt(N)
# all of it.
_LEFT, _LEFT_ERROR = 0.5, 0.35


def _is_bipartite(lattice: Lattice) -> bool:
    graph = coo_array((np.ones(len(lattice.bonds)), lattice.bonds.T), (lattice.sites,) * 2)
    steps = csgraph.shortest_path(graph.tocsr(), directed=False, indices=0)
    return bool((steps[lattice.bonds].sum(axis=1) % 2 == 1).all())


def applies(summary: SystemSummary) -> bool:
    """On a ring, a fermion that crosses the seam passes all the others, which must be even in number."""
    lattice = summary.lattice
    if lattice is None or cost.determinants(summary) <= budget.WHOLE_LATTICE:
        return False
    if not lattice.fermions:
        return _is_bipartite(lattice)
    odd = all(count % 2 == 1 or count in (0, lattice.sites) for count in lattice.particles)
    return min(lattice.shape) == 1 and (odd or not any(lattice.periodic))


class Growth:
    def __init__(
        self, settings: Settings, problem: Problem, operator: Operator, context: Context
    ) -> None:
        self._settings, self._summary, self._context = settings, problem.summary, context
        stored = context.checkpoint.load() or {}
        plain = Settings(
            seed=settings.seed, initiator=0, walkers=stored.get("control/target", settings.walkers)
        )
        self._walk = walk.Walk(plain, problem, operator, context)
        self._goal = selected.settings_of(settings).goal
        self._report = Report(self._walk.known, operator.sites, self._goal, context)
        self._errors: list[float] = stored.get(
            "errors", np.zeros(0)
        ).tolist()  # of each row's own energy
        self._full = False

    def _measured(self) -> Estimate | None:
        """The present population's energy, by its quieter estimator, once that has settled."""
        simulation = self._walk.simulation
        series = simulation.series
        found = analysis.analyse(series, simulation.sampling_from)
        used = {name: values[found.first :] for name, values in series.items()}
        pairs = [(found.shift, used["shift"])]
        if found.energy.error is not None:
            pairs.append(
                (found.energy, blocking.linearised(used["numerator"], used["denominator"]))
            )
        settled = [
            e
            for e, rows in pairs
            if e.error is not None and len(rows) >= _BLOCKS * e.block and drift(rows) is None
        ]
        return min(settled, key=lambda estimate: estimate.error or 0.0, default=None)

    def _extrapolated(self, now: Estimate) -> Extrapolation:
        assert now.error is not None
        if not self._report.rows:  # nothing is known of the bias yet
            return Extrapolation(now.value, now.error, 10 * now.error)
        change = now.value - self._report.rows[-1].uncorrected
        noise = float(np.hypot((1 + _LEFT) * now.error, _LEFT * self._errors[-1]))
        return Extrapolation(now.value + _LEFT * change, noise, _LEFT_ERROR * abs(change))

    def _met(self) -> bool:
        rows = self._report.rows
        return len(rows) > 1 and bool(np.hypot(rows[-1].noise, rows[-1].bias) <= self._goal)

    def advance(self) -> None:
        simulation, world, rows = self._walk.simulation, self._context.world, self._report.rows
        if rows and rows[-1].samples == simulation.walkers:
            simulation.resize(_GROWTH * simulation.walkers)
        simulation.advance()
        if (
            not walk.is_review_due(simulation.iteration)
            or (now := world.on_root(self._measured)) is None
        ):
            return
        found, goal = self._extrapolated(now), self._goal
        assert now.error is not None
        enough = now.error <= 2 * goal
        if rows:
            # More samples of this population are wasted if its bias is too large anyway.
            hopeless = found.bias > max(goal, 2 * found.noise)
            enough = hopeless or found.error <= goal or now.error <= _NOISE * goal
        if enough:
            determinants = simulation.series["determinants"][-1]
            self._errors.append(now.error)
            so_far = simulation.iteration, self._report.seconds, simulation.walkers, determinants
            self._report.add(Row(*so_far, now.value, now.value, *found))
            self._report.show_progress(found.error, len(rows) > 1)

    def _next_fits(self) -> bool:
        larger = Settings(initiator=0, walkers=min(_GROWTH * self._walk.simulation.walkers, 10**10))
        world = self._context.world
        needs = walk.memory(larger, self._summary, world.size)
        limit = min(limits.available(world.node_size, needs.per_node), self._context.memory)
        return needs.on_node(world.node_size) <= 0.8 * limit

    def finished(self) -> bool:
        simulation, world, rows = self._walk.simulation, self._context.world, self._report.rows
        if self._met() or simulation.iteration >= (self._settings.iterations or np.inf):
            return True
        if rows and rows[-1].samples == simulation.walkers:
            self._full = not world.on_root(self._next_fits)
        return self._full

    def save(self, checkpoint: Checkpoint) -> None:
        self._walk.simulation.save(
            checkpoint, self._report.state() | {"errors": np.array(self._errors)}, {}
        )

    def outcome(self, complete: bool) -> Outcome:
        rows, plain = self._report.rows, self._walk.outcome(complete)
        if rows:
            found = Extrapolation(*rows[-1][-3:])
        elif (now := self._measured()) is not None:
            found = self._extrapolated(now)
        else:
            warning = "the run ended before its energy had settled, so there is no error bar"
            outcome = selected.renamed(self._report.outcome(None, [warning], complete))
            return replace(
                outcome,
                results=outcome.results | {"energy": replace(plain.results["energy"], error=None)},
            )
        warnings = []
        if not self._met():
            seconds = (
                self._report.seconds
                * self._context.world.size
                * max((found.error / self._goal) ** 2, _GROWTH)
            )
            cause = "the memory is full, and " if self._full else ""
            warnings.append(
                f"the accuracy is {2 * found.error:.1e}, not the {self._settings.accuracy:g} that was asked for; "
                f"{cause}to reach it would take roughly {duration(seconds)} of one core"
            )
        outcome = selected.renamed(self._report.outcome(found, warnings, complete))
        spin = {name: value for name, value in plain.results.items() if name == "spin_squared"}
        details = outcome.details | {"memory_full": self._full}
        return replace(outcome, results=outcome.results | spin, details=details)
