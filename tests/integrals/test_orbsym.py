"""The two numberings of ORBSYM, on reading and on export."""

import re
from itertools import combinations, product

import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, scf, symm
from pyscf.tools import fcidump

import stoch
from stoch.integrals.files import system as files
from stoch.integrals.files.settings import Settings
from stoch.runtime.context import Context
from stoch.runtime.world import World

WATER = "O 0 0 0; H 0 0.8 0.6; H 0 -0.8 0.6"
RECTANGLE = "H 0.5 0.7 0; H -0.5 0.7 0; H 0.5 -0.7 0; H -0.5 -0.7 0"
TWISTED = "H 0.5 0.7 0.2; H -0.5 0.7 -0.2; H 0.5 -0.7 -0.2; H -0.5 -0.7 0.2"
P_SHELLS = {"H": [[0, [0.4, 1]], [1, [0.8, 1]]]}


def mean_field(atom, symmetry, basis="sto-3g", **more):
    return scf.RHF(gto.M(atom=atom, basis=basis, symmetry=symmetry, verbose=0, **more)).run()


def solve(path, **system):
    result = stoch.run({"system": {"fcidump": path, **system}, "fci": {}})
    return result["energy"].value, [text for text in result.warnings if "ORBSYM" in text]


def header(path):
    read = fcidump.read(str(path), molpro_orbsym=False, verbose=False)
    return read["ORBSYM"], read["ISYM"]


@pytest.fixture(scope="module")
def nitrogen():
    return mean_field("N 0 0 0; N 0 0 1.1", "D2h")


def written(mf, irreps, nelec, path, molpro):
    """Write the file of one orbital of each irrep; gives the lowest energy for a PySCF irrep."""
    every = mf.get_orbsym().tolist()
    ids = np.array([symm.irrep_name2id("D2h", name) for name in irreps])
    c = mf.mo_coeff[:, [every.index(irrep, 4) for irrep in ids]]
    h, g = c.T @ mf.get_hcore() @ c, ao2mo.full(mf.mol, c)
    labels = [fcidump.ORBSYM_MAP["D2h"][n] for n in ids] if molpro else ids.tolist()
    fcidump.from_integrals(str(path), h, g, len(h), nelec, -50.0, orbsym=labels)
    solver = fci.addons.fix_spin_(fci.direct_spin1_symm.FCI(), 1.0)
    return lambda irrep: solver.kernel(h, g, len(h), nelec, orbsym=ids, wfnsym=irrep)[0] - 50


PI = ("B2u", "B3u", "B2g", "B3g")


def test_pi_orbitals_in_pyscfs_numbering(nitrogen, tmp_path):
    lowest = written(nitrogen, PI, (2, 2), path := tmp_path / "FCIDUMP", molpro=False)
    ag, b1g = (pytest.approx(lowest(irrep), abs=1e-7) for irrep in (0, 1))
    assert solve(path) == solve(path, irrep=0) == (ag, [])
    assert solve(path, irrep=1, numbering="pyscf") == (b1g, [])
    energy, (warning,) = solve(path, irrep=1)
    assert energy == b1g and "system.numbering" in warning


def test_pi_orbitals_in_molpros_numbering(nitrogen, tmp_path):
    lowest = written(nitrogen, PI, (2, 2), path := tmp_path / "FCIDUMP", molpro=True)
    ag, b1g, au = (pytest.approx(lowest(irrep), abs=1e-7) for irrep in (0, 1, 4))
    assert solve(path) == solve(path, irrep=1, numbering="molpro") == (ag, [])
    assert solve(path, irrep=4, numbering="molpro") == (b1g, [])
    assert solve(path, irrep=8) == (au, [])  # which PySCF's numbering does not have
    assert solve(path, irrep=1)[1] and solve(path, irrep=4)[1]
    path.write_text(path.read_text().replace("NORB=   4", "NORB=4").replace("&END", "/"))
    energy, (warning,) = solve(path, irrep=4)
    assert energy == b1g and "Molpro's were taken" in warning


@pytest.mark.parametrize("molpro", [False, True])
@pytest.mark.parametrize("nelec", [(1, 1), (2, 1), (2, 0)])
@pytest.mark.parametrize("irreps", [("B3u", "B2g"), ("B2u", "B3u", "B3g"), ("B3u", "B1u", "B2g")])
def test_no_irrep_is_ever_misread_silently(nitrogen, irreps, nelec, molpro, tmp_path):
    """Every irrep that a determinant has, in windows with no totally symmetric orbital."""
    written(nitrogen, irreps, nelec, path := tmp_path / "FCIDUMP", molpro)
    ids = np.array([symm.irrep_name2id("D2h", name) for name in irreps])

    def read(**keys):
        found = files.read(Settings(fcidump=path, **keys), Context(World()))
        occupied = np.nonzero(found.arrays["reference"])[1]
        return np.bitwise_xor.reduce(ids[occupied]), found.warnings

    strings = (combinations(ids, count) for count in nelec)
    for irrep in {np.bitwise_xor.reduce(alpha + beta) for alpha, beta in product(*strings)}:
        label = fcidump.ORBSYM_MAP["D2h"][irrep] if molpro else int(irrep)
        assert read(irrep=label, numbering="molpro" if molpro else "pyscf") == (irrep, [])
        found, warnings = read(irrep=label)
        assert found == irrep or "system.numbering" in warnings[0]


