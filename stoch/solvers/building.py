"""From a problem's lattice or integrals to the operator that the solvers act with."""

from dataclasses import replace

import numpy as np

from stoch.determinants import hopping, spin
from stoch.determinants.molecular import tables
from stoch.determinants.operator import Operator
from stoch.determinants.vector import Vector
from stoch.runtime.context import Context
from stoch.runtime.outcome import Quantity
from stoch.runtime.world import World
from stoch.solvers.problem import Problem


def _determinant_energy(problem: Problem, operator: Operator) -> float:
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
    if lattice := problem.summary.lattice:
        operator = hopping.build(lattice)
    else:
        assert problem.hamiltonian
        context.progress(None, "excitation tables")
        operator = tables.build(problem.hamiltonian, context.world)
    own = _determinant_energy(problem, operator)
    reported = known_results(problem, operator)["reference_energy"].value
    context.say(f"Reference energy {reported:.8f} {operator.unit}")
    if abs(own - reported) > 1e-8:
        context.say(
            f"In the solver's orbitals the leading determinant has {own:.8f} {operator.unit}"
        )
    return operator


def transpose_of(operator: Operator, problem: Problem, world: World) -> Operator:
    """Collective. `operator` is the problem's own."""
    if operator.hermitian:
        return operator
    if lattice := problem.summary.lattice:
        other = hopping.build(replace(lattice, gutzwiller=1 / lattice.gutzwiller))
    else:
        other = tables.transpose(operator, world)
    return replace(other, paired=operator.paired)


def start_of(operator: Operator, problem: Problem) -> Vector:
    """The screen's wavefunction, or the reference determinant."""
    return (problem.state and problem.state.start) or Vector(operator.reference[None], np.ones(1))


def known_results(problem: Problem, operator: Operator) -> dict[str, Quantity]:
    """The results that a solver has before it starts."""
    return {
        "reference_energy": Quantity(_determinant_energy(problem, operator), None, operator.unit)
    } | problem.known
