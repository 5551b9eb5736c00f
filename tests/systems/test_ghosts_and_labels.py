"""Ghost atoms, and atoms whose label gives them a basis or an ECP of their own."""

import pytest
from pyscf import fci, gto, scf

import stoch
from stoch.systems.molecules.molecule import build_molecule
from stoch.systems.molecules.settings import Settings


def built(**system):
    return build_molecule(Settings(**system))


def energy(system, **job):
    return stoch.run({"system": system, "fci": {}, **job})["energy"].value


def by_pyscf(**molecule):
    return fci.FCI(scf.RHF(gto.M(verbose=0, **molecule)).run()).kernel()[0]


@pytest.mark.parametrize(
    ("atom", "charge", "basis", "spin"),
    [
        ("O 0 0 0; ghost-O 0 0 1.21", 0, "sto-3g", 2),
        ("ghost-H 0 0 1; N 0 0 0; ghost-H 0 1 0", 0, "sto-3g", 3),
        ("ghost-O 0 0 1.21; O 0 0 0", 1, "sto-3g", 3),
        ("ghost-H 0 0 1.4; P 0 0 0", 0, "lanl2dz", 3),
        ("O 0 0 0; H 0 0 1; ghost-H 0 1 0", 0, "sto-3g", 1),
    ],
)
def test_ghosts_do_not_change_the_default_spin(atom, charge, basis, spin):
    assert built(atom=atom, charge=charge, basis=basis).spin == spin


def test_a_counterpoise_atom_with_a_frozen_core():
    system = {"atom": "O 0 0 0; ghost-O 0 0 1.21", "basis": "6-31g", "frozen": 1, "active": [6, 7]}
    assert energy(system) == pytest.approx(-74.782661, abs=1e-6)  # PySCF's CASCI of the triplet


@pytest.mark.parametrize(
    "ghost",
    ["ghost-He", "GHOST_he", "X-He", "x:He2", "@He", "Gh(He)", "He-Bq", "He:", "bqHe", "He_gh"],
)
def test_each_programs_ghost_has_functions_and_no_nucleus(ghost, tmp_path):
    lines = f"He 0 0 0\n{ghost} 0 0 1.5\n"
    (tmp_path / "a.xyz").write_text(f"2\n\n{lines}")
    for geometry in ({"atom": lines}, {"xyz": tmp_path / "a.xyz"}):
        mol = built(basis="6-31g", **geometry)
        assert (mol.nao, mol.atom_charges().tolist()) == (4, [2, 0])


@pytest.mark.parametrize(
    ("basis", "functions"),
    [
        ({"H": "sto-3g", "H1": "6-31g"}, [1, 2, 2, 1]),
        ({"default": "sto-3g", "X-H": "6-31g"}, [1, 1, 2, 2]),
        ({"1": "sto-3g", "H1": "6-31g", "ghost-H1": "6-311g", "O": "cc-pvdz"}, [1, 2, 3, 1]),
    ],
)
def test_a_ghost_has_the_basis_of_its_label(basis, functions):
    mol = built(atom="H 0 0 0; H1 0 0 1; ghost-H1 0 0 2; ghost-H 0 0 3", basis=basis)
    assert [last - first for *_, first, last in mol.aoslice_by_atom()] == functions
    assert not mol.input_warnings


def test_an_entry_for_a_label_that_no_atom_has_is_reported():
    mol = built(atom="H 0 0 0; H2 0 0 1", basis={"H": "sto-3g", "H1": "6-31g"})
    assert "'H1', but no atom has that label" in mol.input_warnings[0]


@pytest.mark.parametrize("ecp", ["def2-svp", {"I": "def2-svp"}, {"default": "def2-svp"}, None])
def test_one_ecp_key_serves_all_three_jobs_of_a_counterpoise_correction(ecp):
    for atom, charges in [
        ("H 0 0 0; I 0 0 1.6", [1, 25]),
        ("H 0 0 0; ghost-I 0 0 1.6", [1, 0]),
        ("ghost-H 0 0 0; I 0 0 1.6", [0, 25]),
    ]:
        mol = built(atom=atom, basis="def2-svp", ecp=ecp)
        assert mol.atom_charges().tolist() == charges
        assert bool(mol.has_ecp()) == (25 in charges)


