"""From the energies and density matrices of some states to a job's results, with their errors."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stoch.determinants import density, natural
from stoch.determinants.vector import Vector
from stoch.runtime.notes import under
from stoch.runtime.outcome import Outcome, Quantity
from stoch.runtime.world import World
from stoch.solvers.problem import Problem

ELECTRONVOLTS = 27.211386245988  # in a hartree
_DEBYE = 2.541746473  # in an atomic unit


class Uncertain(NamedTuple):
    """The variance of a function of `value` is the sum of its squared changes by the `deviations`.

    There are none for an exact value, and for one whose error is not known.
    """

    value: np.ndarray
    deviations: Iterable[np.ndarray] | None = None


class Densities(NamedTuple):
    """In the solver's orbitals, and in PySCF's conventions."""

    one_body: Uncertain  # [state, p, q]
    transitions: Uncertain | None  # [excited state, 2, p, q]: from the lowest state, and to it
    two_body: Uncertain | None  # [state, p, q, r, s]; its deviations are read once
    floor: float = 0.0  # the least error of any result


def matrices_of(
    states: Sequence[tuple[Vector, Vector]], n_orbitals: int, bodies: int, world: World
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As in `Densities`, from each rank's part of the left and right vectors. Collective."""
    lefts, rights = zip(*states, strict=True)

    def between(bra: int, ket: int) -> np.ndarray:
        return density.one_body(lefts[bra], rights[ket], n_orbitals, world)

    every = range(len(states))
    two_body = [
        density.two_body(lefts[n], rights[n], n_orbitals, world) for n in every if bodies == 2
    ]
    return (
        np.array([between(n, n) for n in every]),
        np.array([[between(n, 0), between(0, n)] for n in every[1:]]),
        np.array(two_body),
    )


def memory(n_orbitals: int, states: int, bodies: int, copies: float) -> float:
    """The bytes of so many copies of every state's matrices."""
    return 8.0 * copies * states * n_orbitals ** (2 * bodies) if bodies else 0.0


def spectrum(energies: Quantity) -> dict[str, Quantity]:
    """The errors of two states are taken as independent, which overstates that of their gap."""
    scale, unit = (ELECTRONVOLTS, "eV") if energies.unit == "Eh" else (1.0, energies.unit)
    values, errors = energies.value, energies.error
    gap_errors = None if errors is None else scale * np.hypot(errors[1:], errors[0])
    gaps = Quantity(scale * (values[1:] - values[0]), gap_errors, unit)
    return {"energies": energies, "excitation_energies": gaps}


def _through(
    function: Callable[[np.ndarray], np.ndarray], given: Uncertain, floor: float, unit: str = ""
) -> Quantity:
    value = function(given.value)
    if given.deviations is None:
        return Quantity(value, None, unit)
    variance = np.full(np.shape(value), floor**2)
    for deviation in given.deviations:
        variance += (function(given.value + deviation) - value) ** 2
    return Quantity(value, np.sqrt(variance), unit)


def _part(quantity: Quantity, index: int | slice | np.ndarray) -> Quantity:
    parts = [None if a is None else a[index] for a in (quantity.value, quantity.error)]
    value, error = (part.item() if isinstance(part, np.generic) else part for part in parts)
    return Quantity(value, error, quantity.unit)


def _rotated(matrices: np.ndarray, rotation: np.ndarray, indices: int) -> np.ndarray:
    """In their last few indices."""
    for _ in range(indices):
        matrices = np.tensordot(matrices, rotation, (matrices.ndim - indices, 0))
    return matrices


def _over_real_orbitals(matrices: np.ndarray, bodies: int, problem: Problem) -> np.ndarray:
    momentum = problem.state and problem.state.momentum
    return momentum.real_density(matrices, bodies) if momentum else matrices


def _with_real_one_body(found: Densities, problem: Problem) -> Densities:
    def real(given: Uncertain) -> Uncertain:
        value, deviations = _over_real_orbitals(given.value, 1, problem), given.deviations
        if deviations is not None:
            deviations = [_over_real_orbitals(one, 1, problem) for one in deviations]
        return Uncertain(value, deviations)

    transitions = found.transitions and real(found.transitions)
    return found._replace(one_body=real(found.one_body), transitions=transitions)


