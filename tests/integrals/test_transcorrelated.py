"""Against partial-wave integrals and exact diagonalisation, good to 1e-6 Eh."""

import csv

import numpy as np
import pytest
import twins
from scipy.spatial.transform import Rotation

import stoch
from stoch.integrals.quadrature.transcorrelate import reference_shift
from stoch.runtime.context import Context
from stoch.runtime.world import World

with open(twins.DATA / "exact_st_energies.csv") as file:
    ROWS = list(csv.DictReader(line for line in file if not line.startswith("#")))


def job(row, **method):
    system = {"atom": row["atom"], "basis": row["basis"], "spin": int(row["spin"])}
    return {"system": system, "jastrow": {"preset": row["jastrow"]}, **method}


def name(row):
    return f"{row['atom']}-{row['basis']}-{row['jastrow']}"


@pytest.mark.parametrize("row", [row for row in ROWS if row["exact_energy"]], ids=name)
def test_exact_energies(row):
    larger = row["atom"] == "Be" and row["basis"] == "cc-pVTZ"
    result = stoch.run(job(row, fciqmc={"target_error": 1e-5}) if larger else job(row, fci={}))
    assert result["scf_energy"].value == pytest.approx(float(row["hartree_fock"]), abs=2e-7)
    missed = abs(result["reference_energy"].value - float(row["reference_energy"]))
    assert missed < min(5e-5, 3 * result["quadrature_error"].value + 2e-6)
    assert result["energy"].value == pytest.approx(float(row["exact_energy"]), abs=5e-5)


@pytest.mark.parametrize("row", [row for row in ROWS if not row["exact_energy"]], ids=name)
def test_reference_terms_of_neon(row):
    inputs = twins.molecule_of(job(row)["system"], job(row)["jastrow"])
    terms = reference_shift(
        inputs.orbitals, inputs.jastrow, inputs.summary.jastrow.grid, Context(World())
    )
    np.testing.assert_allclose(terms, [float(row["minus_K"]), float(row["minus_L"])], atol=2.5e-5)


@pytest.mark.parametrize(
    ("atom", "preset", "weight"),
    [
        ("He", "sm7", 0.999191),
        ("Be", "sm17", 0.935398),
        ("He", None, 0.992745),
        ("Be", None, 0.907019),
    ],
)
def test_reference_weight_tells_k_from_its_transpose(atom, preset, weight):
    jastrow = {"jastrow": {"preset": preset}} if preset else {}
    result = stoch.run({"system": {"atom": atom, "basis": "cc-pVDZ"}, "fci": {}, **jastrow})
    assert result["reference_weight"].value == pytest.approx(weight, abs=2e-5)


def test_a_molecule_has_one_energy_in_any_orientation():
    jastrow = {
        "terms": [[0, 0, 1, 0.5], [0, 0, 2, -0.2], [2, 0, 0, -0.1], [2, 2, 2, 0.3]],
        "grid": 1,
    }
    energies = []
    for turn in (Rotation.identity(), Rotation.from_rotvec([0.3, 0.9, 0.0])):
        x, y, z = turn.apply([0, 0, 1.6]) + 0
        system = {"atom": f"Li 0 0 0; H {x:.12f} {y:.12f} {z:.12f}", "basis": "sto-3g"}
        energies.append(
            stoch.run({"system": system, "jastrow": jastrow, "fci": {}})["energy"].value
        )
    assert energies[0] == pytest.approx(energies[1], abs=5e-5)


def test_a_frozen_core_keeps_the_reference_energy():
    whole, frozen = (
        stoch.run(
            {
                "system": {"atom": "B", "basis": "6-31g", "frozen": n},
                "jastrow": {"preset": "sm17", "grid": 0},
                "fci": {},
            }
        )
        for n in (0, 1)
    )
    assert frozen["reference_energy"].value == pytest.approx(
        whole["reference_energy"].value, abs=1e-7
    )
    assert frozen["energy"].value == pytest.approx(whole["energy"].value, abs=2e-3)


def test_a_coarse_grid_is_reported():
    jastrow = {"terms": [[0, 0, 1, 0.5], [0, 0, 2, -5.0]], "grid": 0}
    result = stoch.run(
        {"system": {"atom": twins.WATER, "basis": "sto-3g"}, "jastrow": jastrow, "fci": {}}
    )
    assert any("raise jastrow.grid" in warning for warning in result.warnings)
