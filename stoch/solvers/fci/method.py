"""The `[fci]` method: the lowest states among every determinant of the same Sz and irrep."""

from dataclasses import replace
from functools import partial

import numpy as np

from stoch.determinants import davidson, density, spin
from stoch.determinants.angular.momentum import measured
from stoch.determinants.operator import Operator
from stoch.determinants.vector import Vector
from stoch.runtime.context import Context
from stoch.runtime.errors import MethodError
from stoch.runtime.memory import Memory
from stoch.runtime.outcome import Outcome, Quantity, with_energy
from stoch.runtime.world import World
from stoch.solvers import cost, excited, properties
from stoch.solvers.building import known_results, operator_of, start_of
from stoch.solvers.fci import action
from stoch.solvers.fci.action import Action, Product
from stoch.solvers.fci.settings import Settings
from stoch.solvers.problem import Problem
from stoch.solvers.properties import Densities, Uncertain
from stoch.systems.summary import SystemSummary

_ADMIXTURE = 0.02  # the norm of the random part of a guess
_TO_ORDER = 1e-4  # the residual at which the spare states are let go


def _subspace(lattice: bool) -> int:
    """Davidson's vectors. A molecule's diagonal is a good guide, so it needs fewer."""
    return davidson.VECTORS if lattice else 14


def plan(settings: Settings, summary: SystemSummary, ranks: int) -> Memory:
    settings.check_against(summary, "fci")
    count, words, bodies = (
        cost.determinants(summary),
        cost.words(summary),
        settings.density_matrices,
    )
    roots = 1 if settings.states == 1 else excited.with_spares(settings.states)
    vectors = 8 * (2 * _subspace(summary.lattice is not None) + 10 + 18 * (roots - 1))
    elements = cost.neighbours(summary)
    each = 24 + 8 * words + max(20 * elements, 12 * elements + vectors)
    if action.is_direct(summary):
        every_irrep = summary.jastrow is not None or bool(summary.terms)
        each = 64 + 8 * words + vectors + 16 * summary.group_order * every_irrep
    held = count * each + properties.memory(summary.active, settings.states, bodies, 5)
    if bodies:
        electrons = summary.alpha + summary.beta - 2 * summary.frozen
        held += density.bytes_on_rank(count, electrons, words, summary.active, bodies)
    smaller = "a smaller lattice" if summary.lattice else "a smaller basis or system.frozen"
    return cost.memory(summary, "fci") + Memory(held, advice=f"use [sci] or [fciqmc], or {smaller}")


def _guesses(operator: Operator, problem: Problem, every: np.ndarray, states: int) -> np.ndarray:
    start = start_of(operator, problem)
    if states > 1:
        found = excited.spread_over(excited.guesses(operator, start, states), every)
        return np.array([vector.coefficients for vector in found])
    guess = start.on(every)
    if operator.sites:
        # One configuration may be orthogonal to a lattice's ground state.
        guess += np.random.default_rng(0).normal(0, len(every) ** -0.5, len(every))
    elif problem.state and problem.state.open_shells:
        # This lets in every coupling of the spins, but no other sign symmetry, which may be named.
        noise = np.random.default_rng(0).normal(size=len(every)) * np.sqrt(np.abs(guess))
        guess += _ADMIXTURE * noise / np.linalg.norm(noise)
    return guess[None]


