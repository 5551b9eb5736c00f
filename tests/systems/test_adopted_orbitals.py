"""Orbitals from a mean field, a chkfile or a Molden file: natural, out of order, or too few."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import dft, fci, gto, lo, mcscf, qmmm, scf
from pyscf.tools import molden

import stoch
from stoch.systems.orbitals import occupations, span

SOURCES = ("mf", "chkfile", "molden")
LITHIUM_HYDRIDE = "Li 0 0 0; H 0 0 1.6"
WATER = "O 0 0 0.12; H 0 0.76 -0.47; H 0.1 -0.7 -0.5"


def start(atom=LITHIUM_HYDRIDE, basis="sto-3g", **options):
    mf = scf.RHF(gto.M(atom=atom, basis=basis, verbose=0, **options))
    mf.conv_tol, mf.chkfile = 1e-12, None
    return mf


def with_orbitals(mf, coefficients, energies, filling):
    other = mf.copy()
    other.mo_coeff, other.mo_energy, other.mo_occ = np.array(coefficients), energies, filling
    return other


def run(source, mf, folder, job=None, **system):
    """The job, with the mean field handed over in one of the three ways."""
    job, path = job or {"fci": {}}, str(folder / "orbitals")
    if source == "mf":
        return stoch.run({"system": system, **job} if system else job, mf=mf)
    if source == "chkfile":
        (folder / "orbitals").unlink(missing_ok=True)
        mf.dump_chk(path)
    else:
        molden.from_mo(mf.mol, path, mf.mo_coeff, ene=mf.mo_energy, occ=mf.mo_occ)
    return stoch.run({"system": {source: path, **system}, **job})


def exact(mf, frozen=0):
    size, (alpha, beta) = mf.mo_coeff.shape[1], mf.mol.nelec
    return mcscf.CASCI(mf, size - frozen, (alpha - frozen, beta - frozen)).kernel()[0]


def natural(mf, size, electrons):
    cas = mcscf.CASSCF(mf, size, electrons).run(natorb=True)
    return with_orbitals(mf, cas.mo_coeff, np.zeros(len(cas.mo_occ)), cas.mo_occ)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("spin", [0, 1])
def test_natural_orbitals_in_any_order(source, spin, tmp_path):
    mf = start(WATER, spin=spin, charge=spin).run()
    orbitals = natural(mf, 4, 4 - spin)
    order = np.random.default_rng(0).permutation(mf.mol.nao)
    shuffled = with_orbitals(
        mf, orbitals.mo_coeff[:, order], orbitals.mo_energy, orbitals.mo_occ[order]
    )
    result = run(source, shuffled, tmp_path, frozen=1)
    assert result["energy"].value == pytest.approx(exact(orbitals, 1), abs=1e-7)
    assert not result.details["orbitals/names_state"]
    with pytest.raises(stoch.InputError, match="no energies"):
        run(source, natural(start().run(), 2, 2), tmp_path, {"gsik": {}})


def test_the_spin_of_natural_orbitals_is_guessed_aloud_or_given(tmp_path):
    mf = start("N 0 0 0; H 0 0 1.04", spin=2).run()
    orbitals = natural(mf, 5, 6)
    guessed = run("molden", orbitals, tmp_path)
    assert guessed["energy"].value == pytest.approx(exact(mf), abs=1e-7)
    assert "system.spin" in guessed.warnings[0]
    assert not run("molden", orbitals, tmp_path, spin=2).warnings

    apart = start("H 0 0 0; H 0 0 3.5").run()
    singlet = run("molden", natural(apart, 2, 2), tmp_path)
    assert singlet["energy"].value == pytest.approx(exact(apart), abs=1e-7)


@settings(max_examples=20)
@given(st.integers(1, 3), st.integers(0, 3), st.integers(0, 1000))
def test_a_spin_is_certain_only_if_it_is_right(beta, unpaired, seed):
    electrons = (beta + unpaired, beta)
    noise = np.random.default_rng(seed).normal(size=(7, 7))
    core = np.diag(np.arange(7.0)) + 0.2 * (noise + noise.T)
    eri = 0.3 * np.multiply.outer(noise + noise.T, noise + noise.T)
    solver = fci.direct_spin1.FCI()
    vector = solver.kernel(core, eri, 7, electrons, max_cycle=3)[1]
    stated = np.linalg.eigvalsh(solver.make_rdm1(vector, 7, electrons))
    spin, doubtful = occupations.likely_spin(stated, sum(electrons))
    assert doubtful or spin == unpaired


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("energies", ["true", "zero", "stale"])
def test_frozen_takes_the_lowest_of_orbitals_listed_by_irrep(source, energies, tmp_path):
    mf = start("N 0 0 0; N 0 0 1.1", symmetry="D2h").run()
    order = np.argsort(mf.get_orbsym(), kind="stable")
    stated = {"true": mf.mo_energy[order], "zero": 0 * mf.mo_energy, "stale": mf.mo_energy}
    listed = with_orbitals(mf, mf.mo_coeff[:, order], stated[energies], mf.mo_occ[order])
    result = run(source, listed, tmp_path, frozen=4)
    assert result["energy"].value == pytest.approx(exact(mf, 4), abs=1e-7)
    assert result.details["orbitals/names_state"]
    assert bool(result.warnings) == (energies == "stale")


def test_localised_orbitals_lose_the_point_group_and_nothing_else(tmp_path):
    mf = start("O 0 0 0.12; H 0 0.76 -0.47; H 0 -0.76 -0.47", symmetry=True).run()
    local = np.hstack([lo.Boys(mf.mol, mf.mo_coeff[:, :5]).kernel(), mf.mo_coeff[:, 5:]])
    result = run("mf", with_orbitals(mf, local, mf.mo_energy, mf.mo_occ), tmp_path)
    assert result["energy"].value == pytest.approx(exact(mf), abs=1e-7)
    assert mf.mol.groupname == "C2v"


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("kept", [2, 4])
def test_too_few_orbitals_are_completed_or_warned_of(source, kept, tmp_path):
    mf = start().run()
    cut = with_orbitals(mf, mf.mo_coeff[:, :kept], mf.mo_energy[:kept], mf.mo_occ[:kept])
    result = run(source, cut, tmp_path)
    assert f"{6 - kept} of 6" in result.warnings[0]
    completed = kept == 2 and source != "mf"
    assert result["energy"].value == pytest.approx(exact(mf if completed else cut), abs=1e-7)
    if completed:
        np.testing.assert_allclose(result.details["orbitals/energies"], mf.mo_energy, atol=1e-6)


def test_spherical_orbitals_over_cartesian_shells_lack_nothing():
    mf = start(WATER, "cc-pvdz").run()
    cartesian = start(WATER, "cc-pvdz", cart=True).run()
    written = mf.mol.cart2sph_coeff() @ mf.mo_coeff
    assert span.missing_orbitals(cartesian.mol, written).shape[1] == 0
    assert span.missing_orbitals(cartesian.mol, written[:, :5]).shape[1] == 19
    assert span.missing_orbitals(cartesian.mol, cartesian.mo_coeff[:, :5]).shape[1] == 20


@pytest.mark.parametrize("spin", [0, 1])
@pytest.mark.parametrize(
    ("source", "term"),
    [
        ("chkfile", "x2c"),
        ("molden", "x2c"),
        ("chkfile", "fitted x2c"),
        ("chkfile", "finite nuclei"),
        ("chkfile", "x2c and finite nuclei"),
        ("chkfile", "range separation"),
    ],
)
def test_a_file_keeps_the_hamiltonian_that_it_was_made_with(source, term, spin, tmp_path):
    nuclei = {"nucmod": {"Cl": "G"}} if "finite" in term else {}
    mf = start("Cl 0 0 0; H 0 0 1.27", spin=spin, charge=spin, **nuclei)
    if term == "range separation":
        mf.mol.omega = 2.0
    if "x2c" in term:
        mf = mf.x2c()
    made = (mf.density_fit() if "fitted" in term else mf).run()
    result = run(source, made, tmp_path, frozen=5)
    wanted = exact(with_orbitals(mf, made.mo_coeff, made.mo_energy, made.mo_occ), 5)
    assert result["energy"].value == pytest.approx(wanted, abs=1e-7)
    assert any("made with spin-free X2C" in text for text in result.warnings) == ("x2c" in term)
    assert any("states an energy" in text for text in result.warnings) == ("fitted" in term)


@pytest.mark.parametrize("source", ["chkfile", "molden"])
def test_a_file_with_terms_that_it_cannot_hold_is_warned_of(source, tmp_path):
    charged = qmmm.mm_charge(start(), [[1.5, 0, -1.0]], [0.8])
    for mf in (charged, start().ddCOSMO(), dft.RKS(start().mol, "pbe")):
        result = run(source, mf.run(), tmp_path)
        assert "was left out" in result.warnings[0]
        assert result["energy"].value == pytest.approx(exact(start().run()), abs=1e-7)
    assert (
        "unconverged"
        in run(source, start().run(max_cycle=1, init_guess="1e"), tmp_path).warnings[0]
    )
