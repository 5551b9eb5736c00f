import basis_set_exchange as exchange
import numpy as np
import pytest
from pyscf import gto, scf

import stoch
from stoch.systems.molecules.molecule import build_molecule
from stoch.systems.molecules.settings import Settings
from stoch.workflow import job as jobs

HI = "I 0 0 0; H 0 0 1.61"


def build(atom, basis, **keys):
    return build_molecule(Settings(atom=atom, basis=basis, symmetry=False, **keys))


def assert_same(mol, twin):
    """The same electrons, in the same space, with the same one-electron levels."""
    assert mol.nelectron == twin.nelectron
    ours, theirs = (scf.hf.eig(scf.hf.get_hcore(m), m.intor("int1e_ovlp"))[0] for m in (mol, twin))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("atom", "basis", "ecp"),
    [
        (HI, "def2-SVP", "def2-SVP"),
        (HI, "ma-def2-SVP", "def2-SVP"),
        (HI, "unc-def2-SVP", "def2-SVP"),
        ("Na 0 0 0; H 0 0 1.9", "LANL2DZ", "LANL2DZ"),
        ("Cd", "aug-cc-pVDZ-PP", "cc-pVDZ-PP"),
        ("Zn", "cc-pwCVDZ-PP", "cc-pVDZ-PP"),
        ("F 0 0 0; H 0 0 0.9", "ccECP-cc-pVDZ", "ccECP"),
        ("Mg", "ccECP-He-cc-pVDZ", "ccECP-He"),
        ("Ne", "BFD-VDZ", "BFD"),
        ("Li", "CRENBL", "CRENBL"),
    ],
)
def test_a_basis_brings_the_ecp_that_it_was_made_for(atom, basis, ecp):
    mol = build(atom, basis)
    assert_same(mol, gto.M(atom=atom, basis=basis, ecp=ecp, spin=None, verbose=0))
    assert "ECP" in mol.input_warnings[0]
    assert not build(atom, basis, ecp=ecp).input_warnings
    assert not build(atom, basis, ecp="none").has_ecp()


def test_the_ecp_reaches_the_result():
    system = {"atom": "Rb 0 0 0; H 0 0 2.37", "basis": "def2-SVP"}
    result = stoch.run({"system": system | {"frozen": 4}, "fci": {}})
    assert result["energy"].value == pytest.approx(-24.35356751, abs=1e-6)  # PySCF's CASCI
    assert any("28 core electrons" in warning for warning in result.warnings)
    with pytest.raises(stoch.InputError, match="outside the ECP's core"):
        stoch.run({"system": system | {"frozen": 18}, "fci": {}})


@pytest.mark.parametrize(("atom", "basis"), [("C", "gth-dzvp"), ("H", "gth-szv"), ("I", "minao")])
def test_a_valence_basis_with_no_known_ecp_is_refused(atom, basis):
    with pytest.raises(stoch.InputError, match="pseudopotential"):
        build(atom, basis)


@pytest.mark.parametrize(
    ("atom", "basis"),
    [("Cl", "cc-pV(T+d)Z"), ("O", "cc-pvdz-f12"), ("Li", "STO-2G"), ("I", "dhf-SVP")],
)
def test_the_basis_set_exchange_supplies_what_pyscf_lacks(atom, basis):
    text, _, ecp = exchange.get_basis(basis, [atom], fmt="nwchem", header=False).partition("ECP\n")
    potential = {atom: gto.basis.parse_ecp(ecp)} if ecp else {}
    twin = gto.M(atom=atom, basis=gto.basis.parse(text), ecp=potential, spin=None, verbose=0)
    assert_same(build(atom, basis), twin)


@pytest.mark.parametrize("form", ["nwchem", "gaussian94", "turbomole", "molpro", "cfour", "json"])
@pytest.mark.parametrize(("atom", "basis"), [("O 0 0 0; H 0 0 1", "6-31G*"), (HI, "def2-SVP")])
def test_a_basis_in_a_file(form, atom, basis, tmp_path):
    if (form, atom) == ("molpro", HI):
        atom = "Br 0 0 0; H 0 0 1.4"  # the Exchange's reader of that format fails on an ECP
    (tmp_path / "basis").write_text(exchange.get_basis(basis, ["H", atom.split()[0]], fmt=form))
    ecp = basis if atom == HI else None
    twin = gto.M(atom=atom, basis=basis, ecp=ecp, spin=None, verbose=0)
    assert_same(build(atom, tmp_path / "basis"), twin)


def test_a_basis_file_lies_beside_the_job_and_counts_by_its_content(tmp_path):
    (tmp_path / "job.toml").write_text('[system]\natom = "He"\nbasis = {He = "he.nw"}\n[fci]')
    identities = []
    for exponent in (0.7, 0.8):
        (tmp_path / "he.nw").write_text(f"# pasted\nHe S\n  {exponent} 1.0\n")
        energy = stoch.run(tmp_path / "job.toml")["energy"].value
        repulsion, attraction = 2 * np.sqrt(exponent / np.pi), 8 * np.sqrt(2 * exponent / np.pi)
        assert energy == pytest.approx(3 * exponent + repulsion - attraction)
        identities.append(jobs.read(tmp_path / "job.toml").identity())
    assert identities[0] != identities[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("He S\n 1.0 open('ran','w')\n", "cannot be read"),
        ("He S\n -1.0 1.0\n", "he.nw"),
        ("H S\n 1.0 1.0\n", "no functions for He"),
        ("a shopping list", "not a basis"),
    ],
)
def test_a_bad_basis_file_is_refused(text, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "he.nw").write_text(text)
    with pytest.raises(stoch.InputError, match=words):
        build("He", "he.nw")
    assert not (tmp_path / "ran").exists()
