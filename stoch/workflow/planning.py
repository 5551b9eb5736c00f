"""All that can be checked and predicted before the costly work."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stoch.integrals.files import system as files
from stoch.jastrow.settings import Settings as JastrowSettings
from stoch.runtime import limits
from stoch.runtime.errors import InputError
from stoch.runtime.memory import Memory, readable
from stoch.runtime.method import Method, Needs, StateOptions
from stoch.runtime.settings import Table
from stoch.runtime.text import counted
from stoch.states.request import StateRequest
from stoch.systems.lattices import lattice as lattices
from stoch.systems.summary import JastrowSummary, SystemSummary
from stoch.workflow import jastrow_keys, methods, unused_keys
from stoch.workflow.job import FileSystem, Job, LatticeSystem, MoleculeSystem
from stoch.workflow.state_keys import KEYS, System, WithOrbitals, cas_size, with_state_keys

if TYPE_CHECKING:
    from pyscf.gto import Mole
    from pyscf.mcscf.casci import CASBase
    from pyscf.scf.hf import SCF

    from stoch.systems.orbitals.unrestricted import Unrestricted

# The interpreter, the libraries and the compiled kernels.
_PROGRAM = Memory(per_node=60e6, per_rank=115e6)


@dataclass(frozen=True)
class Plan:
    method: Method
    settings: Table  # the method's
    system: System  # with defaults, if the job has only a mean field
    jastrow: JastrowSettings | None
    summary: SystemSummary
    mean_field: "SCF | CASBase | Unrestricted | None"  # the user's, or one from a file
    memory: Memory
    large_basis: "Mole | None" = None  # the molecule in `jastrow.reference_basis`
    nearby_density: np.ndarray | None = None  # [spin, ao, ao], of a scan's previous point
    warnings: tuple[str, ...] = ()

    @property
    def state_options(self) -> StateOptions:
        return self.method.state_options(self.settings)

    @property
    def searches(self) -> bool:
        """Whether the state is sought, to solve for it or to make a trial state of it."""
        return self.method.needs >= Needs.STATE or jastrow_keys.searches_for_trial_state(
            self.jastrow, self.summary.n_orbitals, self.method
        )

    @property
    def state_request(self) -> StateRequest:
        system = self.system
        assert isinstance(system, WithOrbitals)
        return StateRequest(
            self.summary,
            self.state_options,
            is_solved=self.method.needs >= Needs.STATE,
            jastrow=self.jastrow,
            uses_trial_state=jastrow_keys.uses_trial_state(self.jastrow, self.method),
            irrep=system.irrep,
            has_occupations=system.occupations is not None,
            from_fcidump=isinstance(system, FileSystem) and system.fcidump is not None,
            orbital_type=system.orbitals,
            cas=cas_size(system, self.summary) if system.orbitals == "casscf" else None,
            active=system.active,
        )

    @property
    def cas(self) -> "CASBase | None":
        """The user's CAS object, if that is what `mf` is."""
        return self.mean_field if self.summary.own_active else None

    def describe(self) -> str:
        summary = self.summary
        if summary.lattice:
            return summary.lattice.describe()
        if summary.kind == "none":
            return "a model with no [system]"
        frozen = f" ({summary.frozen} frozen)" if summary.frozen else ""
        group = f", {summary.mol.groupname}" if summary.mol and summary.mol.symmetry else ""
        if summary.dropped:
            frozen += f", {summary.active} of them active"
        electrons = f"{summary.alpha} alpha and {summary.beta} beta electrons"
        return f"{electrons} in {summary.n_orbitals} orbitals{frozen}{group}"

    def without_symmetry(self, ranks: int) -> "Plan":
        """With the memory that it takes in localised orbitals."""
        summary = replace(self.summary, group_order=1)
        needs = self.method.implementation.plan(self.settings, summary, ranks) + _PROGRAM
        advice = (
            "its many open shells call for localised orbitals, which give up the point group; "
            'system.orbitals = "scf" keeps it, at the risk of slow convergence'
        )
        return replace(self, summary=summary, memory=replace(needs, advice=advice))

    def check_fit(self, ranks_on_node: int) -> None:
        needed = self.memory.on_node(ranks_on_node)
        limit = limits.available(ranks_on_node, self.memory.per_node)
        if needed > limit:
            raise InputError(
                f"the job needs about {readable(needed)} on a node with "
                f"{counted(ranks_on_node, 'rank')}, and there is {readable(limit)}; "
                f"{self.memory.advice or 'use a smaller system, or fewer ranks on each node'}"
            )


