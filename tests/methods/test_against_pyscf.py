"""Without a Jastrow factor, both solvers must give PySCF's energies."""

import numpy as np
import pytest
import twins
from pyscf import fci, gto, mcscf, scf

import stoch

SYSTEMS = {
    "closed shell": {"atom": twins.WATER, "basis": "sto-3g"},
    "open shell": {"atom": "Be 0 0 0; H 0 0 1.35", "basis": "6-31g", "spin": 1},
    "cation, no symmetry": {
        "atom": twins.WATER,
        "basis": "sto-3g",
        "charge": 1,
        "spin": 1,
        "symmetry": False,
    },
    "core potential": {"atom": "Na 0 0 0; H 0 0 1.9", "basis": "lanl2dz", "ecp": {"Na": "lanl2dz"}},
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_both_solvers(name):
    system = SYSTEMS[name]
    exact = fci.FCI(scf.RHF(gto.M(**system, verbose=0)).run()).kernel()[0]
    assert stoch.run({"system": system, "fci": {}})["energy"].value == pytest.approx(
        exact, abs=1e-7
    )
    sampled = stoch.run(
        {"system": system, "fciqmc": {"walkers": 5000, "iterations": 8000, "initiator": 0}}
    )
    assert abs(sampled["energy"].value - exact) < 4 * sampled["energy"].error < 1e-4


def test_frozen_core_is_casci():
    mf = scf.RHF(gto.M(atom=twins.WATER, basis="sto-3g", verbose=0)).run(conv_tol=1e-12)
    result = stoch.run({"system": {**SYSTEMS["closed shell"], "frozen": 2}, "fci": {}})
    assert result["energy"].value == pytest.approx(mcscf.CASCI(mf, 5, 6).kernel()[0], abs=1e-7)


@pytest.mark.parametrize("irrep", ["A1", "B1", "B2"])
def test_the_irrep_that_is_asked_for(irrep):
    system = {"atom": twins.WATER, "basis": "sto-3g", "charge": 1, "spin": 1}
    solver = fci.FCI(scf.RHF(gto.M(**system, symmetry=True, verbose=0)).run())
    result = stoch.run({"system": {**system, "irrep": irrep}, "fci": {}})
    assert result["energy"].value == pytest.approx(solver.kernel(wfnsym=irrep)[0], abs=1e-7)
    assert result["reference_weight"].value > 0.8


@pytest.mark.parametrize("symmetry", [True, False])
def test_the_users_own_mean_field(symmetry):
    mf = scf.RHF(
        gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="6-31g", symmetry=symmetry, verbose=0)
    ).run()
    before = mf.mo_coeff.copy()
    result = stoch.run({"fci": {}}, mf=mf)
    assert result["energy"].value == pytest.approx(fci.FCI(mf).kernel()[0], abs=1e-7)
    assert result["reference_energy"].value == pytest.approx(mf.e_tot, abs=1e-9)
    np.testing.assert_array_equal(mf.mo_coeff, before)


def test_mean_fields_that_cannot_serve():
    mol = gto.M(atom="Li", basis="6-31g", spin=1, verbose=0)
    skewed = scf.RHF(mol).run()
    skewed.mo_coeff = 1.1 * skewed.mo_coeff
    for mf, cause in [
        (scf.UHF(mol).run(), "restricted"),
        (scf.RHF(mol), "no orbitals"),
        (mol, "mean field"),
        (skewed, "orthonormal"),
    ]:
        with pytest.raises(stoch.InputError, match=cause):
            stoch.run({"fci": {}}, mf=mf)
    with pytest.raises(stoch.InputError, match="cannot be given with mf"):
        stoch.run({"system": {"basis": "sto-3g"}, "fci": {}}, mf=scf.RHF(mol).run())
