import pytest

import stoch
from stoch.systems.molecules.molecule import build_molecule
from stoch.systems.molecules.settings import Settings
from stoch.systems.readers import xyz

WATER = [("O", (0.0, 0.0, 0.1)), ("H", (0.0, 0.757, 0.587)), ("H", (0.0, -0.757, 0.587))]
CELL = 'Lattice="9 0 0 0 9 0 0 0 9"'


def water(folder, comment="", row="{s} {r}", names=("O", "H", "H"), frames=1):
    rows = [
        row.format(s=name, r=" ".join(map(str, at)), z=number, n=n)
        for n, (name, number, (_, at)) in enumerate(zip(names, (8, 1, 1), WATER, strict=True), 1)
    ]
    (folder / "a.xyz").write_text("\n".join(["3", comment, *rows, ""]) * frames)
    return folder / "a.xyz"


@pytest.mark.parametrize(
    ("comment", "row"),
    [
        ("Properties=species:S:1:Z:I:1:pos:R:3", "{s} {z} {r}"),
        ('energy=-76.0 properties="forces:R:3:pos:R:3:species:S:1"', "0.1 0.2 0.3 {r} {s}"),
        ("Properties=id:I:1:Z:I:1:mass:R:1:pos:R:3", "{n} {z} 1.0 {r}"),
        (f'{CELL} Properties=species:S:1:pos:R:3 pbc="F F F"', "{s} {r}"),
        (f"{CELL} pbc=[False, False, False]", "{s} {r}"),
        ("forces follow", "{s} {r} 0.1 0.2 0.3"),
        ("atomic numbers", "{s} {z}.0 {r}"),
        ("serial numbers", "{n} {s} {r}"),
    ],
)
def test_columns_are_found(comment, row, tmp_path):
    assert xyz.read(water(tmp_path, comment, row)).atoms == WATER


@pytest.mark.parametrize(
    "names", ["OW HW1 HW2", "Ow Hw Hw", "OXT 1HB 2HB", "O_1 H_a H(2)", "O1W H1A H1'"]
)
def test_names_of_atoms_give_their_elements(names, tmp_path):
    assert xyz.read(water(tmp_path, names=names.split())).atoms == WATER


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"frames": 2}, "line 6: .*several geometries"),
        ({"frames": 3, "comment": "7"}, "line 6: .*several geometries"),
        ({"comment": CELL}, "periodic cell"),
        ({"comment": f'{CELL} pbc="T T F"'}, "periodic cell"),
        ({"comment": "Properties=species:S:1:Z:I:1:pos:R:3"}, "line 3: .*5 columns"),
        ({"comment": "Properties=species:S:1:velo:R:3"}, "must name"),
        ({"row": "{s} {n} {r}"}, "serial number"),
        ({"names": ("OW", "HG", "HW")}, "'HG' could be the element Hg"),
        ({"names": ("O", "HO", "H")}, "'HO' could be the element Ho"),
        ({"names": ("OW", "HW", "MW")}, "'MW' is not an element; write"),
    ],
)
def test_what_is_not_one_clear_molecule_is_refused(keys, words, tmp_path):
    with pytest.raises(stoch.InputError, match=words):
        xyz.read(water(tmp_path, **keys))


def test_elements_in_capitals_stay_elements(tmp_path):
    (tmp_path / "a.xyz").write_text("3\n\nNA 0 0 0\nCL 0 0 2.4\nHE 0 0 3.4\n")
    assert [label for label, _ in xyz.read(tmp_path / "a.xyz").atoms] == ["Na", "Cl", "He"]


def test_a_charge_in_the_comment_is_not_passed_over(tmp_path):
    keys = {"xyz": water(tmp_path, "charge=1 multiplicity=2"), "basis": "sto-3g"}
    (warning,) = build_molecule(Settings(**keys)).input_warnings
    assert "system.charge = 1" in warning
    assert not build_molecule(Settings(**keys, charge=1)).input_warnings


@pytest.mark.parametrize("blank", ["\t", "\x1c", "\x1f", "\xa0"])
def test_any_blank_may_come_before_the_count(blank, tmp_path):
    path = water(tmp_path)
    path.write_text(blank + path.read_text(), encoding="utf-8")
    assert xyz.read(path).atoms == WATER
