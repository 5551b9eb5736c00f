"""Opening a job's checkpoint, with the facts that a resumed job must share with it."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from stoch.runtime.checkpoint import Checkpoint, is_of_this_batch_job
from stoch.runtime.world import World
from stoch.workflow.job import Job
from stoch.workflow.outputs import Destination, checkpoint_folder
from stoch.workflow.planning import Plan


def _signature(mean_field: Any) -> str:
    """Changes with a field, a charge or a model's integrals, which the molecule does not show."""
    from stoch.systems.mean_fields.ao_hamiltonian import AOHamiltonian  # PySCF is slow to import

    terms = AOHamiltonian.of(mean_field)
    probe = np.random.default_rng(0).normal(size=terms.core.shape)
    text = f"one with signature {terms.constant:.7f} {np.vdot(probe, terms.core):.6f}"
    if terms.repels_by_coulombs_law():
        return text
    return f"{text} {np.vdot(probe, terms.potential(probe + probe.T)):.6f}"


def _identity(job: Job, plan: Plan) -> dict[str, Any]:
    """What a resumed job must share with its checkpoint, by the names that a refusal uses."""
    facts = {**job.identity(), "the kind of system": plan.summary.kind}
    if (mol := plan.summary.mol) is not None:
        overlap = np.abs(mol.intor_symmetric("int1e_ovlp")[:: mol.nao // 50 + 1]).sum()
        facts["the molecule"] = (
            f"{mol.nelec} electrons, {mol.nao} functions, signature {mol.energy_nuc():.7g} "
            f"{overlap:.7g}{', unrestricted' if plan.summary.beta_orbitals else ''}"
        )
    if plan.mean_field is not None and not plan.method.orbitals_suffice:
        facts["the Hamiltonian"] = _signature(plan.mean_field)
    if job.jastrow and job.jastrow.function:
        from stoch.jastrow.factor import from_settings

        samples = from_settings(job.jastrow, mol).to_arrays()["function_samples"]
        facts["jastrow.function"] = (
            f"one with signature {hashlib.sha256(samples.round(9).tobytes()).hexdigest()[:12]}"
        )
    return facts


def resuming_if_possible(to: Destination) -> Destination:
    """For a job that is launched again and again with the same options.

    `overwrite` then replaces the work of other jobs, and never that of this one's earlier launches.
    """
    assert to.output is not None
    folder = checkpoint_folder(to.output)
    found = is_of_this_batch_job(folder) if to.overwrite else (folder / "state.h5").is_file()
    return replace(to, resume=found, overwrite=to.overwrite and not found)


def open_checkpoint(job: Job, plan: Plan, to: Destination, world: World) -> Checkpoint:
    """One that stores nothing, if the job has no output or its method cannot resume."""
    if to.output is None or not plan.method.resumable:
        return Checkpoint(world)
    checkpoint = Checkpoint(
        world, checkpoint_folder(to.output), world.on_root(lambda: _identity(job, plan))
    )
    if to.resume:
        checkpoint.resume()
    return checkpoint
