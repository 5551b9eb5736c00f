"""Our SCF is PySCF's usual one where that is sound, and finds a lower one where it is not."""

import numpy as np
import pytest
import twins
from pyscf import gto, scf

import stoch
from stoch.systems.orbitals import hartree_fock


def molecule(atom, basis, **options):
    return gto.M(atom=atom, basis=basis, verbose=0, **options)


@pytest.mark.parametrize(
    ("atom", "spin", "symmetry"),
    [
        (twins.WATER, 0, True),
        ("C 0 0 0; C 0 0 1.2425", 0, "D2h"),
        ("O 0 0 0; O 0 0 1.21", 2, False),
        ("Li", 1, "D2h"),
    ],
)
def test_an_easy_molecule_keeps_the_usual_orbitals(atom, spin, symmetry):
    mol = molecule(atom, "6-31g", spin=spin, symmetry=symmetry)
    usual = scf.RHF(mol).run(conv_tol=1e-11, conv_tol_grad=1e-7, chkfile=None)
    np.testing.assert_array_equal(hartree_fock.solve(mol, 1).mo_coeff, usual.mo_coeff)


@pytest.mark.parametrize(
    ("atom", "basis"),
    [("H 0 0 0; H 2 0 0; H 2 2 0; H 0 2 0", "6-31g"), ("N 0 0 0; N 0 0 10", "sto-3g")],
)
def test_without_symmetry_pyscf_finds_nothing_lower(atom, basis):
    mol = molecule(atom, basis, unit="bohr")
    theirs = scf.RHF(mol).newton().run()
    for _ in range(4):
        theirs.kernel(theirs.stability()[0], theirs.mo_occ)
    ours = hartree_fock.solve(mol, 1)
    assert ours.e_tot < theirs.e_tot + 1e-6
    assert ours.e_tot == pytest.approx(scf.RHF(mol).energy_tot(ours.make_rdm1()), abs=1e-9)


@pytest.mark.parametrize(
    ("atom", "spin", "electrons"),
    [
        ("Fe", 4, {"Ag": (6, 5), "B1g": (1, 0), "B2g": (1, 0), "B3g": (1, 0)}),  # 3d6 4s2
        ("Cu", 1, {"Ag": (6, 5), "B1g": (1, 1), "B2g": (1, 1), "B3g": (1, 1)}),  # 3d10 4s1
    ],
)
def test_a_transition_metal_reaches_its_textbook_configuration(atom, spin, electrons):
    mol = molecule(atom, "6-31g", spin=spin, symmetry="D2h")
    told = scf.RHF(mol).run(irrep_nelec=electrons, chkfile=None).newton().run()
    assert hartree_fock.solve(mol, 1).e_tot < told.e_tot + 1e-6


def test_stretched_carbon_monoxide_has_a_sensible_correlation_energy():
    system = {"atom": "C 0 0 0; O 0 0 8", "unit": "bohr", "basis": "sto-3g", "frozen": 2}
    result = stoch.run({"system": system, "fci": {}})
    # A closed shell cannot be lower than the two triplet atoms, nor far above them.
    atoms = sum(scf.RHF(molecule(atom, "sto-3g", spin=2)).run().e_tot for atom in "CO")
    assert atoms < result["scf_energy"].value < atoms + 0.3
    assert -0.35 < result["correlation_energy"].value < -0.1


def test_a_pyscf_that_keeps_dependent_functions_is_refused(monkeypatch):
    monkeypatch.setattr(hartree_fock.scf, "RHF", lambda mol: object())
    with pytest.raises(stoch.InputError, match=r"install PySCF 2\.13"):
        stoch.run({"system": {"atom": "He", "basis": "6-31g"}, "fci": {}})
