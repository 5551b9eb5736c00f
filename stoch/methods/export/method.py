"""The `[export]` method."""

import numpy as np

from stoch.integrals import normal_order
from stoch.integrals.files import fcidump, labels, tcdump
from stoch.integrals.files.system import NUMBERS
from stoch.integrals.hamiltonian import write_arrays
from stoch.methods.export.settings import Settings
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.memory import Memory
from stoch.runtime.outcome import Outcome, Quantity
from stoch.solvers import cost
from stoch.solvers.problem import Problem
from stoch.systems.summary import SystemSummary


def plan(settings: Settings, summary: SystemSummary, ranks: int) -> Memory:
    if summary.lattice:
        raise InputError("[export] needs a molecule or integrals, not a lattice")
    if settings.tcdump and not summary.has_three_body:
        raise InputError(
            "export.tcdump: there is no three-body term to write; that needs three electrons and "
            'a [jastrow] with three_body = "full"'
        )
    return cost.memory(summary, "export", solved=False)


def _molpro_numbers(problem: Problem) -> tuple[int, ...] | None:
    if problem.summary.mol is None:
        return problem.molpro_numbers
    from stoch.systems.molecules.molecule import point_group  # PySCF is slow to import

    return labels.molpro_numbers(point_group(problem.summary.mol))


def run(settings: Settings, problem: Problem, context: Context) -> Outcome:
    hamiltonian = problem.hamiltonian
    assert hamiltonian
    warnings = []
    if hamiltonian.three_body and settings.fcidump and not settings.tcdump:
        warnings.append(
            "the FCIDUMP lacks the three-body term; also give export.tcdump, or set "
            'jastrow.three_body = "normal-ordered"'
        )
    numbers = known = _molpro_numbers(problem)
    if numbers is None:
        numbers = labels.molpro_numbers(group := labels.likely_group(hamiltonian.irreps))
        if settings.fcidump and hamiltonian.irreps.any():
            warnings.append(
                "the source does not name its point group, so ORBSYM has Molpro's numbers for "
                f"PySCF's irreps of {group}; in another group, only the irreps' names would be wrong"
            )

    def write() -> None:
        context.progress(None, "writing")
        if settings.fcidump:
            fcidump.write(settings.fcidump, hamiltonian, numbers)
        if settings.tcdump and hamiltonian.three_body:
            tcdump.write(settings.tcdump, hamiltonian.three_body)
        if settings.hamiltonian:
            arrays = hamiltonian.to_arrays()
            others = {name: arrays[name] for name in arrays if not name.startswith("two_body/")}
            whole = others | {"two_body": hamiltonian.two_body, NUMBERS: known and np.array(known)}
            write_arrays(settings.hamiltonian, whole)

    context.world.on_root(write)
    context.say(f"Wrote {', '.join(map(str, settings.writes))}")
    energy = normal_order.reference_energy(hamiltonian, context.world)
    return Outcome({"reference_energy": Quantity(energy)}, warnings=warnings)
