"""The `[pcth]` method (chapter 5 of Bayne's thesis).

With X the geminal's excitations of the reference, G|0> = (pairs + b <g>)|0> + b X. Minimising over
b is therefore a CI of two states.
"""

from typing import NamedTuple

import numpy as np

from stoch.methods.geminal import closed_shell
from stoch.methods.geminal.amplitudes import overlap
from stoch.methods.geminal.cisd import SinglesAndDoubles
from stoch.methods.geminal.closed_shell import ClosedShell
from stoch.methods.geminal.pcth import pios
from stoch.methods.geminal.pcth.settings import Settings
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.memory import Memory
from stoch.runtime.method import Unused
from stoch.runtime.outcome import Outcome, Quantity, with_energy
from stoch.solvers.problem import Problem
from stoch.systems.summary import SystemSummary


class Trial(NamedTuple):
    correlation: float
    b: float
    norm: float  # <0|G G|0>


def unused(settings: Settings, summary: SystemSummary) -> Unused:
    return closed_shell.unused(settings)


def plan(settings: Settings, summary: SystemSummary, ranks: int) -> Memory:
    return closed_shell.plan(summary, "pcth", 20, True, frozen=False)


def best_b(
    shell: ClosedShell, hamiltonian: SinglesAndDoubles, geminal: np.ndarray, singles: bool
) -> Trial:
    """The lowest energy of G|0> for this geminal, from the CI of |0> and X."""
    mean, x = shell.excitations(geminal)
    if not singles:
        x = x._replace(singles=np.zeros(x.singles.shape))
    pairs = shell.holes * (2 * shell.holes - 1)
    if (size := np.sqrt(overlap(x, x))) < 1e-12:
        return Trial(0.0, 0.0, pairs**2)
    coupling, acted = hamiltonian.apply(0.0, x)
    energies, states = np.linalg.eigh(
        [[0, coupling / size], [coupling / size, overlap(x, acted) / size**2]]
    )
    ratio = states[1, 0] / states[0, 0] / size
    b = ratio * pairs / (1 - ratio * mean)
    return Trial(float(energies[0]), float(b), float((pairs + b * mean) ** 2 + (b * size) ** 2))


def _solve(settings: Settings, shell: ClosedShell, context: Context) -> Outcome:
    """The best b for each width of the geminal, and then the best width."""
    if settings.pios and not shell.terms.repels_by_coulombs_law():
        raise InputError(
            "pcth.pios needs 1/r12, and cannot treat two-electron integrals of your own"
        )
    hamiltonian = SinglesAndDoubles(shell.repulsion)
    trials = list[Trial]()
    squares = np.unique(settings.widths) * shell.mean_square_distance
    for square in squares:
        context.progress(len(trials) / len(squares), f"d^2 = {square:.4f}")
        geminal = shell.geminal(1 / square)
        trials.append(best_b(shell, hamiltonian, geminal, settings.singles))
        if trials[-1] is min(trials):
            best, width, integrals = trials[-1], float(square), geminal
    energy = shell.energy + best.correlation
    known = {
        "reference_energy": Quantity(shell.energy),
        "b": Quantity(best.b, None, ""),
        "d_squared": Quantity(width, None, "bohr^2"),
    }
    warnings = []
    if settings.pios:
        extra_norm, extra_energy = pios.missing(shell, integrals, best.b, 1 / width)
        nuclear = shell.terms.constant
        known["pios_energy"] = Quantity(
            nuclear + ((energy - nuclear) * best.norm + extra_energy) / (best.norm + extra_norm)
        )
        warnings.append(
            "pios_energy follows the published equation, but not its table; see docs/geminals.md"
        )
    series = {
        "d_squared": squares,
        "energy": shell.energy + np.array(trials)[:, 0],
        "b": np.array(trials)[:, 1],
    }
    return Outcome(
        with_energy(known, Quantity(energy)),
        series,
        {"mean_square_distance": shell.mean_square_distance},
        warnings,
    )


def run(settings: Settings, problem: Problem, context: Context) -> Outcome:
    orbitals = problem.orbitals
    assert orbitals
    return context.world.on_root(
        lambda: _solve(settings, ClosedShell(orbitals, settings, context), context)
    )
