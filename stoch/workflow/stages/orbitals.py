"""The orbitals: the user's, or those of our own SCF."""

from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.notes import Noted, Notes, under
from stoch.systems.orbitals.molecular import Orbitals
from stoch.workflow.job import MoleculeSystem
from stoch.workflow.planning import Plan


def find_orbitals(plan: Plan, context: Context) -> Noted[Orbitals | None]:
    """Collective. None if the job has no molecule, or brings a CAS object."""
    mol, frozen = plan.summary.mol, plan.summary.frozen
    if mol is None or plan.summary.own_active:
        return Noted(None)
    made = []  # it holds PySCF's objects, which stay on rank 0

    def make() -> Noted[dict[str, Any]]:
        context.progress(None, "mean field")
        found = _ours(plan, context.world.threads) if plan.mean_field is None else _theirs(plan)
        made.append(found.value)
        return Noted(found.value.to_arrays(), found.warnings)

    arrays = context.world.on_root(make)
    if np.isfinite(energy := arrays.value["scf_energy"]):
        context.say(f"SCF energy {energy:.8f} Eh")
    orbitals = made[0] if made else Orbitals(mol, **arrays.value, frozen=frozen)
    warnings = [*getattr(mol, "input_warnings", ()), *arrays.warnings]
    return Noted(orbitals, warnings, under("orbitals", arrays.value))


def _ours(plan: Plan, threads: int) -> Noted[Orbitals]:
    from stoch.systems.mean_fields import mean_field  # PySCF is slow to import
    from stoch.systems.orbitals import hartree_fock

    mol = plan.summary.mol
    assert mol
    solved = hartree_fock.solve(mol, threads, plan.nearby_density)
    orbitals = mean_field.orbitals_of(solved, plan.summary.frozen)
    if not (dropped := mol.nao - len(orbitals.energies)):
        return Noted(orbitals)
    warning = (
        f"the basis is nearly linearly dependent, so {dropped} of its {mol.nao} combinations were "
        "dropped, which can put a step in a curve"
    )
    return Noted(orbitals, [warning])


def _theirs(plan: Plan) -> Noted[Orbitals]:
    from stoch.systems.mean_fields import adoption
    from stoch.systems.orbitals import unrestricted

    summary, notes = plan.summary, Notes()
    assert isinstance(plan.system, MoleculeSystem)
    if isinstance(plan.mean_field, unrestricted.Unrestricted):
        return unrestricted.orbitals_of(plan.mean_field)
    if plan.method.orbitals_suffice:
        return adoption.adopt_orbitals(plan.mean_field, summary.mol)
    with threadpool_limits(1):  # one thread sums in one order, however many ranks there are
        orbitals = notes.take(adoption.adopt(plan.mean_field, summary.mol, plan.system.frozen))
        if plan.method.real_space or summary.jastrow:
            orbitals = notes.take(_with_external_potential(plan, orbitals))
    return notes.around(orbitals)


def _with_external_potential(plan: Plan, orbitals: Orbitals) -> Noted[Orbitals]:
    """Sampling needs a local potential; a Jastrow factor is exact only if it commutes with one."""
    from stoch.systems.mean_fields.ao_hamiltonian import AOHamiltonian
    from stoch.systems.mean_fields.external import local_form

    found = local_form(plan.mean_field, AOHamiltonian.of(orbitals.mean_field))
    if not isinstance(found, str):
        array = found.to_array()
        return Noted(replace(orbitals, external=array) if array.any() else orbitals)
    if plan.method.real_space:
        raise InputError(f"sampling in real space, as [vmc] does, cannot treat {found}")
    warning = (
        f"the Hamiltonian has {found}; that was kept, and taken to commute with the Jastrow "
        "factor, which is exact only for a local potential"
    )
    return Noted(orbitals, [warning])
