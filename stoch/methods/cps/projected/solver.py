"""Solve the projected equations."""

from typing import Any

import numpy as np

from stoch.methods.cps.ansatz import Ansatz
from stoch.methods.cps.mean_field import hartree_fock
from stoch.methods.cps.projected.density import Response, density_matrices
from stoch.methods.cps.projected.equations import Equations, Linearised, Numbers
from stoch.methods.cps.projected.weights import Reference, Slater, Uniform
from stoch.methods.cps.settings import Settings
from stoch.runtime.context import Context
from stoch.runtime.errors import MethodError
from stoch.runtime.outcome import Outcome, Quantity
from stoch.runtime.world import World

ITERATIONS = 60
TOLERANCE = 1e-8
FIRST_TIME = 1.0
SERIES = ("iteration", "energy", "residual", "seconds")


def reference_of(ansatz: Ansatz, world: World) -> Reference:
    lattice = ansatz.lattice
    if ansatz.reference == "uniform":
        return Uniform(lattice.sites, lattice.particles, lattice.fermions)
    field = world.on_root(lambda: hartree_fock(lattice, ansatz.restricted))
    return Slater(np.array([orbitals @ orbitals.T for orbitals in field.occupied]))


def solve(settings: Settings, ansatz: Ansatz, context: Context) -> Outcome:
    """Implicit steps in imaginary time, which lengthen into Newton's as the residual falls.

    The equations have many roots. Imaginary time leads to the one that stands for the ground state.
    """
    equations = Equations(ansatz, reference_of(ansatz, context.world), context.world)
    context.say(f"{len(equations.independent)} independent amplitudes")
    saved = context.checkpoint.load() or {}
    amplitudes = saved.get("amplitudes", np.zeros(len(equations.independent), equations.dtype))
    time = float(saved.get("time", FIRST_TIME))
    now = equations.linearise(amplitudes)
    norm = equations.norm(now.residual)
    rows = saved["rows"].tolist() if saved else [[0, now.energy.real, norm, context.seconds]]
    earlier_seconds = rows[-1][-1] if saved else 0.0
    limit = ITERATIONS if settings.iterations is None else settings.iterations
    tolerance = TOLERANCE * max(1.0, rows[0][2])
    while norm > tolerance:
        if len(rows) > limit:
            raise MethodError(
                f"cps: the projected equations did not converge in {limit} steps: the residual is "
                f"{norm:.1e}, and must be under {tolerance:.0e}. They may have no solution here; "
                'raise cps.iterations, change the correlators or reference, or use solver = "vmc"'
            )
        with np.errstate(all="ignore"):
            moved = amplitudes - np.linalg.solve(
                now.jacobian + equations.overlap / time, now.residual
            )
            then = equations.linearise(moved)
            gain = norm / max(equations.norm(then.residual), 1e-300)
        if gain > 0.8:
            amplitudes = moved
            now = then
            norm = norm / gain
            time = time * max(2.0, gain)
        else:
            time /= 4
        rows.append([len(rows), now.energy.real, norm, earlier_seconds + context.seconds])
        context.progress(
            None, f"step {len(rows) - 1}: energy {rows[-1][1]:.8f}, residual {norm:.1e}"
        )
        stop = context.stop_requested(settings.walltime) and norm > tolerance
        if stop or context.checkpoint.due(settings.checkpoint_interval):
            state = {"amplitudes": amplitudes, "time": np.array(time), "rows": np.array(rows)}
            context.checkpoint.save(state)
        if stop:
            warning = f"the projected equations have not converged: the residual is {norm:.1e}"
            return Outcome({}, _series(rows), warnings=[warning], complete=False)
    return _outcome(settings, equations, amplitudes, now, rows)


def _series(rows: list[list[float]]) -> dict[str, Numbers]:
    series = dict(zip(SERIES, np.array(rows).T, strict=True))
    return series | {"iteration": np.arange(len(rows))}


def _outcome(
    settings: Settings,
    equations: Equations,
    amplitudes: Numbers,
    solved: Linearised,
    rows: list[list[float]],
) -> Outcome:
    lattice, expansion = equations.lattice, equations.expansion
    energy, start = float(solved.energy.real), rows[0][1]
    values = {
        "energy": energy,
        "energy_per_site": energy / lattice.sites,
        "reference_energy": start,
    }
    width = len(expansion.monomials[-1])
    details: dict[str, Any] = {
        "wavefunction/modes": np.array(
            [sorted(m) + [-1] * (width - len(m)) for m in expansion.monomials]
        ),
        "wavefunction/amplitudes": equations.spread(amplitudes)[expansion.orbit],
        "wavefunction/site_phases": equations.phases,
    }
    if settings.density_matrices:
        response = Response(equations, amplitudes, solved)
        details |= density_matrices(response, settings.density_matrices)
    warnings = []
    if abs(solved.energy.imag) > 1e-6 * lattice.sites:
        warnings.append(f"the projected energy has an imaginary part, {solved.energy.imag:.2g}")
    if energy > start + 1e-8:
        warnings.append("the projected energy is above the reference's: do not trust this root")
    results = {name: Quantity(value, None, lattice.unit) for name, value in values.items()}
    return Outcome(results, _series(rows), details, warnings)
