"""A run of `[sci]`: the steps that its goal, memory and time allow, and what it reports."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.determinants import spin
from stoch.determinants.angular.momentum import BRA, squared_on
from stoch.determinants.operator import Operator
from stoch.determinants.routing import gathered
from stoch.determinants.vector import Vector
from stoch.runtime import limits, memory
from stoch.runtime.checkpoint import Checkpoint
from stoch.runtime.context import Context
from stoch.runtime.outcome import Outcome, Quantity
from stoch.runtime.polling import Interrupted
from stoch.runtime.world import World
from stoch.solvers import cost, excited, properties
from stoch.solvers.building import known_results
from stoch.solvers.problem import Problem
from stoch.solvers.sci import budget
from stoch.solvers.sci.choice import largest
from stoch.solvers.sci.densities import densities_of
from stoch.solvers.sci.estimate import error_floor
from stoch.solvers.sci.extrapolation import FEWEST_ITERATIONS, ITERATIONS, Extrapolation
from stoch.solvers.sci.pace import Pace
from stoch.solvers.sci.report import Report, Row, duration
from stoch.solvers.sci.selection import Step
from stoch.solvers.sci.settings import Settings
from stoch.solvers.sci.start import selection_of
from stoch.solvers.solution import SelectedSpace

_USABLE = 0.85  # of the memory
_PROGRAM = 250e6  # bytes on each rank
_MOST_CHILDREN = 4e7  # on a rank at once; more would save little
_MUCH_MORE = 3  # the factor by which a second forecast must differ to be given
_FOR_DENSITIES = 2e-5  # the residual of a vector
_FOR_SPIN = 2000  # the heaviest determinants, onto which S^2 is projected


def _projected(
    left: Vector, right: Vector, acting: Callable[[Vector], Vector], length: int, world: World
) -> float:
    # A short bra loses nothing if the ket is an eigenstate; a short ket would.
    heavy = largest(left.determinants, np.abs(left.coefficients), length, world)
    bra = gathered(Vector(left.determinants[heavy], left.coefficients[heavy]), world)
    acted = acting(bra)
    on = world.total(right.on(np.vstack([acted.determinants, bra.determinants])))
    count = len(acted.coefficients)
    return float(np.sum(acted.coefficients * on[:count]) / np.sum(bra.coefficients * on[count:]))


class Run:
    def __init__(
        self, settings: Settings, problem: Problem, operator: Operator, context: Context,
        renamed: Callable[[Outcome], Outcome],
    ) -> None:  # fmt: skip
        self._settings, self._context, self._operator = settings, context, operator
        self._problem, self._renamed = problem, renamed
        self._momentum = problem.state.momentum if problem.state else None
        self._open_shells = bool(problem.state and problem.state.open_shells)
        self._report = Report(
            known_results(problem, operator), operator.sites, settings.goal, context
        )
        world = context.world
        taken = cost.memory(problem.as_solved, "sci", transposed=True).per_node
        usable = _USABLE * min(limits.available(world.node_size, taken), context.memory)
        free = (usable - taken) / world.node_size - _PROGRAM
        states, bodies = settings.states, settings.density_matrices
        free -= properties.memory(problem.summary.active, states, bodies, budget.DENSITY_COPIES)
        self._free = max(-world.largest(-free), budget.LEAST_MEMORY)  # bytes, on each rank
        self._room = min(self._free / 4 / budget.BYTES_PER_CHILD, _MOST_CHILDREN)
        each = self._bytes(1, cost.neighbours(problem.summary)) - self._bytes(0, 0)
        whole = min(budget.WHOLE_LATTICE, 0.75 * self._free / each)
        seed = settings.seed
        self._selection = selection_of(operator, problem, seed, self._room, world, whole, states)
        if bodies:
            self._selection.loosest = _FOR_DENSITIES
        self._selection.restore(context.checkpoint)
        self._steps_at_launch, self._pace = self._selection.steps, Pace(world.size)
        self._refused_memory = False
        self._measure()

    def _measure(self) -> None:
        """<S^2> of the wanted states, and Lz^2 or L^2. It is collective, which `outcome` may not be."""
        selection, orbitals, world = self._selection, self._operator.n_orbitals, self._context.world
        states = selection.lowest() if orbitals else []
        excess = partial(spin.excess, n_orbitals=orbitals)
        self._spins = [
            self._wanted_spin + _projected(*selection.vectors(n), excess, _FOR_SPIN, world)
            for n in states
        ]
        if self._momentum:
            squared = partial(squared_on, factors=self._momentum.factors)
            self._momenta = [_projected(*selection.vectors(n), squared, BRA, world) for n in states]
        if self._spins and not self._operator.sites:  # a lattice's spin is not held
            selection.spin_excess = max(abs(found - self._wanted_spin) for found in self._spins)

    @property
    def _wanted_spin(self) -> float:
        return spin.squared(spin.twice_sz(self._operator.reference, self._operator.n_orbitals))

    def _bytes(self, determinants: float, elements: float) -> float:
        operator, ranks = self._operator, self._context.world.size
        roots = 1 if self._settings.states == 1 else excited.with_spares(self._settings.states)
        held = budget.bytes_on_rank(
            determinants, elements, operator.words, operator.hermitian, ranks, roots
        )
        return held + self._room * budget.BYTES_PER_CHILD

    def _at_error_floor(self) -> bool:
        return error_floor(self._selection.iterations[-1]) > 0.9 * self._settings.goal

    def _next_step(self) -> Step | None:
        """None if there is nothing more to gain within the memory."""
        if self._refused_memory:
            return None
        selection, goal = self._selection, self._settings.goal
        step = selection.next_step(goal)
        if not selection.iterations:
            return step._replace(attempts=max(step.attempts, self._settings.first_samples))
        last, now = selection.iterations[-1], selection.estimate()
        if self._at_error_floor() and now.error < 1.5 * error_floor(last):
            return None
        if not selection.can_grow and now.noise < max(now.bias, goal / 2):
            return None
        room = max(self._settings.largest_space - last.determinants, 0.6 * last.determinants)
        step = step._replace(added=int(min(step.added, room)))
        while (
            step.added
            and self._bytes(last.determinants + step.added, selection.elements_after(step))
            > self._free
        ):
            step = step._replace(added=int(0.8 * step.added))
            if step.added < 0.2 * last.determinants:
                return Step(0, 3 * int(last.attempts)) if now.noise > now.bias else None
        return step

    def _poll(self, needed: float = 0.0) -> None:
        """Give up on a signal, or if the time limit does not leave the seconds that are `needed`.

        The limit spares a launch's first step, so that a requeued job gains ground.
        """
        walltime, first = self._settings.walltime, self._selection.steps == self._steps_at_launch
        latest = None if first or walltime is None else walltime - needed
        if self._selection.iterations and self._context.stop_requested(latest):
            raise Interrupted

    def _take_in_time(self, step: Step) -> None:
        context, estimated = self._context, self._selection.estimated_cost(step)
        start, first = context.seconds, self._selection.steps == self._steps_at_launch
        seconds = estimated / context.world.size
        if first and seconds > max((self._settings.walltime or np.inf) - start, 1):
            context.say(
                f"The next step takes roughly {duration(seconds)}, which is more than walltime "
                "leaves. It is taken anyway, or this launch would gain nothing"
            )
        self._poll(self._pace.at_least(estimated))
        self._selection.take(step, self._settings.goal, self._poll)
        self._pace.note(estimated, context.seconds - start)

    def advance(self) -> None:
        selection, zero, step = self._selection, self._operator.reference_energy, self._next_step()
        assert step is not None
        try:
            self._take_in_time(step)
        except MemoryError:
            if self._context.world.size > 1 or not selection.iterations:
                raise  # the other ranks are somewhere else in the step
            self._refused_memory = True
            return
        self._measure()
        last, (found, *others) = selection.histories[selection.lowest()[0]][-1], self._estimates()
        variational = zero + last.variational
        row = Row(
            selection.steps, self._report.seconds, last.attempts, last.determinants, variational,
            variational + last.correction, found.value, found.noise, found.bias,
        )  # fmt: skip
        self._report.add(row, [(state.value, state.error) for state in others])
        settled = len(selection.iterations) >= ITERATIONS
        if size := self._settings.determinants:
            done = min(last.determinants / size, 1.0) if settled else None
            self._context.progress(done, f"towards {size} determinants")
        else:
            self._report.show_progress(selection.estimate().error, settled)

    def _estimates(self) -> list[Extrapolation]:
        """Of the wanted states' total energies."""
        selection, zero = self._selection, self._operator.reference_energy
        found = [selection.estimate(selection.histories[n]) for n in selection.lowest()]
        return [state._replace(value=zero + state.value) for state in found]

    def _is_untested(self) -> bool:
        """Second order can miss a change of many spins at once, which only growth shows."""
        few = len(self._selection.iterations) < FEWEST_ITERATIONS
        return self._open_shells and few and self._selection.can_grow

    def _met(self) -> bool:
        selection, settings = self._selection, self._settings
        if not (done := selection.iterations) or selection.excess or not selection.spin_is_pure:
            return False
        if self._is_untested():
            return False
        if settings.density_matrices and done[-1].correction and selection.kept_iterations < 3:
            return False
        large = done[-1].determinants >= settings.largest_space and len(done) >= ITERATIONS
        return large or selection.estimate().error <= settings.goal

    def finished(self) -> bool:
        last = self._settings.iterations or np.inf
        return self._met() or self._selection.steps >= last or self._next_step() is None

    def save(self, checkpoint: Checkpoint) -> None:
        state, shard = self._selection.stored()
        checkpoint.save(self._report.state() | state, shard)

    def _doubt(self) -> str | None:
        """A sign that the space does not hold the state that is wanted."""
        selection, goal = self._selection, self._settings.goal
        full = "; the memory is full" if selection.can_grow and self._next_step() is None else ""
        if selection.excess:
            advice = "; remove system.orbitals, if the job has it" if self._open_shells else ""
            return (
                f"the selected CI stayed {1e3 * selection.excess:.2g} mEh above a variational energy "
                f"from the search for the state, which is given instead{full}{advice}"
            )
        if not selection.spin_is_pure:
            return f"<S^2> is {max(self._spins):.2f}, not {self._wanted_spin:g}{full}"
        if selection.iterations[-1].unsolved > max(goal, selection.estimate().error / 2):
            return f"Davidson's method stalled before the eigenvalue converged{full}"
        if self._is_untested():
            return f"many open shells need {FEWEST_ITERATIONS} iterations to show their error{full}"
        return None

    def _shortfall(self, found: Extrapolation) -> str:
        last, settings = self._selection.iterations[-1], self._settings
        if doubt := self._doubt():
            return f"the accuracy was not met, and the error bar is only a rough guide: {doubt}"
        if settings.determinants:
            return f"the space reached only {last.determinants:.0f} determinants"
        text = f"the accuracy is {2 * found.error:.1e}, not the {2 * settings.goal:g} that was asked for"
        if self._at_error_floor():
            return f"{text}; rounding and the three-body term allow no better than {2 * error_floor(last):.0e}"
        growth = budget.growth_for(found.error, settings.goal)
        step = Step(int((growth - 1) * last.determinants) + 1, int(growth * last.attempts))
        seconds = 2 * self._selection.estimated_cost(step)
        size = self._bytes(growth * last.determinants, self._selection.elements_after(step))
        cause = "the memory is full, and " if self._next_step() is None else ""
        text += (
            f"; {cause}to reach it would take roughly {growth * last.determinants:.1g} determinants, "
            f"{duration(seconds)} of one core, and {memory.readable(size)} on each rank"
        )
        columns = np.transpose([(i.determinants, i.correction) for i in self._selection.iterations])
        slower = budget.growth_for(found.error, settings.goal, budget.measured_fall(*columns))
        if slower > _MUCH_MORE * growth:
            text += f", or {slower * last.determinants:.1g} determinants at the pace of the last iterations"
        return text

    def outcome(self, complete: bool) -> Outcome:
        if not self._selection.iterations:
            return self._renamed(self._report.outcome(None, [], complete))
        selection, operator, states = self._selection, self._operator, self._estimates()
        warnings = [] if self._met() else [self._shortfall(selection.estimate())]
        outcome = self._report.outcome(states[0], warnings, complete)
        stuck = selection.can_grow and not (self._met() or self._next_step())
        outcome.details["memory_full"] = stuck and not self._at_error_floor()
        results = outcome.results
        if len(states) > 1:
            values, errors = np.transpose([(state.value, state.error) for state in states])
            listed = properties.spectrum(Quantity(values, errors, operator.unit))
            results = {"energy": results["energy"]} | listed | results
        variational = self._report.rows[-1].uncorrected
        results["variational_energy"] = Quantity(variational, None, operator.unit)
        results["extrapolation_error"] = Quantity(states[0].bias, None, operator.unit)
        if spins := self._spins:
            results["spin_squared"] = Quantity(np.array(spins) if spins[1:] else spins[0], None, "")
            if not operator.sites:
                warnings += spin.warnings_for(Quantity(max(spins)), self._wanted_spin)
        outcome = self._renamed(replace(outcome, results=results, warnings=warnings))
        if self._momentum:
            outcome = self._momentum.reported(outcome, self._momenta)
        return self.with_densities(outcome) if complete else outcome

    def space(self) -> SelectedSpace | None:
        if not (roots := [self._selection.part.roots[0][n] for n in self._selection.lowest()]):
            return None
        energies = self._operator.reference_energy + np.array([root.energy for root in roots])
        vectors = np.array([root.right for root in roots])
        return SelectedSpace(self._selection.part.determinants, vectors, energies)

    def with_densities(self, outcome: Outcome) -> Outcome:
        """If the job asks for them. Collective."""
        bodies, world = self._settings.density_matrices, self._context.world
        if not (bodies and self._selection.iterations):
            return outcome
        self._context.progress(None, "density matrices")
        with threadpool_limits(1):
            found = densities_of(self._selection, self._operator.n_orbitals, bodies, world)
            if found.one_body.deviations is None:
                outcome.warnings.append(
                    "the run ended too early for the density matrices to have error bars"
                )
            if world.is_root:
                outcome = properties.with_densities(outcome, found, self._problem)
        return outcome
