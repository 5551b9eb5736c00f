import gzip
import re
from dataclasses import replace

import h5py
import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from pyscf import fci, gto, mcscf, scf
from pyscf.tools import fcidump as pyscf_fcidump

import stoch
from stoch.integrals.files import fcidump, tcdump
from stoch.integrals.three_body import pack
from stoch.runtime.world import World


def solve(path, **system):
    return stoch.run({"system": {"fcidump": path, **system}, "fci": {}})


@pytest.fixture(scope="module")
def water(tmp_path_factory):
    """PySCF's own file, and the energy."""
    mf = scf.RHF(gto.M(atom=twins.WATER, basis="sto-3g", symmetry=True, verbose=0)).run(
        conv_tol=1e-12
    )
    path = tmp_path_factory.mktemp("water") / "FCIDUMP"
    pyscf_fcidump.from_scf(mf, str(path), molpro_orbsym=True)
    return path.read_text(), fci.FCI(mf).kernel()[0], mf


def every_copy(text):
    head, body = text.split("&END\n")
    rows = [line.split() for line in body.splitlines()]
    copies = [
        [v, *a, *b]
        for v, i, j, k, m in rows
        if k != "0"
        for a in ((i, j), (j, i))
        for b in ((k, m), (m, k))
    ]
    return head + "&END\n" + "\n".join(" ".join(row) for row in copies + rows)


def pyscf_labels(text):
    return re.sub(
        r"(?<=ORBSYM=).*",
        lambda m: "".join(str("1423".index(c)) if c.isdigit() else c for c in m[0]),
        text,
    )


FORMS = {
    "as written": lambda text: text,
    "slash": lambda text: text.replace("&END", "/"),
    "one line, lower case, no commas": lambda text: (
        text.replace("\n", " ", 3).lower().replace(",", " ")
    ),
    "no ISYM": lambda text: text.replace("ISYM=1,", ""),
    "other keys": lambda text: text.replace(
        "ISYM=1,", "ISYM=1,UHF=.FALSE.,SYML=7*0,SYMLZ=7*0 PROPBITLEN=15, FOCK=0.5,1.0"
    ),
    "repeat count": lambda text: re.sub("ORBSYM=.*", "ORBSYM=7*1", text),
    "D exponents": lambda text: re.sub(
        r"(?m)^ *(\S+\.\S+)", lambda m: f"{float(m[1]):.15E}".replace("E", "D"), text
    ),
    "bare exponent": lambda text: text.replace("&END\n", "&END\n 0.1-100 7 0 0 0\n"),
    "windows": lambda text: (
        "\ufeff" + text.replace(" ", "\t").replace("\n", "\r\n\r\n").rstrip()
    ).encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "every copy": every_copy,
    "labels from 0": pyscf_labels,
    "real, in two columns": lambda text: re.sub(r"(?m)^ *(\S+\.\S+)", r"\1 -0.0", text),
    "real, in brackets": lambda text: re.sub(r"(?m)^ *(\S+\.\S+)", r"(\1,1e-17)", text),
    "exchange as (ij|ji)": lambda text: re.sub(r"(?m)([1-9]) +([1-9])$", r"\2 \1", text),
    "linear labels": lambda text: pyscf_labels(text).replace("ORBSYM=0", "ORBSYM=10"),
}


