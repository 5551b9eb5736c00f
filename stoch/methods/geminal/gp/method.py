"""The `[gp]` method: geminal projection (chapter 6 of Bayne's thesis)."""

from collections.abc import Callable
from functools import partial
from math import comb

import numpy as np

from stoch.methods.geminal import closed_shell
from stoch.methods.geminal.amplitudes import Space, excitation_energies, from_spin_free
from stoch.methods.geminal.closed_shell import ClosedShell
from stoch.methods.geminal.gp.settings import Settings
from stoch.methods.geminal.gp.solvers import ProjectedCCSD, ProjectedCI, Solution, solve_mp2
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError, MethodError
from stoch.runtime.memory import Memory
from stoch.runtime.method import Unused
from stoch.runtime.outcome import Outcome, Quantity, with_energy
from stoch.solvers.problem import Problem
from stoch.systems.summary import SystemSummary


def unused(settings: Settings, summary: SystemSummary) -> Unused:
    yield from closed_shell.unused(settings)
    if settings.method == "mp2":
        yield ("iterations",), 'with method = "mp2"'


def plan(settings: Settings, summary: SystemSummary, ranks: int) -> Memory:
    iterative = settings.method != "mp2"
    return closed_shell.plan(summary, "gp", 35 if iterative else 8, iterative)


def _solver(settings: Settings, shell: ClosedShell) -> Callable[[Space], Solution]:
    """The function that gives the correlation energy within a space of excitations."""
    if settings.method != "mp2":
        return (ProjectedCI if settings.method == "ci" else ProjectedCCSD)(
            shell.repulsion, settings.iterations
        ).solve
    if np.abs(shell.fock - np.diag(shell.fock.diagonal())).max() > 1e-4:
        raise InputError('gp.method = "mp2" needs canonical Hartree-Fock orbitals')
    holes = shell.occupied[:, shell.frozen :]
    particles = shell.coefficients[:, shell.holes :]
    shape = (holes.shape[1], particles.shape[1])
    doubles = shell.terms.transformed(holes, particles, holes, particles)
    doubles = doubles.reshape(shape * 2).swapaxes(1, 2)
    return partial(
        solve_mp2,
        from_spin_free(np.zeros(shape), doubles),
        excitation_energies(shell.fock.diagonal(), shape[0]),
    )


def _solve(settings: Settings, shell: ClosedShell, context: Context) -> Outcome:
    """Keep the excitations whose geminal amplitude reaches eta, for each eta from the largest."""
    solve = _solver(settings, shell)
    spread = shell.mean_square_distance
    _, strength = shell.excitations(np.sqrt(spread) * shell.geminal(1 / (2 * spread)))
    singles = settings.method != "mp2"
    holes, particles = strength.singles.shape
    etas = np.unique(settings.eta)[::-1]
    energies = list[float]()
    counts = []
    for eta in etas:
        context.progress(len(energies) / len(etas), f"eta = {eta:g}")
        found = solve(space := Space(strength, eta))
        if not found.converged:
            raise MethodError(
                f"[gp] did not converge at eta = {eta:g}; raise gp.iterations, or check the "
                "reference"
            )
        energies.append(shell.energy + found.energy)
        counts.append(1 + space.doubles + (space.singles if singles else 0))
    full = 1 + comb(2 * holes, 2) * comb(2 * particles, 2)
    if singles:
        full += 4 * holes * particles
    known = {
        "reference_energy": Quantity(shell.energy),
        "parameters": Quantity(counts[-1], None, ""),
        "all_parameters": Quantity(full, None, ""),
    }
    series = {"eta": etas, "energy": np.array(energies), "parameters": np.array(counts)}
    return Outcome(
        with_energy(known, Quantity(energies[-1])), series, {"mean_square_distance": spread}
    )


def run(settings: Settings, problem: Problem, context: Context) -> Outcome:
    orbitals = problem.orbitals
    assert orbitals
    return context.world.on_root(
        lambda: _solve(settings, ClosedShell(orbitals, settings, context), context)
    )
