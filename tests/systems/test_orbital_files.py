import json

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import gto, scf
from pyscf.tools import molden

from stoch.runtime.errors import InputError
from stoch.systems.readers.molden import parse_molden
from stoch.systems.readers.orbital_files import read_chkfile, read_molden

HIGH = [[angular, [0.9, 0.4], [0.3, 0.7]] for angular in range(5)]
CASES = {
    "radical": {"atom": "O 0 0 0; H 0.2 0.3 0.9", "basis": "cc-pvdz", "spin": 1},
    "cation to g": {"atom": "Li 0 0 0; He 0.4 0.5 1", "basis": HIGH, "charge": 1},
    "ecp": {"atom": "Cd 0 0 0; Se 0.1 0.2 2.4", "basis": "lanl2dz", "ecp": "lanl2dz"},
}
POINTS = np.random.default_rng(0).normal(size=(20, 3))
SMALL = """[Molden Format]
[Atoms] Angs
He 1 2 0.0 0.0 0.0
[GTO]
1 0
d 1 1.00
0.8D+00 1.0
sp 1 1.00
0.5 1.0 1.0
f 1 1.00
0.7 1.0

[5D10F]
[MO]
Ene= -0.9
Spin= Alpha
Occup= 2.0
6 1.0
Ene= 0.5
Occup= 0.0
3 1.0
"""


def write(case, cart, folder):
    mol = gto.M(**CASES[case], cart=cart, verbose=0)
    energies, coefficients = scf.hf.eig(mol.intor("int1e_kin"), mol.intor("int1e_ovlp"))
    occupations = sum((np.arange(mol.nao) < count) * 1.0 for count in mol.nelec)
    scf.chkfile.dump_scf(mol, str(folder / "a.chk"), 0.0, energies, coefficients, occupations)
    molden.from_mo(mol, str(folder / "a.molden"), coefficients, ene=energies, occ=occupations)
    return mol, coefficients, energies, occupations


@pytest.mark.parametrize("cart", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_files_written_by_pyscf_give_the_same_orbitals(case, cart, tmp_path):
    mol, coefficients, energies, occupations = write(case, cart, tmp_path)
    for read in (read_chkfile(tmp_path / "a.chk"), read_molden(tmp_path / "a.molden")):
        np.testing.assert_allclose(
            read[0].eval_gto("GTOval", POINTS) @ read[1],
            mol.eval_gto("GTOval", POINTS) @ coefficients,
            atol=1e-8,
        )
        np.testing.assert_allclose(read[2:4], [energies, occupations], rtol=1e-8)
        assert (read[0].nelec, read[0].charge) == (mol.nelec, mol.charge)


def test_mixed_shells_in_any_order_land_on_the_right_functions():
    mol, coefficients, *_ = parse_molden(SMALL, "small")
    pure = gto.M(atom="He", basis={"He": [[0, [0.5, 1.0]], [2, [0.8, 1.0]]]})
    wanted = [0, pure.search_ao_label("dyz")[0]]
    np.testing.assert_allclose(
        mol.eval_gto("GTOval", POINTS) @ coefficients, pure.eval_gto("GTOval", POINTS)[:, wanted]
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_molden_as_windows_saves_it(encoding, tmp_path):
    (tmp_path / "a").write_bytes(SMALL.upper().replace("\n", " \r\n\r\n").encode(encoding))
    np.testing.assert_array_equal(read_molden(tmp_path / "a")[1], parse_molden(SMALL, "a")[1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" Angs", "", "line 2.*unit"),
        ("6 1.0", "6 nan", "line 18.*number"),
        ("6 1.0", "6 1,0", "line 18.*number"),
        ("6 1.0", "20 1.0", "line 18.*1 to 19"),
        ("Alpha", "Beta", "unrestricted"),
        ("f 1 ", "f 2 ", "line 10.*ends inside"),
        ("3 1.0\n", "", "line 19.*lacks"),
        ("[MO]", "", r"\[MO\]"),
    ],
)
def test_a_bad_molden_file_is_refused_with_its_line(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_molden(SMALL.replace(old, new), "small")


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.integers(0, len(SMALL)), st.integers(0, 12), st.text("0129.-e[]=spx \n", max_size=4))
def test_any_damage_gives_orbitals_or_a_refusal(start, length, insert):
    try:
        mol, coefficients, energies, *_ = parse_molden(
            SMALL[:start] + insert + SMALL[start + length :], "small"
        )
    except InputError as error:
        assert str(error).startswith("small")
    else:
        assert coefficients.shape == (mol.nao, len(energies))


@pytest.mark.parametrize("field", ["atom", "basis", "ecp", "_atom", "_basis", "_ecp"])
def test_text_in_a_chkfile_is_never_run(field, tmp_path):
    write("radical", False, tmp_path)
    code = f"open('{tmp_path}/ran','w')"
    with h5py.File(tmp_path / "a.chk", "r+") as file:
        record = json.loads(file["mol"][()])
        nested = {"_atom": [["O", [code, 0, 0]]], "_basis": {"O": code}, "_ecp": {"O": code}}
        record[field] = nested.get(field, code)
        del file["mol"]
        file["mol"] = json.dumps(record)
    if field in nested:
        with pytest.raises(InputError, match="not a number"):
            read_chkfile(tmp_path / "a.chk")
    else:
        assert read_chkfile(tmp_path / "a.chk")[0].natm == 2
    assert not (tmp_path / "ran").exists()


def test_bad_chkfiles_are_refused(tmp_path):
    mol, coefficients, energies, occupations = write("radical", False, tmp_path)
    path = tmp_path / "a.chk"
    for bad, message in [
        (np.stack([coefficients] * 2), "unrestricted"),
        (coefficients * 1j, "real"),
        (coefficients[1:], "do not fit"),
    ]:
        scf.chkfile.dump_scf(mol, str(path), 0.0, energies, bad, occupations)
        with pytest.raises(InputError, match=message):
            read_chkfile(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="HDF5"):
        read_chkfile(path)
    with pytest.raises(InputError, match="no such file"):
        read_chkfile(tmp_path / "absent")