def test_a_plain_header_is_not_taken_for_ours(nitrogen, tmp_path):
    written(nitrogen, PI, (2, 2), path := tmp_path / "FCIDUMP", molpro=False)
    plain = "&FCI NORB=4,NELEC=4,MS2=0,\nORBSYM=6,7,2,3,\nISYM=1,\n&END"
    path.write_text(re.sub(r"(?s).*&END", lambda _: plain, path.read_text()))
    found = files.read(Settings(fcidump=path, irrep=1), Context(World()))
    assert "system.numbering" in found.warnings[0]


def test_pyscfs_isym_names_nothing_if_no_determinant_has_it(nitrogen, tmp_path):
    lowest = written(nitrogen, PI, (2, 1), path := tmp_path / "FCIDUMP", molpro=False)
    assert solve(path) == (pytest.approx(lowest(6), abs=1e-7), [])


def test_a_whole_molecule_leaves_no_doubt(tmp_path):
    mf, path = mean_field(WATER, True), tmp_path / "FCIDUMP"
    b1 = pytest.approx(fci.FCI(mf).kernel(nelec=(6, 4), wfnsym="B1")[0], abs=1e-7)
    fcidump.from_scf(mf, str(path), molpro_orbsym=True)
    assert solve(path, spin=2, irrep=2) == (b1, [])
    with pytest.raises(stoch.InputError, match="not the number of an irrep"):
        solve(path, irrep=0)
    fcidump.from_scf(mf, str(path))
    assert solve(path, spin=2, irrep=2) == (b1, [])
    with pytest.raises(stoch.InputError, match='"molpro", ORBSYM disagrees'):
        solve(path, numbering="molpro")
    path.write_text(path.read_text().replace("ISYM=1", "ISYM=3"))
    energy, (warning,) = solve(path, spin=2)
    assert energy == b1 and "taken as irrep 2" in warning


@pytest.mark.parametrize("group", ["D2h", "C2v", "C2h", "D2", "Cs", "Ci", "C2", "C1"])
def test_export_has_molpros_numbers(group, tmp_path):
    mf = mean_field(TWISTED if group == "D2" else RECTANGLE, group, P_SHELLS, charge=2)
    ids = mf.get_orbsym() if group != "C1" else np.zeros(mf.mol.nao, int)
    wanted = [fcidump.ORBSYM_MAP[group][n] for n in ids]
    assert len(set(wanted)) == len(fcidump.ORBSYM_MAP[group])
    first, own, second, third = (tmp_path / name for name in ("first", "own.h5", "second", "third"))
    stoch.run({"export": {"fcidump": first, "hamiltonian": own}}, mf)
    for source, path in [({"hamiltonian": own}, second), ({"fcidump": first}, third)]:
        again = stoch.run({"system": source, "export": {"fcidump": path}})
        assert not any("ORBSYM" in text for text in again.warnings)
    assert header(first) == header(second) == header(third) == (wanted, 1)


def test_export_of_a_named_state_and_of_pyscfs_file(tmp_path):
    ours, theirs, again = (tmp_path / name for name in ("ours", "theirs", "again"))
    system = {"atom": WATER, "basis": "sto-3g", "spin": 2, "irrep": "B1"}
    stoch.run({"system": system, "export": {"fcidump": ours}})
    assert header(ours)[1] == 2
    wanted = stoch.run({"system": system, "fci": {}})["energy"].value
    assert solve(ours) == (pytest.approx(wanted, abs=1e-7), [])
    fcidump.from_scf(mean_field(WATER, True), str(theirs))
    result = stoch.run({"system": {"fcidump": theirs}, "export": {"fcidump": again}})
    assert header(again) == ([1, 1, 3, 1, 2, 1, 3], 1)
    assert "irreps of C2v" in result.warnings[-1]


def test_our_files_with_pyscfs_numbers_plus_one_are_read_by_their_own_labels(nitrogen, tmp_path):
    lowest = written(nitrogen, PI, (2, 2), path := tmp_path / "FCIDUMP", molpro=False)
    labels = "".join(f"{label + 1}," for label in header(path)[0])
    ours = f" &FCI NORB=4,NELEC=4,MS2=0,\n  ORBSYM={labels}\n  ISYM=2,\n &END"
    path.write_text(re.sub(r"(?s).*&END", ours, path.read_text()))
    assert solve(path) == (pytest.approx(lowest(1), abs=1e-7), [])
    assert solve(path, irrep=1) == (pytest.approx(lowest(0), abs=1e-7), [])