def _molecule(system: MoleculeSystem, job: Job, mean_field: Any) -> tuple[SystemSummary, Any]:
    """Its summary, and the user's mean field or that of the file, if there is one."""
    from stoch.jastrow import factor
    from stoch.systems.molecules import molecule
    from stoch.systems.orbitals import hartree_fock

    sources = [name for name in ("chkfile", "molden") if getattr(system, name)]
    if mean_field is not None:
        sources.append("mf")
    if not sources:
        mol = molecule.build_molecule(system)
        summary = molecule.summary_of(mol, system, hartree_fock.independent_functions(mol))
    else:
        allowed = {"frozen", *KEYS, sources[-1]}
        if sources[-1] == "molden":
            allowed |= {"spin", "charge", "ecp"}  # which such a file does not state
        if extra := sorted(system.model_fields_set - allowed):
            raise InputError(
                f"system.{extra[0]} cannot be given with {sources[-1]}, which fixes the molecule"
            )
        mean_field = _source(system, job, mean_field)
        summary = _summary_from(mean_field, system, job)
    if table := job.jastrow:
        factor.from_settings(table, summary.molecule("jastrow"))
        jastrow = JastrowSummary(table.grid, table.three_body, table.function is not None)
        summary = replace(summary, jastrow=jastrow)
    return summary, mean_field


def _source(system: MoleculeSystem, job: Job, mean_field: Any) -> Any:
    """The user's mean field or the job's file, checked."""
    from stoch.systems.mean_fields import mean_field as mean_fields
    from stoch.systems.orbitals import unrestricted
    from stoch.systems.readers import orbital_files

    allowed = methods.named(job.method).takes_unrestricted
    if mean_field is None:
        read = orbital_files.read_orbitals(system, allowed)
        return (unrestricted if read.beta_orbitals else mean_fields).from_file(read, system)
    if allowed and unrestricted.is_unrestricted(mean_field):
        return unrestricted.from_mean_field(mean_field)
    return mean_fields.accepted(mean_field)


def _from_cas(system: MoleculeSystem, cas: Any, job: Job) -> tuple[MoleculeSystem, Any]:
    from stoch.systems.mean_fields import cas_orbitals
    from stoch.systems.mean_fields import mean_field as mean_fields

    mean_fields.check_terms(mean_fields.accepted(cas), job.method)
    moved = system.orbitals not in (None, "scf") or system.occupations or job.jastrow
    within_active = not moved and list(system.active or ()) == [sum(cas.nelecas), cas.ncas]
    mf = cas_orbitals.as_mean_field(cas, within_active)
    irrep = cas_orbitals.named_irrep(cas) if mean_fields.molecule_of(mf).symmetry else None
    if irrep and system.irrep is None and system.occupations is None:
        system = system.model_copy(update={"irrep": irrep})
    return system, mf


