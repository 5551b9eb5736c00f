"""No number in a job, however absurd, ends in a traceback."""

from contextlib import suppress

import numpy as np
import pytest

import stoch
from stoch.runtime.settings import _leaves
from stoch.workflow import job as jobs

H2 = {"atom": "H 0 0 0; H 0 0 0.74", "basis": "6-31g"}
CHAIN = {"lattice": "chain", "shape": 4, "u": 4}
BRIEF = {"walltime": 1e-3}
# The table whose keys are tried, and a job that ends at once whatever they are.
JOBS = [
    ("fciqmc", {"system": CHAIN, "fciqmc": {"walkers": 100, "iterations": 20}}),
    ("fciqmc", {"system": H2, "fciqmc": {"accuracy": 1e-2}}),
    ("fci", {"system": H2, "fci": {}}),
    ("system", {"system": H2, "fci": {}}),
    ("system", {"system": CHAIN, "fciqmc": {"walkers": 100, "iterations": 20}}),
    ("jastrow", {"system": H2, "jastrow": {"terms": [[0, 0, 1, 0.5]], "grid": 0}, "fci": {}}),
    ("ccss", {"system": H2, "ccss": {"samples": 4096, "kernel": "geminal", "gamma": 1.0}}),
    ("gsik", {"system": H2, "gsik": {"samples": 4096}}),
    ("exciton", {"exciton": {"samples": 4096, "gaussians": 1}}),
    ("vmc", {"system": H2, "vmc": {"samples": 256, "chains": 128}}),
    ("gp", {"system": H2, "gp": {}}),
    ("pcth", {"system": H2, "pcth": {"widths": [1.0]}}),
    ("multiexciton", {"system": H2, "multiexciton": {"field": [0.0, 0.0, 0.01]}}),
    ("cps", {"system": CHAIN, "cps": {"iterations": 1, "samples": 128} | BRIEF}),
    ("ct", {"system": H2, "ct": {"active": [2, 2]}}),
]


def in_place(usual, number):
    """As the value, or as the last number in it."""
    return [*usual[:-1], in_place(usual[-1], number)] if isinstance(usual, list) else number


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("name", "job"), JOBS, ids=[name for name, _ in JOBS])
def test_every_numeric_key_is_served_or_refused(name, job):
    for key, field in type(jobs.read(job).tables[name]).model_fields.items():
        if not any(leaf in (int, float) for leaf in _leaves(field.annotation)):
            continue

        def given(number, key=key):
            return job | {name: job[name] | {key: in_place(job[name].get(key), number)}}

        for number in (np.inf, -np.inf, np.nan):
            with pytest.raises(stoch.InputError, match=key):
                stoch.run(given(number))
        # These two are only ever compared with the clock.
        for number in (1e300, -1e300, 1e-300) if key not in (*BRIEF, "checkpoint_interval") else ():
            with suppress(stoch.InputError, stoch.MethodError):
                found = stoch.run(given(number))
                finite = all(np.isfinite(q.value).all() for q in found.results.values())
                assert finite or found.warnings, (key, number)


@pytest.mark.parametrize("number", [10**400, 1e300, np.inf, np.nan], ids=lambda n: str(n)[:6])
def test_a_scanned_number_is_refused(number):
    with pytest.raises(stoch.InputError):
        stoch.run(
            {"system": H2 | {"atom": "H 0 0 0; H 0 0 {r}"}, "fci": {}, "scan": {"r": [number]}}
        )