def _natural_orbitals(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The most occupied first."""
    vectors, occupations = natural.diagonalising((matrix + matrix.T) / 2, np.zeros(len(matrix)))
    order = np.argsort(-occupations, kind="stable")
    return vectors[:, order], occupations[order]


def _in_space(found: Densities, problem: Problem, outcome: Outcome) -> dict[str, Quantity]:
    """Dipoles, and oscillator strengths f = 2/3 (E_n - E_0) <0|r|n> . <n|r|0>."""
    space = problem.active_space
    assert space
    positions, fixed = space.positions(problem.summary.mol)
    positions = _rotated(positions, space.rotation.T, 2)

    def moments(matrices: np.ndarray) -> np.ndarray:
        return np.einsum("...pq,xpq->...x", matrices, positions)

    # The floor counts electrons, which may be misplaced by as much as the orbitals reach.
    reach = np.ptp(np.linalg.eigvalsh(positions), axis=1).max() / 2
    floor = _DEBYE * reach * found.floor
    dipoles = _through(lambda m: _DEBYE * (fixed - moments(m)), found.one_body, floor, "debye")
    if found.transitions is None:
        return {"dipole": _part(dipoles, 0)}
    squares = _through(
        lambda m: moments(m).prod(axis=1).sum(axis=1), found.transitions, found.floor
    )
    gaps, scale = outcome.results["excitation_energies"], 2 / 3 / ELECTRONVOLTS
    error = None
    if squares.error is not None:
        error = scale * np.hypot(gaps.value * squares.error, gaps.error * squares.value)
    strengths = Quantity(scale * gaps.value * squares.value, error, "")
    return {"dipole": _part(dipoles, 0), "oscillator_strengths": strengths, "dipoles": dipoles}


def _two_body(
    given: Uncertain, problem: Problem, rotation: np.ndarray, floor: float
) -> tuple[Quantity, Quantity | None]:
    """The matrices, and the lowest state's energy from its own, in one pass over the deviations."""
    hamiltonian, summary = problem.hamiltonian, problem.summary
    electrons = summary.alpha + summary.beta - 2 * summary.frozen
    has_energy = hamiltonian is not None and hamiltonian.three_body is None and electrons > 1
    integrals = hamiltonian.two_body.dense() if hamiltonian and has_energy else np.zeros(0)

    def both(matrices: np.ndarray) -> np.ndarray:
        energy = 0.0
        if hamiltonian and has_energy:
            traced = np.einsum("pqrr->pq", matrices[0]) / (electrons - 1)
            energy = hamiltonian.constant + np.einsum("pq,pq", hamiltonian.one_body, traced)
            energy += np.einsum("pqrs,pqrs", integrals, matrices[0]) / 2
        return np.append(_rotated(_over_real_orbitals(matrices, 2, problem), rotation, 4), energy)

    found = _through(both, given, floor, "Eh")
    matrices = _part(found, np.arange(given.value.size).reshape(given.value.shape))
    return matrices, _part(found, -1) if has_energy else None


def with_densities(outcome: Outcome, found: Densities, problem: Problem) -> Outcome:
    """With several states the outcome must have their `excitation_energies`."""
    space, mol, floor = problem.active_space, problem.summary.mol, found.floor
    found = _with_real_one_body(found, problem)
    lowest = found.one_body.value[0]
    rotation = space.rotation if space else np.eye(len(lowest))
    results = _in_space(found, problem, outcome) if mol and mol.natm else {}
    vectors = _natural_orbitals(lowest)[0]
    results["natural_occupations"] = _through(
        lambda m: np.einsum("pk,pq,qk->k", vectors, m[0], vectors), found.one_body, floor
    )
    matrices = {"one_body": _through(lambda m: _rotated(m, rotation, 2), found.one_body, floor)}
    if found.two_body:
        matrices["two_body"], energy = _two_body(found.two_body, problem, rotation, floor)
        if energy:
            results["density_energy"] = energy
    if found.transitions:
        turned = _through(lambda m: _rotated(m, rotation, 2), found.transitions, floor)
        matrices["transitions"] = turned
    else:
        matrices = {name: _part(matrix, 0) for name, matrix in matrices.items()}
    details = {name: matrix.value for name, matrix in matrices.items()}
    details |= {f"{name}_error": m.error for name, m in matrices.items() if m.error is not None}
    if space:
        details["over_basis"] = space.over_basis(details["one_body"])
    return replace(
        outcome,
        results=outcome.results | results,
        details=outcome.details | under("density", details),
    )


def export(outcome: Outcome, problem: Problem, path: Path | None) -> None:
    """Write the lowest state's natural orbitals, if they are wanted and known. For rank 0."""
    if path and problem.active_space and "density/one_body" in outcome.details:
        matrices = outcome.details["density/one_body"]
        lowest = matrices.reshape(-1, *matrices.shape[-2:])[0]
        problem.active_space.write_molden(path, problem.summary.mol, *_natural_orbitals(lowest))
