"""Stored checkpoints of formats 3 and 4. They were cut short, and must resume with their own job files."""

import shutil

import numpy as np
import pytest
import twins

import stoch


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize("name", ["walkers", "states"])
def test_they_resume_to_the_exact_answer(command, tmp_path, version, name):
    shutil.copytree(twins.DATA / f"version_{version}", tmp_path, dirs_exist_ok=True)
    stored = stoch.load(tmp_path / f"{name}.h5")
    for _ in range(2):  # the second reads the old inputs through a state of the present format
        assert command("run", f"{name}.toml", "--resume")[0] == 0
    resumed, rows = stoch.load(tmp_path / f"{name}.h5"), len(stored.series["walkers"])
    assert resumed.complete and len(resumed.series["walkers"]) > rows
    np.testing.assert_array_equal(resumed.series["seconds"][:rows], stored.series["seconds"])
    wanted = {key: resumed.job["fciqmc"][key] for key in ("states", "density_matrices")}
    exact = stoch.run({"system": resumed.job["system"], "fci": wanted})
    for old in (stored, resumed):  # a scan holds its later points to this
        assert old.details["state/irrep"] == exact.details["state/irrep"]
    for key in {"energy", "energies", "dipole"} & exact.results.keys():
        assert np.all(np.abs(resumed[key].value - exact[key].value) < 4 * resumed[key].error), key
