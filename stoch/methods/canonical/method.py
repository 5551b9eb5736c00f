"""The `[ct]` method. It works on rank 0 alone, with that rank's threads."""

from typing import Any

import numpy as np

from stoch.methods.canonical import reference, solver
from stoch.methods.canonical.basis import Basis
from stoch.methods.canonical.commutators import Algebra
from stoch.methods.canonical.contraction import strongly_contracted
from stoch.methods.canonical.excitations import Plain
from stoch.methods.canonical.settings import Settings
from stoch.methods.canonical.truncation import orthonormal
from stoch.methods.canonical.vacuum import Operator, Vacuum
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError, MethodError
from stoch.runtime.memory import Memory
from stoch.runtime.method import Unused
from stoch.runtime.outcome import Outcome, Quantity, with_energy
from stoch.solvers.problem import Problem
from stoch.systems.mean_fields.stated_energy import check_cas
from stoch.systems.molecules.molecule import irrep_number
from stoch.systems.summary import SystemSummary

_USUAL_INTRUDER = 0.1  # Eh
_LARGEST_CAS = 16


def unused(settings: Settings, summary: SystemSummary) -> Unused:
    keys = ("tau1", "tau2", "norm", "overlap")
    if settings.variant == "sc-ctsd":
        yield keys, 'with variant = "sc-ctsd"'
    elif not (summary.own_active or settings.active):
        yield ("overlap",), "without an active space"


def plan(settings: Settings, summary: SystemSummary, ranks: int) -> Memory:
    if summary.own_active and settings.active:
        raise InputError("ct.active cannot be given with your own CAS object")
    electrons, size = summary.own_active or settings.active or (0, 0)
    mol = summary.molecule("ct", jastrow=False, model=True)
    spin = summary.alpha - summary.beta
    if spin and not size:
        raise InputError("[ct] needs ct.active = [electrons, orbitals] to treat an open shell")
    core, odd = divmod(summary.alpha + summary.beta - electrons, 2)
    if (
        odd
        or core < 0
        or not spin <= electrons <= 2 * size - spin
        or core + size > summary.n_orbitals
        or (settings.active and not electrons)
    ):
        raise InputError(
            f"ct.active = [{electrons}, {size}] does not fit {summary.alpha + summary.beta} "
            "electrons, "
            f"{spin} of them unpaired, in {summary.n_orbitals} orbitals; it is [electrons, orbitals]"
        )
    if settings.active and size > _LARGEST_CAS:
        raise InputError(
            f"ct.active: beyond {_LARGEST_CAS} orbitals, pass your own CAS object as mf"
        )
    if summary.frozen > core:
        raise InputError(
            f"system.frozen = {summary.frozen} is more than the {core} orbitals below ct.active"
        )
    for name in settings.irreps or ():
        irrep_number(mol, name, "ct.irreps")
    copies = 26 if settings.variant.startswith("q") else 12
    densities = 40.0 * size**6 if settings.needs_three_body else 0.0
    return Memory(8.0 * copies * summary.active**4 + densities, advice="use a smaller basis")


def _operators(settings: Settings, h: Operator, vacuum: Vacuum, context: Context) -> Basis:
    """The variant's excitation operators, without its intruders."""
    contracted = settings.variant == "sc-ctsd"
    families = strongly_contracted(h, vacuum) if contracted else orthonormal(h, vacuum, settings)
    usual = _USUAL_INTRUDER if contracted else 0.0
    basis = Basis(
        Plain(vacuum), families, usual if settings.intruder is None else settings.intruder
    )
    if basis.dropped and not contracted and settings.intruder is None:
        # The equations may still converge, but to an energy that is many mEh too low.
        raise MethodError(
            f"[ct] has an intruder state: {basis.dropped} of the operators have a negative Jacobian "
            "eigenvalue; raise ct.tau1 and ct.tau2, set ct.intruder, or enlarge ct.active"
        )
    context.say(f"{len(basis.curvatures)} amplitudes")
    return basis


def _solve(settings: Settings, state: Any, frozen: int, context: Context) -> Outcome:
    """Normal-order about the reference, choose the operators, and solve for their amplitudes."""
    vacuum, h = reference.prepared(state, frozen, settings)
    context.say(f"Reference energy {h.zero:.8f} Eh")
    context.progress(None, "excitation operators")
    known = {"reference_energy": Quantity(float(h.zero))}
    warnings = check_cas(state, float(h.zero)) if hasattr(state, "ncas") else []
    if not vacuum.virtual and not (vacuum.core and len(vacuum.natural)):
        return Outcome(with_energy(known, known["reference_energy"]), warnings=warnings)
    basis = _operators(settings, h, vacuum, context)
    rows: list[tuple[float, ...]] = []

    def watch(energy: float, residual: float) -> None:
        rows.append((len(rows), energy, residual, context.seconds))
        context.progress(
            None, f"step {len(rows) - 1}: energy {energy:.8f}, residual {residual:.1e}"
        )

    energy = solver.solve(h, Algebra(vacuum, settings.largest_cumulant), basis, settings, watch)
    series = dict(
        zip(("iteration", "energy", "residual", "seconds"), np.transpose(rows), strict=True)
    )
    details = {"amplitudes": len(basis.curvatures), "natural_occupations": 2 * vacuum.natural}
    if basis.dropped:
        warnings.append(
            f"{basis.dropped} of the operators fell below ct.intruder and were dropped, which can "
            "put a step in a curve"
        )
    return Outcome(with_energy(known, Quantity(energy)), series, details, warnings)


def run(settings: Settings, problem: Problem, context: Context) -> Outcome:
    orbitals = problem.orbitals

    def work() -> Outcome:
        state = problem.cas if orbitals is None else orbitals.mean_field
        if orbitals and settings.active:
            context.progress(None, "CASSCF")
            state = reference.casscf(orbitals, settings)
        return _solve(settings, state, problem.summary.frozen, context)

    return context.world.on_root(work)