def _summary_from(source: Any, system: MoleculeSystem, job: Job) -> SystemSummary:
    """For the user's mean field, CAS object or file."""
    from stoch.systems.mean_fields import mean_field as mean_fields
    from stoch.systems.molecules import molecule
    from stoch.systems.orbitals import unrestricted
    from stoch.systems.readers.molden import lacks_potential

    if isinstance(source, unrestricted.Unrestricted):
        if job.jastrow:
            raise InputError("[jastrow] needs restricted orbitals; use RHF, ROHF, RKS or ROKS")
        return unrestricted.summary_of(source, system)
    method, is_cas = methods.named(job.method), hasattr(source, "ncas")
    if is_cas and not method.takes_cas:
        raise InputError(f"[{job.method}] needs a mean field as mf, not a CAS object")
    count = source.mo_coeff.shape[1]
    if not method.orbitals_suffice:
        if system.molden and lacks_potential(source.mol):
            raise InputError(
                f"{system.molden}: its orbitals were made with an ECP, whose terms a Molden file "
                f"cannot hold, and [{job.method}] needs them; name it in system.ecp"
            )
        mean_fields.check_terms(source, job.method)
        count += mean_fields.added_orbitals(source).shape[1]
    mol = mean_fields.molecule_of(source, method.orbitals_suffice)
    if system.irrep and source.mol.symmetry and not mol.symmetry:
        raise InputError(
            f"system.irrep cannot be used: mf's Hamiltonian or orbitals do not have the "
            f"{source.mol.groupname} symmetry of a molecule"
        )
    summary = molecule.summary_of(mol, system, count)
    if is_cas:
        return replace(summary, own_active=(int(sum(source.nelecas)), source.ncas))
    return replace(
        summary,
        lacks_energies=not mean_fields.has_orbital_energies(source),
        kohn_sham=str(getattr(source, "xc", "hf")).lower().rstrip(",") != "hf",
    )


def _with_scf(needs: Memory, summary: SystemSummary, mean_field: Any, method: Method) -> Memory:
    """PySCF holds its integrals in memory while they take less than 4 GB.

    They are gone before the tables of a determinant solver are made.
    """
    if summary.mol is None:
        return needs
    size = summary.mol.nao
    integrals = size**4 if mean_field is None and size < 240 else 0
    if method.needs >= Needs.STATE:
        integrals = max(integrals - needs.per_node, 0)
    return needs + Memory(20e6 + 80 * size**2 + integrals, 25e6)


def plan(job: Job, mean_field: Any, ranks: int) -> Plan:
    """Check the job against its system, and predict its memory."""
    system = MoleculeSystem() if job.system is None and mean_field is not None else job.system
    if isinstance(system, MoleculeSystem):
        if hasattr(mean_field, "ncas") and methods.named(job.method).needs >= Needs.STATE:
            system, mean_field = _from_cas(system, mean_field, job)
        summary, mean_field = _molecule(system, job, mean_field)
    elif job.jastrow or mean_field is not None:
        raise InputError(
            f"{'[jastrow]' if job.jastrow else 'mf'} needs a [system] that is an atom or a molecule"
        )
    elif isinstance(system, FileSystem):
        summary = files.summary_of(system)
    elif isinstance(system, LatticeSystem):
        lattice = lattices.from_settings(system)
        summary = SystemSummary(
            "lattice",
            lattice.sites,
            lattice.electrons[0],
            lattice.electrons[1] if lattice.species == 2 else 0,
            lattice=lattice,
        )
    else:
        summary = SystemSummary("none")
    method = methods.named(job.method)
    state_options = method.state_options(job.settings)
    summary = with_state_keys(system, summary, job.method, method, state_options)
    jastrow_keys.check_state(job.jastrow, job.method, state_options.states)
    large_basis = jastrow_keys.in_large_basis(job, summary, method)
    needs = method.implementation.plan(job.settings, summary, ranks)
    needs += jastrow_keys.memory(job, summary, method, large_basis)
    return Plan(
        method=method,
        settings=job.settings,
        system=system,
        jastrow=job.jastrow,
        summary=summary,
        mean_field=mean_field,
        memory=_with_scf(needs, summary, mean_field, method) + _PROGRAM,
        large_basis=large_basis,
        warnings=tuple(unused_keys.of_job(job, method, summary)),
    )