class _Solver:
    def __init__(
        self, settings: Settings, operator: Operator, acting: Action, context: Context
    ) -> None:
        self._settings, self._operator = settings, operator
        self._acting, self._context = acting, context

    def _watch(self, energy: float, residual: float) -> None:
        total = self._operator.reference_energy + energy
        self._context.progress(None, f"energy {total:.8f}, residual {residual:.0e}")

    def lowest(self, times: Product, guesses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The wanted eigenvalues, and their vectors."""
        states, tolerance = self._settings.states, self._settings.tolerance
        diagonal, hermitian = self._acting.diagonal, self._operator.hermitian
        solve = partial(
            davidson.lowest, times, diagonal, hermitian=hermitian, watch=self._watch,
            capacity=_subspace(self._operator.sites > 0),
        )  # fmt: skip
        if len(guesses) > states:
            guesses = solve(guesses, _TO_ORDER).vectors[:states]
        values, vectors, residual = solve(guesses, tolerance)
        if states > 1 and not hermitian:  # the solver is content with the span of a complex pair
            pairs = zip(values, vectors, strict=True)
            residual = max(float(np.linalg.norm(times(v) - e * v)) for e, v in pairs)
        if not residual < 10 * tolerance:
            cause = "The lowest states may be nearly degenerate; raise fci.tolerance"
            if not hermitian:
                cause = "An eigenvalue may be complex, since the Hamiltonian is not Hermitian"
            raise MethodError(f"[fci] did not converge: the residual is {residual:.1e}. {cause}")
        return values, vectors

    def densities(self, rights: np.ndarray) -> Densities:
        every = self._acting.determinants
        states = [(Vector(every, right),) * 2 for right in rights]
        if not self._operator.hermitian:
            lefts = self.lowest(self._acting.transposed, rights)[1]
            lefts = np.linalg.solve(lefts @ rights.T, lefts)
            states = [
                (Vector(every, a), Vector(every, b)) for a, b in zip(lefts, rights, strict=True)
            ]
        self._context.progress(None, "density matrices")
        one_body, *others = properties.matrices_of(
            states, self._operator.n_orbitals, self._settings.density_matrices, World()
        )
        transitions, two_body = (Uncertain(m) if m.size else None for m in others)
        return Densities(Uncertain(one_body), transitions, two_body)


def _with_spin(outcome: Outcome, operator: Operator, states: list[Vector]) -> Outcome:
    lowest = spin.squared(spin.twice_sz(operator.reference, operator.n_orbitals))
    spins = [round(lowest + spin.mean_excess(state, operator.n_orbitals), 9) for state in states]
    found = Quantity(np.array(spins) if spins[1:] else spins[0], None, "")
    warnings = [] if operator.sites else spin.warnings_for(Quantity(max(spins)), lowest)
    return replace(outcome, results=outcome.results | {"spin_squared": found}, warnings=warnings)


def _slack(settings: Settings) -> float:
    """The residual bounds the distance to an eigenvalue; the search works in single precision."""
    return max(10 * settings.tolerance, 2e-6)


def _solve(settings: Settings, problem: Problem, operator: Operator, context: Context) -> Outcome:
    context.progress(None, "listing determinants")
    if problem.hamiltonian and action.is_direct(problem.as_solved):
        acting = action.direct(operator, problem.hamiltonian)
    else:
        acting = action.stored(operator)
    every, solver = acting.determinants, _Solver(settings, operator, acting, context)
    values, vectors = solver.lowest(
        acting.times, _guesses(operator, problem, every, settings.states)
    )
    energies = operator.reference_energy + values
    if problem.state and (excess := energies[0] - problem.state.ceiling) > _slack(settings):
        raise MethodError(
            f"[fci] converged to a state that is not the lowest: it lies {1e3 * excess:.2g} mEh above "
            "a variational energy from the search for the state; remove system.orbitals if the job "
            "has it, lower fci.tolerance, or ask for several states"
        )
    energy = Quantity(float(energies[0]), None, operator.unit)
    results = with_energy(known_results(problem, operator), energy, operator.sites)
    if settings.states > 1:
        listed = properties.spectrum(Quantity(energies, None, operator.unit))
        results = {"energy": energy} | listed | results
    weight = vectors[0, (every == operator.reference).all(axis=1)].item() ** 2
    results["reference_weight"] = Quantity(weight, None, "")
    outcome = Outcome(results, details={"determinants": len(every)})
    if operator.n_orbitals:
        outcome = _with_spin(outcome, operator, [Vector(every, vector) for vector in vectors])
    if momentum := problem.state and problem.state.momentum:
        squares = [measured(Vector(every, vector), momentum.factors) for vector in vectors]
        outcome = momentum.reported(outcome, squares)
    if settings.density_matrices:
        outcome = properties.with_densities(outcome, solver.densities(vectors), problem)
        properties.export(outcome, problem, settings.natural_orbitals)
    return outcome


def run(settings: Settings, problem: Problem, context: Context) -> Outcome:
    operator = operator_of(problem, context)
    return context.world.on_root(lambda: _solve(settings, problem, operator, context))
