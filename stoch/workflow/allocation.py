"""A job's plan on the ranks of one launch."""

from dataclasses import replace
from typing import Any

from stoch.runtime.errors import InputError, TooLarge
from stoch.runtime.text import counted
from stoch.runtime.world import World
from stoch.workflow import planning
from stoch.workflow.job import FileSystem, Job
from stoch.workflow.planning import Plan


def _reads_a_system(job: Job) -> bool:
    orbital_files = (getattr(job.system, key, None) for key in ("molden", "chkfile"))
    return isinstance(job.system, FileSystem) or any(orbital_files)


def shared_plan(job: Job, mean_field: Any, world: World) -> Plan:
    """Collective. Only rank 0 parses the job's files, and only it keeps their mean field."""
    if world.size == 1 or mean_field is not None or not _reads_a_system(job):
        return planning.plan(job, mean_field, world.size)
    made = []

    def make() -> Plan:
        made.append(plan := planning.plan(job, None, world.size))
        # The [jastrow] table may hold a function, which cannot be sent.
        return replace(plan, mean_field=None, jastrow=None)

    sent = world.on_root(make)
    return made[0] if made else replace(sent, jastrow=job.jastrow)


def check_fit(plan: Plan, world: World) -> None:
    """Collective: refuse a job that the nodes cannot hold."""
    refusal = None
    try:
        plan.check_fit(world.node_size)
    except InputError as error:  # a limit on each process need not refuse them all
        refusal = TooLarge(error)
    world.raise_any(refusal)
    world.check_sharing(plan.memory.per_node)


def idle_warning(job: Job, ranks: int) -> str | None:
    """If the method would leave most of the ranks with nothing to do."""
    if ranks <= 2 or (limit := job.settings.rank_limit) is None or 2 * limit.ranks >= ranks:
        return None
    remedy = f"raise {job.method}.{limit.key}, or ask for fewer" if limit.key else "ask for fewer"
    return (
        f"Warning: [{job.method}] has work for only {counted(limit.ranks, 'rank')} of {ranks}, so "
        f"most will be idle; {remedy}"
    )
