"""The `[multiexciton]` method (chapter 9 of Bayne's thesis).

The amplitude is <final|U(t) Omega|initial> in the interaction picture of the orbital energies, with
the perturbation Z = W + E(t) . r. The mean of Z in the ground state is only a phase, and is left out.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.integrate import trapezoid

from stoch.determinants.bits import decode, encode
from stoch.determinants.molecular import tables
from stoch.determinants.operator import Operator
from stoch.determinants.table import Space, locate
from stoch.integrals import normal_order
from stoch.integrals.geminal.integrals import geminal_integrals
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.two_body import TwoBody
from stoch.methods.geminal.multiexciton import dyson
from stoch.methods.geminal.multiexciton.settings import Settings
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.memory import Memory
from stoch.runtime.method import Unused
from stoch.runtime.outcome import Outcome, Quantity
from stoch.runtime.world import World
from stoch.solvers import cost
from stoch.solvers.problem import Problem
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.orbitals.window import Window
from stoch.systems.summary import SystemSummary


def _states(settings: Settings, summary: SystemSummary) -> np.ndarray:
    """[2, words]: the initial and the final determinant, without the frozen orbitals."""
    frontier = (summary.alpha - 1, summary.alpha)
    final = settings.final or frontier * 2
    spin = int(settings.second_spin == "beta")
    occupied = np.tile(np.arange(summary.n_orbitals) < summary.alpha, (2, 2, 1))
    for state, s, (i, a) in (
        (0, 0, settings.initial or frontier),
        (1, 0, final[:2]),
        (1, spin, final[2:]),
    ):
        if not (
            summary.frozen <= i < summary.alpha <= a < summary.n_orbitals
            and occupied[state, s, i] > occupied[state, s, a]
        ):
            raise InputError(
                f"multiexciton.{('initial', 'final')[state]}: an electron cannot move from {i} to "
                f"{a}; "
                f"orbitals {summary.frozen} to {summary.alpha - 1} are occupied, of "
                f"{summary.n_orbitals} in all"
            )
        occupied[state, s, [i, a]] = False, True
    return encode(occupied[..., summary.frozen :])


def unused(settings: Settings, summary: SystemSummary) -> Unused:
    if not settings.b:
        yield ("gamma",), "with b = 0"
    if not any(settings.field):
        yield ("omega", "envelope"), "without a field"


def plan(settings: Settings, summary: SystemSummary, ranks: int) -> Memory:
    summary.molecule("multiexciton", open_shell=False, jastrow=False)
    _states(settings, summary)
    if any(max(term[1:]) >= summary.n_orbitals for term in settings.amplitudes):
        raise InputError(
            f"multiexciton.amplitudes: the orbitals run from 0 to {summary.n_orbitals - 1}"
        )
    each = 1000 + (200 * summary.active**2 if settings.b else 0)
    paths = cost.neighbours(replace(summary, group_order=1)) * each
    return Memory(50 * summary.n_orbitals**4 + paths, advice="use a smaller basis or system.frozen")


def _operator(
    orbitals: Orbitals, constant: float, one_body: np.ndarray, two_body: np.ndarray
) -> Operator:
    """With no symmetry, which the field would break."""
    size, world = len(one_body), World()
    reference = np.tile(orbitals.occupations > 0, (2, 1))
    irreps = np.zeros(size, np.int64)
    whole = Hamiltonian(
        constant, one_body, TwoBody.of(two_body, irreps), None, irreps, reference, False
    )
    window = Window.above(np.arange(orbitals.frozen), whole.n_orbitals)
    return tables.build(normal_order.freeze(whole, window, world), world)


def _correlated(
    settings: Settings, orbitals: Orbitals, initial: np.ndarray
) -> tuple[Space, np.ndarray]:
    """The determinants of Omega|initial>, and their normalised coefficients."""
    c = orbitals.coefficients
    one_body = np.zeros((c.shape[1],) * 2)
    two_body = np.zeros((c.shape[1],) * 4)
    if settings.b:
        two_body += settings.b * geminal_integrals(orbitals.mol, settings.gamma, c, c)
    for t, *where in settings.amplitudes:
        (one_body if len(where) == 2 else two_body)[tuple(where)] += t
        if len(where) == 4:
            two_body[(*where[2:], *where[:2])] += t
    omega = _operator(orbitals, 1.0, one_body, two_body)
    space = Space(len(initial))
    reached = np.vstack([initial, *(found.copy() for _, found in omega.neighbours(initial[None]))])
    state = omega.elements(reached, np.tile(initial, (len(reached), 1)))
    state[0] += omega.reference_energy
    if not (kept := np.abs(state) > 1e-13).any():
        raise InputError("[multiexciton]: the correlation operator annihilates the initial state")
    space.add(reached[kept])
    return space, state[kept] / np.linalg.norm(state)


def _paths(
    settings: Settings, orbitals: Orbitals, plain: Hamiltonian, states: np.ndarray
) -> tuple[dyson.Paths, float]:
    """The time-independent parts, and the amplitude at zeroth order."""
    c = orbitals.coefficients
    energies = orbitals.energies[orbitals.frozen :]
    residual = replace(plain, one_body=plain.one_body - np.diag(energies), irreps=0 * plain.irreps)
    dipole = c.T @ np.tensordot(settings.field, orbitals.mol.intor("int1e_r"), 1) @ c
    operators = [
        tables.build(residual, World()),
        _operator(orbitals, 0.0, dipole, np.zeros(dipole.shape * 2)),
    ]
    space, state = _correlated(settings, orbitals, states[0])
    middle = np.vstack(
        [states[1], *(found.copy() for _, found in operators[0].neighbours(states[1:]))]
    )
    second = np.array([z.elements(np.tile(states[1], (len(middle), 1)), middle) for z in operators])
    if settings.interaction == 0:
        second[0] = 0
    kept = (np.abs(second) > 1e-13).any(axis=0) | (np.arange(len(middle)) == 0)
    middle, second = middle[kept], second[:, kept]
    rows = np.flatnonzero((columns := locate(space.table, middle)) >= 0)
    first = []
    for z, max_excitation in zip(operators, (2, 1), strict=True):
        diagonal = sparse.csr_array(
            (z.diagonals(middle[rows]), (rows, columns[rows])), (len(middle), space.size)
        )
        first.append(sparse.csr_array((z.matrix(middle, space, max_excitation) + diagonal) * state))
    levels = [
        decode(group, len(energies)).sum(axis=1) @ energies
        for group in (space.determinants, middle)
    ]
    paths = dyson.Paths(levels[0] - levels[1][0], levels[1] - levels[1][0], first, second)
    return paths, float(state[columns[0]]) if columns[0] >= 0 else 0.0


def _solve(
    settings: Settings, orbitals: Orbitals, plain: Hamiltonian, states: np.ndarray, context: Context
) -> Outcome:
    """Sum the amplitude's first three orders over the pulse, which is resonant by default."""
    paths, zeroth = _paths(settings, orbitals, plain, states)
    before, after = (
        decode(states, plain.n_orbitals).sum(axis=1) @ orbitals.energies[orbitals.frozen :]
    )
    omega = abs(after - before) if settings.omega is None else settings.omega

    def strengths(t: np.ndarray) -> np.ndarray:
        envelope = np.sin(np.pi * t / settings.duration) ** 2 if settings.envelope == "sin2" else 1
        return np.array([np.full(len(t), settings.interaction), envelope * np.cos(omega * t)])

    times = np.linspace(0, settings.duration, settings.points + 1)
    fastest = omega + 2 * np.pi / settings.duration
    first, second = dyson.amplitudes(
        paths, strengths, fastest, times, lambda done: context.progress(done, "propagating")
    )
    amplitude = zeroth + first + second
    probability = np.abs(amplitude) ** 2
    lower = np.abs(zeroth + first).max()
    warnings = []
    if probability.max() > 1 or np.abs(second).max() > 0.5 * lower > 1e-10:
        warnings.append(
            "the second-order term is not small, so the series cannot be trusted; shorten "
            "multiexciton.duration, or weaken the field or the interaction"
        )
    results = {
        "probability": Quantity(float(probability[-1]), None, ""),
        "amplitude": Quantity(np.array([amplitude[-1].real, amplitude[-1].imag]), None, ""),
        "integrated_probability": Quantity(float(trapezoid(probability, times)), None, "hbar/Eh"),
    }
    series = {
        "time": times,
        "pulse": strengths(times)[1],
        "amplitude": amplitude,
        "probability": probability,
        "first_order": first,
        "second_order": second,
    }
    return Outcome(results, series, {"omega": omega}, warnings)


def run(settings: Settings, problem: Problem, context: Context) -> Outcome:
    orbitals = problem.orbitals
    assert orbitals
    plain = problem.hamiltonian
    assert plain
    states = _states(settings, problem.summary)
    return context.world.on_root(lambda: _solve(settings, orbitals, plain, states, context))
