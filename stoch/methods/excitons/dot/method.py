"""The `[exciton]` method: psi = g(r) phi_e phi_h, with Gaussian orbitals.

With the wells' own ground states, the binding energy is <g^2 / (epsilon r) - g'^2 / (2 mu)> / <g^2>
over phi_e^2 phi_h^2. The function is chosen first; fresh points then measure it, so the choice
cannot bias the result. Lengths are in units of the spread of r, and energies in units of
1 / (epsilon length).
"""

import numpy as np
from pyscf.data.nist import HARTREE2EV

from stoch.ccss import course, replicates
from stoch.ccss.integrands import TwoElectron
from stoch.methods.excitons.dot import trial, wells
from stoch.methods.excitons.dot.settings import Settings
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.memory import Memory
from stoch.runtime.outcome import Outcome, Quantity
from stoch.solvers.problem import Problem
from stoch.stats.blocking import linearised
from stoch.systems.summary import SystemSummary

_WEAKEST = 12.0  # the dot's size in Bohr radii of the exciton; few pairs of points are closer
_MEV = 1e3 * HARTREE2EV


def plan(settings: Settings, summary: SystemSummary, ranks: int) -> Memory:
    if summary.kind != "none":
        raise InputError("[exciton] describes its own system; remove [system]")
    if (size := wells.from_settings(settings).size) > _WEAKEST:
        remedy = "lower the diameter" if settings.diameter else "raise the frequencies"
        raise InputError(
            f"[exciton]: the dot is {size:.3g} Bohr radii of the exciton across, and sampling "
            f"fails beyond {_WEAKEST:g}; {remedy}"
        )
    replicates.check(settings, "exciton")
    return Memory()


def run(settings: Settings, problem: Problem, context: Context) -> Outcome:
    dot = wells.from_settings(settings)
    unit = _MEV / (dot.dielectric * dot.length)
    details = {"wells/omegas": dot.omegas}

    def start() -> course.Sampler:
        chosen = context.world.on_root(
            lambda: trial.optimised(dot, settings.gaussians, settings.relaxes, settings.seed)
        )
        details["geminal/b"] = chosen.b
        details["geminal/gamma"] = chosen.gamma / dot.length**2
        details["wells/orbital_exponents"] = chosen.exponents / dot.length**2
        densities = trial.orbital_densities(chosen.exponents)
        return replicates.Replicates(
            densities,
            TwoElectron(densities, trial.kernels(chosen, dot), 1),
            settings,
            context,
            lambda rows: unit * linearised(*rows.T)[:, None],
        )

    def report(values: np.ndarray, errors: np.ndarray) -> Outcome:
        value, error = float(values[0]), float(errors[0])
        results = {
            "binding_energy": Quantity(value, error, "meV"),
            "energy": Quantity(dot.free_energy - value / _MEV, error / _MEV),
        }
        if settings.diameter:
            results["dielectric"] = Quantity(dot.dielectric, None, "")
        return Outcome(results, details=details)

    return course.follow(start, settings, context, report)
