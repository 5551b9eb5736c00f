"""All that can be checked and predicted before the costly work."""

from dataclasses import dataclass, replace
from typing import Any

from stoch.integrals.files import system as files
from stoch.runtime import limits
from stoch.runtime.errors import InputError
from stoch.runtime.memory import Memory, readable
from stoch.runtime.method import Method, Needs, Wishes
from stoch.runtime.text import counted
from stoch.systems import lattice as lattices
from stoch.systems.outline import Outline
from stoch.workflow import methods, reference_keys, unused_keys
from stoch.workflow.job import FileSystem, Job, LatticeSystem, MoleculeSystem
from stoch.workflow.state_keys import KEYS, with_state_keys

# The interpreter, the libraries and the compiled kernels.
_PROGRAM = Memory(per_node=60e6, per_rank=115e6)


@dataclass(frozen=True)
class Plan:
    method: Method
    system: Any  # the [system] table, with defaults if the job has none
    outline: Outline
    mean_field: Any  # the user's, or one from a file
    memory: Memory
    wishes: Wishes
    settings: Any  # the method's table
    larger_molecule: Any = None  # in `jastrow.reference_basis`
    nearby_density: Any = None  # [spin, ao, ao], of a scan's previous point
    warnings: tuple[str, ...] = ()

    @property
    def cas(self) -> Any:
        """The user's CAS object, if that is what `mf` is."""
        return self.mean_field if self.outline.own_active else None

    def describe(self) -> str:
        outline = self.outline
        if outline.lattice:
            return outline.lattice.describe()
        if outline.kind == "none":
            return "a model with no [system]"
        frozen = f" ({outline.frozen} frozen)" if outline.frozen else ""
        group = f", {outline.mol.groupname}" if outline.mol and outline.mol.symmetry else ""
        if outline.dropped:
            frozen += f", {outline.active} of them active"
        return f"{outline.alpha} alpha and {outline.beta} beta electrons in {outline.orbitals} orbitals{frozen}{group}"

    def without_symmetry(self, ranks: int) -> "Plan":
        """With the memory that it takes in localised orbitals."""
        outline = replace(self.outline, group_order=1)
        needs = self.method.implementation.plan(self.settings, outline, ranks) + _PROGRAM
        advice = (
            "its many open shells call for localised orbitals, which give up the point group; "
            'system.orbitals = "scf" keeps it, at the risk of slow convergence'
        )
        return replace(self, outline=outline, memory=replace(needs, advice=advice))

    def check_fit(self, ranks_on_node: int) -> None:
        needed = self.memory.on_node(ranks_on_node)
        limit = limits.available(ranks_on_node, self.memory.per_node)
        if needed > limit:
            raise InputError(
                f"the job needs about {readable(needed)} on a node with "
                f"{counted(ranks_on_node, 'rank')}, and there is {readable(limit)}; "
                f"{self.memory.advice or 'use a smaller system, or fewer ranks on each node'}"
            )


def _molecule(system: MoleculeSystem, job: Job, mean_field: Any) -> tuple[Outline, Any]:
    """Its outline, and the user's mean field or that of the file, if there is one."""
    from stoch.jastrow import factor
    from stoch.systems import hartree_fock, molecule

    sources = [name for name in ("chkfile", "molden") if getattr(system, name)]
    if mean_field is not None:
        sources.append("mf")
    if not sources:
        mol = molecule.build_molecule(system)
        outline = molecule.outline_of(mol, system, hartree_fock.independent_functions(mol))
    else:
        allowed = {"frozen", *KEYS, sources[-1]}
        if sources[-1] == "molden":
            allowed |= {"spin", "charge", "ecp"}  # which such a file does not state
        if extra := sorted(system.model_fields_set - allowed):
            raise InputError(
                f"system.{extra[0]} cannot be given with {sources[-1]}, which fixes the molecule"
            )
        mean_field = _source(system, job, mean_field)
        outline = _outline_from(mean_field, system, job)
    if job.jastrow:
        factor.from_settings(job.jastrow, outline.molecule("jastrow"))
    return replace(outline, jastrow=job.jastrow), mean_field


