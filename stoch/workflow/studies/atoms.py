"""`[atomisation]`: the jobs of a molecule's free atoms, and their coefficients."""

from collections import Counter
from dataclasses import replace
from typing import Any

from pyscf.data.elements import CONFIGURATION, charge

from stoch.runtime.errors import InputError
from stoch.workflow import methods
from stoch.workflow.job import Job, MoleculeSystem
from stoch.workflow.planning import Plan
from stoch.workflow.studies.names import digest, stated
from stoch.workflow.studies.sums import NamedJob, Sum

_CLOSED_SHELLS = (0, 2, 10, 18, 36, 54, 86)  # electrons
# Keys of a method's table or of [jastrow] that speak of the molecule alone.
_OF_THE_MOLECULE = ("states", "state", "density_matrices", "natural_orbitals")
_USUAL_ACCURACY, _FINEST_ACCURACY = 1e-3, 1e-6  # Eh


def ground_spin(number: int) -> int:
    """2S of the neutral atom, by Hund's rule."""
    unpaired = 0
    for angular, electrons in enumerate(CONFIGURATION[number]):
        room = 4 * angular + 2
        unpaired += min(electrons % room, room - electrons % room)
    return unpaired


def _cores(mol: Any, atoms: list[int], frozen: int) -> list[int]:
    """Each atom's share of the frozen orbitals: all its inner shells, or those up to a noble gas."""
    totals = set()
    for limit in _CLOSED_SHELLS:
        shares = []
        for atom in atoms:
            number = charge(mol.atom_pure_symbol(atom))
            inner = max(size for size in _CLOSED_SHELLS if size < number and size <= limit)
            shares.append(max(inner - mol.atom_nelec_core(atom), 0) // 2)
        if sum(shares) == frozen:
            return shares
        totals.add(sum(shares))
    raise InputError(
        f"[atomisation] cannot share system.frozen = {frozen} among the atoms; their inner shells "
        f"make {' or '.join(map(str, sorted(totals)))} orbitals"
    )


def _check(job: Job, plan: Plan) -> None:
    if not isinstance(job.system, MoleculeSystem) or plan.mean_field is not None:
        raise InputError(
            "[atomisation] needs a molecule that is given by system.atom or system.xyz"
        )
    of_reference = getattr(job.settings, "distribution", None) == "reference"
    if job.method not in methods.TOTAL_ENERGIES or of_reference:
        raise InputError(f"[atomisation] needs a total energy, which this [{job.method}] lacks")
    if job.system.charge:
        raise InputError("[atomisation] needs a neutral molecule, since its atoms are neutral")
    if job.system.active:
        raise InputError("[atomisation] cannot share system.active among the atoms")
    mol = plan.summary.molecule("atomisation")
    if getattr(job.settings, "active", None) and mol.atom_charges().max() > 1:
        raise InputError(f"[atomisation] cannot share {job.method}.active among the atoms")


def _for_ground_state(table: Any) -> Any:
    """A method's table or [jastrow], asking for nothing but the lowest state's energy."""
    given = {
        key: getattr(table, key) for key in table.model_fields_set.difference(_OF_THE_MOLECULE)
    }
    if getattr(table, "covers_bias", False) and table.accuracy is None:
        # `states` made the molecule's run one whose error covers its bias, so the atom's must be.
        wanted = 2 * table.target_error if table.target_error else _USUAL_ACCURACY
        given["accuracy"] = max(wanted, _FINEST_ACCURACY)
    return type(table).model_construct(**given)


def _only_for(sources: Any, label: str, mol: Any) -> Any:
    """`system.ecp` for one atom, which may be among those that it leaves out."""
    return sources if label in mol.ecp or sources is None else "none"


def atomisation(molecule: NamedJob, plan: Plan, scanned: dict[str, Any]) -> list[Sum]:
    """Each kind of atom is one job, in its ground state and its own basis."""
    job = molecule.job
    _check(job, plan)
    mol = plan.summary.molecule("atomisation")
    real = [atom for atom in range(mol.natm) if mol.atom_charge(atom) > 0]
    cores = dict(zip(real, _cores(mol, real, job.system.frozen), strict=True))
    copies = Counter(mol.atom_symbol(atom) for atom in real)
    settings, jastrow = (
        table and _for_ground_state(table) for table in (job.settings, job.jastrow)
    )
    shared = {f"{job.method}.{key}" for key, _ in job.settings if key not in _OF_THE_MOLECULE}
    lengths = {key: value for key, value in scanned.items() if key in shared}
    atoms = []
    for label, atom in {mol.atom_symbol(atom): atom for atom in real}.items():
        system = MoleculeSystem(
            atom=f"{label} 0 0 0",
            basis=job.system.basis,
            ecp=_only_for(job.system.ecp, label, mol),
            cart=job.system.cart,
            spin=ground_spin(charge(mol.atom_pure_symbol(atom))),
            frozen=cores[atom],
        )  # type: ignore[call-arg]
        own = replace(job, settings=settings, system=system, jastrow=jastrow, study=None)
        if mol.atom_charge(atom) == 1:  # one electron, for which every method is exact
            own = replace(own, method="fci", settings=methods.named("fci").settings())
        name = f"atom-{label}-{digest([stated(own), lengths])}"
        atoms.append(
            (copies[label], NamedJob(f"the free {label} atom", name, own, f"atoms/{label}"))
        )
    return [
        Sum("atomisation_energy", "atomisation", [(-1, molecule), *atoms]),
        Sum("atoms_energy", "atomisation", atoms),
    ]
