"""PySCF's Molden files, rewritten as other programs write theirs."""

import re
from math import prod

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf
from pyscf.tools import molden

import stoch
from stoch.systems.readers.molden import parse_molden

HIGH = [[angular, [0.9, 0.4], [0.3, 0.7]] for angular in range(5)]
POINTS = np.random.default_rng(0).normal(size=(20, 3))
COEFFICIENT = re.compile(r"(?m)^ *(\d+) +(\S+)$")


def text_of(mol, folder, coefficients, **keys):
    molden.from_mo(mol, str(folder / "a.molden"), coefficients, **keys)
    return (folder / "a.molden").read_text()


def text_of_scf(mf, folder):
    return text_of(mf.mol, folder, mf.mo_coeff, ene=mf.mo_energy, occ=mf.mo_occ)


def solve(text, folder, **system):
    (folder / "b.molden").write_text(text)
    return stoch.run({"system": {"molden": folder / "b.molden", **system}, "fci": {}})


def with_contractions(text, factor):
    """Each contraction coefficient times factor(l, exponent)."""
    head, rest = text.split("[MO]")
    lines, angular, left = [], 0, 0
    for line in head.split("\n"):
        if left:
            exponent, weight = map(float, line.split())
            line, left = f"{exponent} {weight * factor(angular, exponent)}", left - 1
        elif shell := re.match(r" ([spdfg]) +(\d+) 1.00", line):
            angular, left = "spdfg".index(shell[1]), int(shell[2])
        lines.append(line)
    return "\n".join(lines) + "[MO]" + rest


def with_functions(text, mol, factor):
    """Each orbital coefficient times factor(the function's label)."""
    labels = [mol.ao_labels(fmt=False)[n] for n in molden.order_ao_index(mol)]
    head, rest = text.split("[MO]")
    rest = COEFFICIENT.sub(lambda m: f"{m[1]} {float(m[2]) * factor(labels[int(m[1]) - 1])}", rest)
    return head + "[MO]" + rest


def odd(n):
    return prod(range(2 * n - 1, 0, -2))


def monomial(label):
    return prod(odd(label[3].count(axis)) for axis in "xyz")


def bare(angular, exponent):
    return (2 * exponent / np.pi) ** 0.75 * (4 * exponent) ** (angular / 2)


def orca(text, mol):
    text = with_contractions(text, bare)
    return with_functions(text, mol, lambda label: -1 if label[3][-1:] in ("3", "4") else 1)


PROGRAMS = {
    "ORCA": (False, orca),
    "old Psi4": (False, lambda t, _: with_contractions(t, lambda n, a: bare(n, a) / odd(n) ** 0.5)),
    "no flags": (False, lambda t, _: t.replace("[5d7f]", "").replace("[9g]", "")),
    "Turbomole": (True, lambda t, m: with_functions(t, m, lambda f: odd(len(f[3])) ** -0.5)),
    "CFOUR": (True, lambda t, m: with_functions(t, m, lambda f: monomial(f) ** -0.5)),
    "Cartesian Psi4": (
        True,
        lambda t, m: with_functions(t, m, lambda f: (odd(len(f[3])) / monomial(f)) ** 0.5),
    ),
    "loose contractions": (
        False,
        lambda t, m: with_functions(with_contractions(t, lambda *_: 2), m, lambda _: 0.5),
    ),
}


@pytest.mark.parametrize("count", [2, None], ids=["occupied", "all"])
@pytest.mark.parametrize("program", PROGRAMS)
def test_each_programs_convention_is_found(program, count, tmp_path):
    cart, rewrite = PROGRAMS[program]
    mol = gto.M(atom="He 0 0 0; He 0.4 0.5 1", basis=HIGH, cart=cart, verbose=0)
    c = scf.hf.eig(scf.hf.get_hcore(mol), mol.intor("int1e_ovlp"))[1][:, :count]
    text = text_of(mol, tmp_path, c, occ=2.0 * (np.arange(c.shape[1]) < 2))
    read = parse_molden(rewrite(text, mol), "a")
    np.testing.assert_allclose(
        read.mol.eval_gto("GTOval", POINTS) @ read.coefficients,
        mol.eval_gto("GTOval", POINTS) @ c,
        atol=1e-7,
    )
    assert not read.warnings


@pytest.fixture(scope="module")
def lih():
    mf = scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", verbose=0)).run(conv_tol=1e-12)
    return mf, fci.FCI(mf).kernel()[0]


def as_cfour(mf, folder):
    text = text_of(mf.mol, folder, mf.mo_coeff, ene=mf.mo_energy, occ=mf.mo_occ / 2)
    return text.replace("[GTO]", "[Molden Format]\n[GTO]")