def _source(system: MoleculeSystem, job: Job, mean_field: Any) -> Any:
    """The user's mean field or the job's file, checked."""
    from stoch.systems import mean_field as mean_fields
    from stoch.systems import orbital_files, unrestricted

    allowed = methods.named(job.method).takes_unrestricted
    if mean_field is None:
        read = orbital_files.read_orbitals(system, allowed)
        return (unrestricted if read.beta_orbitals else mean_fields).from_file(read, system)
    if allowed and unrestricted.is_unrestricted(mean_field):
        return unrestricted.from_mean_field(mean_field)
    return mean_fields.accepted(mean_field)


def _from_cas(system: MoleculeSystem, cas: Any, job: Job) -> tuple[MoleculeSystem, Any]:
    from stoch.systems import cas_orbitals
    from stoch.systems import mean_field as mean_fields

    mean_fields.check_terms(mean_fields.accepted(cas), job.method)
    moved = system.orbitals not in (None, "scf") or system.occupations or job.jastrow
    within_active = not moved and list(system.active or ()) == [sum(cas.nelecas), cas.ncas]
    mf = cas_orbitals.as_mean_field(cas, within_active)
    irrep = cas_orbitals.named_irrep(cas) if mean_fields.molecule_of(mf).symmetry else None
    if irrep and system.irrep is None and system.occupations is None:
        system = system.model_copy(update={"irrep": irrep})
    return system, mf


def _outline_from(source: Any, system: MoleculeSystem, job: Job) -> Outline:
    """For the user's mean field, CAS object or file."""
    from stoch.systems import mean_field as mean_fields
    from stoch.systems import molecule, unrestricted
    from stoch.systems.molden import lacks_potential

    if isinstance(source, unrestricted.Unrestricted):
        if job.jastrow:
            raise InputError("[jastrow] needs restricted orbitals; use RHF, ROHF, RKS or ROKS")
        return unrestricted.outline_of(source, system)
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
    outline = molecule.outline_of(mol, system, count)
    if is_cas:
        return replace(outline, own_active=(int(sum(source.nelecas)), source.ncas))
    return replace(
        outline,
        lacks_energies=not mean_fields.has_orbital_energies(source),
        kohn_sham=str(getattr(source, "xc", "hf")).lower().rstrip(",") != "hf",
    )


def _with_scf(needs: Memory, outline: Outline, mean_field: Any, method: Method) -> Memory:
    """PySCF holds its integrals in memory while they take less than 4 GB.

    They are gone before the tables of a determinant solver are made.
    """
    if outline.mol is None:
        return needs
    size = outline.mol.nao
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
        outline, mean_field = _molecule(system, job, mean_field)
    elif job.jastrow or mean_field is not None:
        raise InputError(
            f"{'[jastrow]' if job.jastrow else 'mf'} needs a [system] that is an atom or a molecule"
        )
    elif isinstance(system, FileSystem):
        outline = files.outline_of(system)
    elif isinstance(system, LatticeSystem):
        lattice = lattices.from_settings(system)
        outline = Outline(
            "lattice",
            lattice.sites,
            lattice.electrons[0],
            lattice.electrons[1] if lattice.species == 2 else 0,
            lattice=lattice,
        )
    else:
        outline = Outline("none")
    method = methods.named(job.method)
    wishes = method.wishes(job.settings)
    outline = with_state_keys(system, outline, job.method, method, wishes)
    reference_keys.check_state(outline, job.method, wishes.states)
    larger = reference_keys.larger_molecule(system, outline, job.method, method)
    needs = method.implementation.plan(job.settings, outline, ranks)
    needs += reference_keys.memory(outline, method, larger)
    return Plan(
        method,
        system,
        outline,
        mean_field,
        _with_scf(needs, outline, mean_field, method) + _PROGRAM,
        wishes,
        job.settings,
        larger,
        warnings=tuple(unused_keys.of_job(job, method, outline)),
    )
