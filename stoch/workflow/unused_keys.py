"""Warnings about keys that a job sets, and that its algorithm never reads.

A method's module lists its own in `unused(settings, summary)`, beside the code that ignores them.
"""

from stoch.runtime.method import Method, Needs, Unused
from stoch.runtime.settings import Table
from stoch.systems.summary import SystemSummary
from stoch.workflow import jastrow_keys
from stoch.workflow.job import Job


def warnings_for(name: str, table: Table, unused: Unused) -> list[str]:
    """A key at its default is passed over, so that a result's filled-in job can be run again."""
    fields, warnings = type(table).model_fields, []
    for keys, reason in unused:
        given = [f"{name}.{key}" for key in keys if getattr(table, key) != fields[key].default]
        if given:
            verb = "has" if len(given) == 1 else "have"
            warnings.append(f"{', '.join(given)} {verb} no effect {reason}")
    return warnings


def _of_jastrow(job: Job, method: Method) -> Unused:
    assert job.jastrow
    if not job.jastrow.optimise:
        yield ("objective", "samples", "seed"), "without optimise = true"
    if method.needs < Needs.INTEGRALS:
        yield ("three_body", "grid"), f"in [{job.method}], which makes no Hamiltonian by quadrature"
    if job.jastrow.reference == "casscf" and not jastrow_keys.uses_trial_state(job.jastrow, method):
        yield ("reference",), "in a job that does nothing with a reference state"


def _of_system(job: Job) -> Unused:
    if getattr(job.system, "hamiltonian", None):
        yield ("spatial_orbitals",), "without system.fcidump"


def of_job(job: Job, method: Method, summary: SystemSummary) -> list[str]:
    warnings = warnings_for("system", job.system, _of_system(job)) if job.system else []
    if job.jastrow:
        warnings += warnings_for("jastrow", job.jastrow, _of_jastrow(job, method))
    if unused := getattr(method.implementation, "unused", None):
        warnings += warnings_for(job.method, job.settings, unused(job.settings, summary))
    return warnings
