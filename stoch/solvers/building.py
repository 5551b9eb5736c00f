"""From a problem's lattice or integrals to the operator that the solvers act with."""

from dataclasses import replace

import numpy as np

from stoch.determinants import hopping, spin
from stoch.determinants.molecular import tables
from stoch.determinants.operator import Operator, whole_space
from stoch.determinants.table import space_of
from stoch.determinants.vector import Vector
from stoch.runtime.context import Context
from stoch.runtime.outcome import Quantity
from stoch.runtime.world import World
from stoch.solvers import cost, excited
from stoch.solvers.problem import Problem
from stoch.solvers.sci.ladder import Ladder
from stoch.solvers.sci.second_order import Spawner

_FIRST_SPACE = 600  # determinants of a ladder
_OPEN_SHELL_WEIGHT = 0.9995


def _reference_energy(problem: Problem, operator: Operator) -> float:
    """Without the penalties. That on the spin counts each lone electron of the minority spin once."""
    if problem.state is None:
        return operator.reference_energy
    lone = min(spin.unpaired(operator.reference, operator.n_orbitals))
    energy, momentum = operator.reference_energy, problem.state.momentum
    if momentum:
        energy -= momentum.penalty_on(operator.reference)
    return energy - problem.state.penalty * int(lone)


def with_pairs(operator: Operator, problem: Problem) -> Operator:
    """With spin-flip pairs, if the state is known to be a singlet."""
    singlet = (
        problem.state is not None and spin.twice_sz(operator.reference, operator.n_orbitals) == 0
    )
    if not (singlet or operator.closed_shell):
        return operator
    paired, reference = replace(operator, paired=True), operator.reference[None].copy()
    paired.fold(reference)
    return replace(paired, tables=paired.tables._replace(reference=reference[0]))


def operator_of(problem: Problem, context: Context) -> Operator:
    """Collective."""
    if problem.hamiltonian is None:
        operator = hopping.build(problem.summary.lattice)
    else:
        context.progress(None, "excitation tables")
        operator = tables.build(problem.hamiltonian, context.world)
    context.say(f"Reference energy {_reference_energy(problem, operator):.8f} {operator.unit}")
    return operator


def transpose_of(operator: Operator, problem: Problem, world: World) -> Operator:
    """Collective. `operator` is the problem's own."""
    if operator.hermitian:
        return operator
    if problem.hamiltonian is None:
        lattice = problem.summary.lattice
        other = hopping.build(replace(lattice, gutzwiller=1 / lattice.gutzwiller))
    else:
        other = tables.transpose(operator, world)
    return replace(other, paired=operator.paired)


def start_of(operator: Operator, problem: Problem) -> Vector:
    """The screen's wavefunction, or the reference."""
    return (problem.state and problem.state.start) or Vector(operator.reference[None], np.ones(1))


def _first_space(start: Vector, open_shells: bool, states: int) -> Vector:
    """Many open shells keep nearly all their weight; a smaller space would favour another coupling."""
    if open_shells and states > 1:
        return start
    count = _FIRST_SPACE
    if open_shells:
        weights = np.cumsum(np.sort(start.coefficients**2)[::-1])
        count = max(count, int(np.searchsorted(weights, _OPEN_SHELL_WEIGHT * weights[-1])) + 1)
    return start.heaviest(count)


def ladder_of(
    operator: Operator,
    problem: Problem,
    seed: int,
    room: float,
    world: World,
    whole: float = 0,
    states: int = 1,
) -> Ladder:
    """Collective. It starts from the screen's wavefunction, or from the reference.

    No few determinants dominate a lattice, so one that has at most `whole` starts with them all.
    """
    open_shells = bool(problem.state and problem.state.open_shells)
    start = _first_space(start_of(operator, problem), open_shells, states)
    if operator.sites and cost.determinants(problem.summary) <= whole:
        every = whole_space(operator).determinants
        every = every[np.lexsort(every.T)]  # as in a tile, so that vectors are read in order
        start = Vector(every, np.random.default_rng(0).normal(size=len(every)))
    spawner = Spawner(operator, transpose_of(operator, problem, world))
    starts = [start]
    if states > 1:
        starts = world.on_root(
            lambda: excited.guesses(operator, start_of(operator, problem), states)
        )
        if open_shells:
            both = space_of(np.vstack([start.determinants, starts[0].determinants]))
            starts = excited.spread_over(starts, both.determinants)
        elif len(start.determinants) > _FIRST_SPACE:
            starts = excited.spread_over(starts, start.determinants)
    return Ladder(spawner, starts, seed, room, world, states, problem.state)


def known_results(problem: Problem, operator: Operator) -> dict[str, Quantity]:
    """The results that a solver has before it starts."""
    return {
        "reference_energy": Quantity(_reference_energy(problem, operator), None, operator.unit)
    } | problem.known