@pytest.mark.parametrize("label", ["Na1", "Na@1"])
@pytest.mark.parametrize("named", [False, True])
def test_a_labelled_atom_does_not_get_its_elements_ecp(label, named):
    system = {"atom": f"Na 0 0 0; {label} 0 0 3", "basis": {"Na": "lanl2dz", label: "sto-3g"}}
    system |= {"active": [2, 2], "ecp": {"Na": "lanl2dz", label: "none"} if named else None}
    # PySCF's CASCI, with the first atom called Na2.
    assert energy(system) == pytest.approx(-160.128955, abs=1e-6)


@pytest.mark.parametrize("place", ["0 0 3", "3 0 0", "2 2 1"])
def test_symmetry_does_not_exchange_atoms_whose_ecps_differ(place):
    wanted = by_pyscf(atom=f"Li2 0 0 0; Li1 {place}", basis="sto-3g", ecp={"Li2": "crenbl"})
    system = {"atom": f"Li 0 0 0; Li1 {place}", "basis": "sto-3g"}
    system["ecp"] = {"Li": "crenbl", "Li1": "none"}
    assert energy(system) == pytest.approx(wanted, abs=1e-7)
    with pytest.raises(stoch.InputError, match="does not have D2h"):
        energy(system | {"symmetry": "D2h"})


def test_a_mean_field_whose_point_group_overlooks_an_ecp():
    molecule = {"atom": "Li2 0 0 0; Li 0 0 3", "basis": {"Li": "sto-3g", "Li2": "sto-3g"}}
    molecule["ecp"] = {"Li2": "crenbl"}
    mf = scf.RHF(gto.M(verbose=0, symmetry="D2h", **molecule)).run()
    found = stoch.run({"fci": {}}, mf)["energy"].value
    assert found == pytest.approx(by_pyscf(**molecule), abs=1e-7)


@pytest.mark.parametrize(
    ("other", "group"), [("3-21g", "C2v"), ("cc-pvdz", "C2v"), ("6-31g", "D2h")]
)
def test_symmetry_exchanges_only_equal_ghosts(other, group):
    atom = "He 0 0 0; ghost-He1 0 0 1; ghost-He2 0 0 -1"
    basis = {"He": "6-31g", "ghost-He1": other, "ghost-He2": "6-31g"}
    assert built(atom=atom, basis=basis).groupname == group
    wanted = by_pyscf(atom=atom, basis=basis)
    assert energy({"atom": atom, "basis": basis}) == pytest.approx(wanted, abs=1e-7)


def test_a_far_ghost_changes_neither_a_transcorrelated_nor_an_atomisation_energy():
    def results(atom, name, **job):
        return [
            stoch.run({"system": {"atom": atom + ghost, "basis": "6-31g"}, "fci": {}, **job})[name]
            for ghost in ("", "; ghost-H 0 0 30")
        ]

    jastrow = {"preset": "sm7", "grid": 0, "reference_basis": "cc-pvdz"}
    for alone, beside in (
        results("He 0 0 0", "limit_energy", jastrow=jastrow),
        results("H 0 0 0; H 0 0 0.74", "atomisation_energy", atomisation={}),
    ):
        assert beside.value == pytest.approx(alone.value, abs=1e-6)


def test_a_diatomic_beside_a_ghost_has_its_constants():
    def scanned(ghost):
        system = {"atom": ghost + "H 0 0 0; H 0 0 {r}", "basis": "sto-3g"}
        return stoch.run({"system": system, "fci": {}, "scan": {"r": [0.65, 0.7, 0.75, 0.8, 0.85]}})

    alone, beside = scanned(""), scanned("ghost-He 0 30 0; ")
    for name in ("bond_length", "harmonic_frequency"):
        assert beside[name].value == pytest.approx(alone[name].value, rel=1e-5)