def once_for_each_spin(mf, folder):
    text = text_of(mf.mol, folder, mf.mo_coeff, ene=mf.mo_energy, occ=mf.mo_occ / 2)
    return text + text.split("[MO]\n")[1].replace("Alpha", "Beta")


def natural(mf, folder):
    molden.from_mcscf(mcscf.CASSCF(mf, 2, 2).run(), str(folder / "a.molden"), cas_natorb=True)
    return (folder / "a.molden").read_text()


LISTINGS = {
    "ORCA": lambda mf, folder: orca(text_of_scf(mf, folder), mf.mol),
    "CFOUR": as_cfour,
    "each spin": once_for_each_spin,
    "natural": natural,
    "occupied": lambda mf, at: text_of(mf.mol, at, mf.mo_coeff[:, :2], ene=[-2, -1], occ=[2, 2]),
    "PySCF's default occupations": lambda mf, folder: text_of(mf.mol, folder, mf.mo_coeff),
    "no occupations": lambda mf, folder: text_of(mf.mol, folder, mf.mo_coeff, occ=np.zeros(6)),
}


@pytest.mark.parametrize("listing", LISTINGS)
def test_any_listing_gives_the_energy_of_the_whole_basis(lih, listing, tmp_path):
    result = solve(LISTINGS[listing](lih[0], tmp_path), tmp_path)
    assert result["energy"].value == pytest.approx(lih[1], abs=1e-7)
    assert ("occupations" in listing) == any("system.charge" in w for w in result.warnings)


@pytest.mark.parametrize(
    ("atom", "charge", "spin"), [("H 0 0 0; H 0 0 1", 1, 1), ("Li", -1, 0), ("Li", 1, 2)]
)
def test_an_ion_keeps_its_charge_and_says_so(atom, charge, spin, tmp_path):
    mf = scf.RHF(gto.M(atom=atom, basis="6-31g", charge=charge, spin=spin, verbose=0)).run()
    text = text_of_scf(mf, tmp_path)
    read = parse_molden(text, "a")
    assert (read.mol.charge, read.mol.spin) == (charge, spin)
    assert f"{charge:+}" in read.warnings[0]
    assert not parse_molden(text, "a", charge).warnings
    with pytest.raises(stoch.InputError, match="system.charge = -3"):
        solve(text, tmp_path, charge=-3)


def test_occupations_of_one_spin_in_an_open_shell(tmp_path):
    mf = scf.RHF(gto.M(atom="O 0 0 0; H 0 0 1", basis="sto-3g", spin=1, verbose=0)).run()
    text = text_of(mf.mol, tmp_path, mf.mo_coeff)
    np.testing.assert_array_equal(parse_molden(text, "a").occupations, mf.mo_occ)
    assert parse_molden(text, "a", -1).mol.nelec == (5, 5)


def test_orbitals_that_no_convention_explains_are_refused(lih, tmp_path):
    mf = lih[0]
    with pytest.raises(stoch.InputError, match="not orthonormal"):
        parse_molden(text_of(mf.mol, tmp_path, 1.1 * mf.mo_coeff, occ=mf.mo_occ), "a")
    radical = gto.M(atom="Li", basis="6-31g", spin=1, verbose=0)
    molden.from_scf(scf.UHF(radical).run(conv_tol=1e-12), str(tmp_path / "u.molden"))
    with pytest.raises(stoch.InputError, match="unrestricted"):
        parse_molden((tmp_path / "u.molden").read_text(), "a")


@pytest.mark.parametrize("mark", ["core", "pseudo", "charge", "none", "coreless"])
def test_an_ecp_must_be_named_however_the_file_marks_it(mark, tmp_path):
    atom, basis, ecp = "Na 0 0 0; H 0 0 1.9", "lanl2dz", "lanl2dz"
    if mark == "coreless":
        atom, basis, ecp = "H 0 0 0; H 0 0 0.8", "ccecp-cc-pvdz", "ccecp"
    mf = scf.RHF(gto.M(atom=atom, basis=basis, ecp=ecp, verbose=0)).run(conv_tol=1e-12)
    text = text_of_scf(mf, tmp_path)
    if mark in ("pseudo", "charge", "none"):
        text = text.replace("[core]\n1 : 10", "[Pseudo]\nNa 1 1" if mark == "pseudo" else "")
    if mark in ("pseudo", "none"):
        text = text.replace("Na   1   1", "Na   1  11")
    with pytest.raises(stoch.InputError, match="made with an ECP"):
        solve(text, tmp_path)
    result = solve(text, tmp_path, ecp=ecp)
    assert result["energy"].value == pytest.approx(fci.FCI(mf).kernel()[0], abs=1e-7)
    if mark == "core":
        with pytest.raises(stoch.InputError, match="replaces 2 electrons"):
            solve(text, tmp_path, ecp={"Na": "ccecp-he"})
