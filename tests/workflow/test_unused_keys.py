"""A key that the job's algorithm never reads is reported, and one that it reads is not."""

import pytest

import stoch
from stoch.workflow import job as jobs
from stoch.workflow import planning

H2 = {"atom": "H 0 0 0; H 0 0 0.74", "basis": "6-31g"}
RING = {"lattice": "chain", "shape": 6, "periodic": True, "u": 4}
CUSP = {"terms": [[0, 0, 1, 0.5]]}
WALK = {"tau": 0.01, "initiator": 2, "adaptive_shift": 0.5, "deterministic": 4, "trial": 2}
SAMPLING = {"seed": 1, "samples": 8192}

# The table and its keys; then a job that ignores them, and one that reads them.
CASES = [
    ("fciqmc", WALK, {"fciqmc": {"states": 2}}, {}),
    ("fciqmc", WALK, {"fciqmc": {"accuracy": 1e-3}}, {}),
    ("fciqmc", {"adaptive_shift": 0.5}, {"fciqmc": {"initiator": 0}}, {}),
    ("fciqmc", {"trial": 5}, {"fciqmc": {"deterministic": 0}}, {}),
    ("ccss", {"replicates": 32}, {"ccss": {"scheme": "published"}}, {}),
    ("ccss", {"control_variates": []}, {"ccss": {"indices": [[0] * 6]}}, {}),
    (
        "ccss", {"gamma": 1.0, "coefficients": [2.0]},
        {"ccss": {"kernel": "jastrow-k", "indices": [[0] * 4]}, "jastrow": CUSP},
        {"ccss": {"kernel": "slater"}},
    ),
    ("ct", {"tau1": 0.1, "tau2": 0.1, "norm": "spin-free"}, {"ct": {"variant": "sc-ctsd"}}, {}),
    ("ct", {"overlap": "cumulant"}, {}, {"ct": {"active": [2, 2]}}),
    (
        "cps", SAMPLING | {"chains": 32, "step": 0.1, "target_error": 0.1},
        {"system": RING, "cps": {"solver": "projected"}}, {"system": RING},
    ),
    ("cps", {"shift": 0.1}, {"system": RING, "cps": {"iterations": 0}}, {"system": RING}),
    ("cps", {"restricted": False}, {"system": RING, "cps": {"reference": "uniform"}}, {"system": RING}),
    ("gp", SAMPLING, {}, {"gp": {"integrals": "ccss"}}),
    ("pcth", SAMPLING, {}, {"pcth": {"integrals": "ccss"}}),
    ("gp", {"iterations": 5}, {"gp": {"method": "mp2"}}, {}),
    ("gsik", {"gamma": 2.0}, {"gsik": {"b": 0}}, {}),
    ("multiexciton", {"gamma": 2.0}, {}, {"multiexciton": {"b": 0.1}}),
    ("multiexciton", {"omega": 0.3}, {"multiexciton": {"field": [0, 0, 0]}}, {}),
    (
        "jastrow", {"objective": "local-energy", "samples": 9000, "reference": "casscf"},
        {"jastrow": CUSP, "fci": {}}, {"jastrow": {"optimise": True}, "fci": {}},
    ),
    (
        "jastrow", {"grid": 1, "three_body": "normal-ordered"},
        {"jastrow": CUSP, "vmc": {}}, {"jastrow": CUSP, "fci": {}},
    ),
]  # fmt: skip


def warnings_of(job, table, keys):
    whole = {"system": H2, **job, table: job.get(table, {}) | keys}
    return " ".join(planning.plan(jobs.read(whole), None, 1).warnings)


@pytest.mark.parametrize(("table", "keys", "ignoring", "reading"), CASES)
def test_each_key_is_named_only_where_it_is_ignored(table, keys, ignoring, reading):
    said = warnings_of(ignoring, table, keys)
    assert all(f"{table}.{key}" in said for key in keys)
    assert not warnings_of(reading, table, keys)
    assert not warnings_of(ignoring, table, {})


def test_the_job_still_runs_to_the_same_bits_and_its_result_says_so_once(tmp_path, command):
    plain = stoch.run({"system": H2, "fciqmc": {"states": 2}})
    assert not warnings_of(plain.job, "fciqmc", {})
    job = {"system": H2, "fciqmc": {"states": 2, **WALK}}
    for options in ({}, {"resume": True}):
        result = stoch.run(job, output=tmp_path / "a.h5", **options)
        assert result["energy"] == plain["energy"]
        assert sum("fciqmc.tau have no effect" in text for text in result.warnings) == 1
    (tmp_path / "job.toml").write_text("system = {atom = 'He', basis = '6-31g'}\ngp = {seed = 1}")
    assert "gp.seed has no effect" in command("check", "job.toml")[1]
