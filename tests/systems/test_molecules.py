import numpy as np
import pytest
import twins
from pyscf import gto
from scipy.stats import ortho_group

import stoch
from stoch.systems.molecules.geometry import parse_atoms
from stoch.systems.orbitals.molecular import canonical
from stoch.systems.readers import xyz

XYZ = "3\nwater\nO 0.0 0.0 0.1173\nH 0.0 0.7572 -0.4692\nH 0.0 -0.7572 -0.4692\n"


@pytest.mark.parametrize(
    "saved",
    [
        XYZ.encode("utf-8-sig"),
        XYZ.encode("utf-16"),
        XYZ.lower().encode(),
        XYZ.replace("\n", "\r\n\r\n").encode(),
        XYZ.replace("O ", "8\t").replace("water", "").encode(),
    ],
    ids=range(5),
)
def test_xyz_as_people_save_it(tmp_path, saved):
    (tmp_path / "a.xyz").write_bytes(saved)
    assert xyz.read(tmp_path / "a.xyz").atoms == parse_atoms(twins.WATER)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (XYZ[:-22], "line 1: it announces 3"),
        (XYZ * 2, "line 6: .*several geometries"),
        (XYZ.replace("0.1173", "nan"), "line 3"),
        (XYZ.replace("-0.7572", "0.7572"), "same position"),
        ("999999999\n", "count must be"),
    ],
)
def test_a_bad_xyz_is_refused(tmp_path, text, words):
    (tmp_path / "a.xyz").write_text(text)
    with pytest.raises(stoch.InputError, match=words):
        xyz.read(tmp_path / "a.xyz")


def test_a_z_matrix_is_read_as_pyscf_reads_it():
    text = "O; H 1 0.96; H 1 0.96 2 104.5"
    assert gto.M(atom=parse_atoms(text)).energy_nuc() == pytest.approx(
        gto.M(atom=text).energy_nuc()
    )


def test_signs_and_rotations_of_degenerate_orbitals_are_fixed():
    orbitals = twins.molecule_of({"atom": "Ne", "basis": "cc-pVDZ", "symmetry": False}).orbitals
    turned = -orbitals.coefficients
    turned[:, 2:5] = turned[:, 2:5] @ ortho_group.rvs(3, random_state=0)
    turned[:, 9:] = turned[:, 9:] @ ortho_group.rvs(5, random_state=1)
    again, _ = canonical(turned, orbitals.energies, orbitals.occupations, orbitals.irreps)
    np.testing.assert_allclose(again, orbitals.coefficients, atol=1e-8)
