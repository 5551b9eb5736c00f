"""The names of a study's jobs, by which a later launch finds their files."""

import hashlib
import json
from typing import Any

from stoch.workflow.job import Job


def digest(facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode()).hexdigest()[:10]


def stated(job: Job) -> dict[str, Any]:
    """Its identity without the keys at their defaults, to which a later release may add."""
    defaults = {
        f"{name}.{key}"
        for name, table in job.tables.items()
        for key, field in type(table).model_fields.items()
        if getattr(table, key) == field.default
    }
    return {key: value for key, value in job.identity().items() if key not in defaults}


def family(job: Job) -> str:
    """The start of the name of each point, which stands for all that the points share."""
    assert job.study
    shared = stated(job) | {"system.atom": job.study.geometry}
    return "point-" + digest({key: v for key, v in shared.items() if key not in job.study.scan})