def saved(tmp_path, content, name="FCIDUMP"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


@pytest.mark.parametrize("form", FORMS)
def test_fcidump_as_people_have_it(water, tmp_path, form):
    result = solve(saved(tmp_path, FORMS[form](water[0])))
    assert result["energy"].value == pytest.approx(water[1], abs=1e-8)
    assert result.details["hamiltonian/hermitian"]
    assert not result.warnings


def test_wrong_labels_are_reported_and_ignored(water, tmp_path):
    result = solve(saved(tmp_path, re.sub("ORBSYM=.*", "ORBSYM=1,2,3,4,1,2,3", water[0])))
    assert result["energy"].value == pytest.approx(water[1], abs=1e-8)
    assert "ORBSYM disagrees" in result.warnings[0]


def test_orbitals_ordered_by_irrep(water, tmp_path, command):
    mf, path = water[2], tmp_path / "FCIDUMP"
    labels = np.array([1, 4, 2, 3])[mf.get_orbsym()]
    order = np.argsort(-labels, kind="stable")
    pyscf_fcidump.from_mo(
        mf.mol, str(path), np.array(mf.mo_coeff)[:, order], orbsym=labels[order].tolist()
    )
    assert solve(path)["reference_energy"].value == pytest.approx(mf.e_tot, abs=1e-8)
    assert solve(path, frozen=1)["energy"].value == pytest.approx(
        mcscf.CASCI(mf, 6, 8).kernel()[0], abs=1e-7
    )
    triplet = fci.FCI(mf).kernel(nelec=(6, 4), wfnsym="B1")[0]
    assert solve(path, spin=2, irrep=2)["energy"].value == pytest.approx(triplet, abs=1e-7)
    path.write_text(path.read_text().replace("ISYM=1", "ISYM=2").replace("MS2=0", "MS2=2"))
    assert solve(path)["energy"].value == pytest.approx(triplet, abs=1e-7)
    (tmp_path / "job.toml").write_text('system.fcidump = "FCIDUMP"\n[fci]')
    assert "Reference: doubly occupied 0 3-5, alpha 2 6" in command("run", "job.toml")[1]


FAULTS = [
    (lambda text: text[: len(text) // 2], "line .*truncated"),
    (lambda text: text.rsplit("\n", 2)[0], "line .*no constant"),
    (lambda text: gzip.compress(text.encode())[:-200], "truncated"),
    (lambda text: text.replace("&END\n", "&END\n\nnan 1 1 1 1\n"), "line 6: .*finite"),
    (lambda text: text.replace("&END\n", "&END\n0.1 1 1 8 1\n"), "line 5: .*NORB = 7"),
    (lambda text: text.replace("&END\n", "&END\n0.1 1 0 1 1\n"), "line 5: .*no kind of integral"),
    (
        lambda text: text.replace("&END\n", "&END\n0.1 1 1 1 1\n"),
        "line 6: .*differs from that on line 5",
    ),
    (lambda text: text.replace("&END\n", "&END\n(0.1, 0.0) 1 1 1 1\n"), "line 5: complex"),
    (lambda text: re.sub(r"(?m)^ *(\S+\.\S+)", r"\1 0.01", text), "complex integrals"),
    (lambda text: text.rsplit("\n", 5)[0], "no constant line.*system.constant"),
    (lambda text: text.replace("ISYM=1,", "IUHF=1,"), "unrestricted"),
    (lambda text: text.replace("ISYM=1,", "UHF=.TRUE."), "unrestricted"),
    (lambda text: text + "0.0 0 0 0 0\n" * 5, "unrestricted"),
    (lambda text: re.sub(r"NORB= *7", "NORB=1000000", text), "limits of 1 to"),
    (lambda text: text.replace("MS2=0", "MS2=1"), "MS2 = 1 is impossible"),
    (lambda text: text.replace("&END", ""), "has not ended"),
    (lambda text: "", "has not ended"),
]


@pytest.mark.parametrize(("damage", "words"), FAULTS, ids=[words for _, words in FAULTS])
def test_a_damaged_fcidump_is_refused(water, tmp_path, damage, words):
    with pytest.raises(stoch.InputError, match=words):
        solve(saved(tmp_path, damage(water[0])))


def test_the_first_index_of_a_pair_is_emptied(tmp_path):
    path = saved(
        tmp_path, "&FCI NORB=2 NELEC=2 /\n0.3 1 2 1 2\n0.1 2 1 2 1\n1.0 2 2 0 0\n0.0 0 0 0 0\n"
    )
    value = (2 - np.sqrt(4 + 4 * 0.03)) / 2
    result = solve(path)
    assert not result.details["hamiltonian/hermitian"]
    assert result["reference_weight"].value == pytest.approx(1 / (1 + (0.3 / (2 - value)) ** 2))
    with pytest.raises(stoch.InputError, match="although system.hermitian"):
        solve(path, hermitian=True)


def test_a_tcdump_line_is_minus_a_third_of_l(tmp_path):
    dump = saved(tmp_path, "&FCI NORB=3 NELEC=3 MS2=3 /\n1.0 1 1 0 0\n0.0 0 0 0 0\n")
    three = saved(tmp_path, "9.0 1 2 3 1 2 3\n0.1 3 1 2 3 1 2\n", "TCDUMP")
    assert solve(dump, tcdump=three)["energy"].value == pytest.approx(1.3, abs=1e-7)
    counted = saved(tmp_path, "\n  3\r\n" + three.read_text(), "counted")
    assert solve(dump, tcdump=counted)["energy"].value == pytest.approx(1.3, abs=1e-7)
    with pytest.raises(stoch.InputError, match="line 1: it is for 4 orbitals"):
        solve(dump, tcdump=saved(tmp_path, "4\n" + three.read_text(), "counted"))


@pytest.mark.parametrize("frozen", [0, 1])
def test_an_export_reads_back(tmp_path, frozen):
    job = {
        "system": {"atom": "B", "basis": "sto-3g", "frozen": frozen},
        "jastrow": {"preset": "sm17", "grid": 0},
    }
    direct = stoch.run(job | {"fci": {}})
    paths = {
        "fcidump": tmp_path / "FCIDUMP.gz",
        "tcdump": tmp_path / "TCDUMP",
        "hamiltonian": tmp_path / "h.h5",
    }
    exported = stoch.run(job | {"export": paths})
    assert exported["reference_energy"].value == pytest.approx(
        direct["reference_energy"].value, abs=1e-7
    )
    stoch.run(
        {
            "system": {"hamiltonian": paths["hamiltonian"]},
            "export": {"tcdump": tmp_path / "tcdump.h5"},
        }
    )
    for again in (
        solve(paths["fcidump"], tcdump=paths["tcdump"]),
        solve(paths["fcidump"], tcdump=tmp_path / "tcdump.h5"),
        stoch.run({"system": {"hamiltonian": paths["hamiltonian"]}, "fci": {}}),
    ):
        for name in ("energy", "reference_weight"):
            assert again[name].value == pytest.approx(direct[name].value, abs=2e-7)
    assert stoch.Hamiltonian.load(paths["hamiltonian"]).two_body.shape == (5 - frozen,) * 4
    with pytest.raises(stoch.InputError, match="exists"):
        stoch.run(job | {"export": paths})


def test_pyscf_reads_our_fcidump(water, tmp_path):
    stoch.run(
        {
            "system": {"atom": twins.WATER, "basis": "sto-3g"},
            "export": {"fcidump": tmp_path / "ours"},
        }
    )
    read = pyscf_fcidump.read(str(tmp_path / "ours"), molpro_orbsym=False, verbose=False)
    energy = fci.direct_spin1.kernel(
        read["H1"], read["H2"], read["NORB"], read["NELEC"], ecore=read["ECORE"]
    )[0]
    assert energy == pytest.approx(water[1], abs=1e-8)


@pytest.fixture(scope="module")
def small_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    hamiltonian = twins.random_hamiltonian([0, 1, 0], 2, 1)
    hamiltonian = replace(hamiltonian, three_body=pack(hamiltonian.three_body, World(), float))
    fcidump.write(folder / "fcidump", hamiltonian)
    tcdump.write(folder / "tcdump", hamiltonian.three_body)
    tcdump.write(folder / "tcdump.h5", hamiltonian.three_body)
    hamiltonian.save(folder / "hamiltonian")
    (folder / "xyz").write_text("2\nhydrogen\nH 0.0 0.0 0.0\nH 0.0 0.0 0.74\n")
    return folder


def test_damaged_hdf5_files_are_refused(small_files, tmp_path):
    for name, key, change, words in [
        ("tcdump.h5", "tcdump/indices", lambda x: x + 1, "entry"),
        ("tcdump.h5", "tcdump/values", lambda x: x[:-1], "nInts"),
        ("hamiltonian", "two_body", lambda x: x * np.nan, "not finite"),
        ("hamiltonian", "three_body/packed", lambda x: x[:-1], "wrong shape"),
    ]:
        path = saved(tmp_path, (small_files / name).read_bytes(), name)
        with h5py.File(path, "r+") as file:
            file[key] = change(file.pop(key)[()])
        system = (
            {name: path}
            if name == "hamiltonian"
            else {"fcidump": small_files / "fcidump", "tcdump": path}
        )
        with pytest.raises(stoch.InputError, match=words):
            twins.problem_of(system).hamiltonian  # noqa: B018


PIECES = st.sampled_from(
    [
        b"",
        b"\n",
        b"-",
        b"0",
        b"99999999999999999999",
        b"nan",
        b"1e999",
        b"*",
        b"=",
        b"/",
        b"\0",
        b"\xff\xfe",
        b" ",
    ]
)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), PIECES | st.binary(max_size=4)),
    min_size=1,
    max_size=3,
)


@pytest.mark.parametrize("name", ["fcidump", "tcdump", "xyz"])
@given(edits=EDITS)
def test_any_edit_gives_a_hamiltonian_or_a_refusal(small_files, name, edits):
    data = (small_files / name).read_bytes()
    for where, length, piece in edits:
        start = int(where**3 * len(data))
        data = data[:start] + piece + data[start + length :]
    others = {"basis": "sto-3g"} if name == "xyz" else {"fcidump": small_files / "fcidump"}
    try:
        inputs = twins.problem_of(others | {name: saved(small_files, data, "edited")})
        found = (
            inputs.summary.mol.atom_coords()
            if name == "xyz"
            else inputs.hamiltonian.two_body.values
        )
    except stoch.InputError as error:
        assert "edited" in str(error) or "system." in str(error)
    else:
        assert np.isfinite(found).all()
