"""A job that names a term of a linear molecule or an atom gets that term."""

from functools import cache

import numpy as np
import pytest
import scipy.linalg
from pyscf import fci, gto, mcscf, scf
from term_oracle import Terms

import stoch

NH = {"atom": "N 0 0 0; H 0.3 0 1", "basis": "sto-3g"}
BORON = {"atom": "B 0 0 0", "basis": "sto-3g"}
JASTROW = {"terms": [[0, 0, 1, 0.5]], "grid": 1}


@cache
def mean_field(atom, basis, spin):
    return scf.RHF(gto.M(atom=atom, basis=basis, spin=spin, symmetry=True, verbose=0)).run()


@cache
def imidogen():
    """Its Delta is the lowest singlet, and Sigma+ is next."""
    return Terms(mean_field(*NH.values(), 2), 6, (4, 4))


def solve(system, mf=None, **tables):
    return stoch.run({"system": system, **(tables or {"fci": {}})}, mf)


def said(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("name", "usual", "irrep", "value"), [("Σ+", "Sigma+", 0, 0), ("E2y", "Delta", 1, 4)]
)
def test_exact_states_and_their_density_matrices(name, usual, irrep, value):
    mf = mean_field(*NH.values(), 2)
    cas = mcscf.CASCI(mf, 6, (4, 4)).run(fcisolver=fci.direct_spin0.FCI())
    result = solve({"irrep": name}, cas, fci={"states": 2, "density_matrices": 2})
    assert result["energies"].value == pytest.approx(
        imidogen().energies(irrep, value)[:2], abs=1e-7
    )
    assert result["density_energy"].value == pytest.approx(result["energy"].value, abs=1e-7)
    assert result["lz_squared"].value == pytest.approx([value] * 2, abs=1e-4)
    assert result.details["state/name"] == f"singlet {usual}"
    assert said(result, 'system.irrep = "Delta" selects') == (value == 0)
    components = [imidogen().states(own, value)[1][0] for own in ((0, 1) if value else (0,))]
    exact = np.mean([fci.direct_spin1.make_rdm12(c, 6, (4, 4))[1] for c in components], axis=0)
    assert result.details["density/two_body"][0] == pytest.approx(exact, abs=1e-4)


def test_an_abelian_name_gives_its_lowest_state_and_says_which(capsys):
    result = stoch.run({"system": NH | {"irrep": "A1"}, "fci": {}}, progress=True)
    assert result["energy"].value == pytest.approx(imidogen().energies(0, 4)[0], abs=1e-7)
    assert "State: singlet A1 (Delta)" in capsys.readouterr().out
    assert "lz_squared" not in result.results


@pytest.mark.parametrize(("name", "value"), [("Sigma+", 0), ("Delta", 4)])
def test_walkers_keep_to_the_term(name, value):
    result = solve(NH | {"irrep": name}, fciqmc={"walkers": 300, "iterations": 8000})
    exact, energy = imidogen().energies(0, value)[0], result["energy"]
    assert abs(energy.value - exact) < 4 * energy.error < 1e-3
    assert result["lz_squared"].value == pytest.approx(value, abs=0.02)
    mf, occupied = mean_field(*NH.values(), 0), result.details["hamiltonian/reference"]
    if not value:  # the penalty is no part of the reference's energy
        c = result.details["orbitals/coefficients"] @ result.details["rotation/matrix"]
        densities = np.array([c[:, own] @ c[:, own].T for own in occupied])
        determinant = scf.uhf.UHF(mf.mol).energy_tot(densities)
        assert result["reference_energy"].value == pytest.approx(determinant, abs=1e-8)


def test_a_delta_above_a_sigma_resumes_on_other_ranks_with_the_same_bits(shell):
    text = """[system]
atom = "B 0 0 0; H 0 0 1.23"
basis = "6-31g"
frozen = 1
irrep = "Delta"
orbitals = "natural"
[fciqmc]
accuracy = 1e-5
"""
    job = shell.folder / "job.toml"
    job.write_text(text)
    whole = stoch.run(job)
    exact = Terms(mean_field("B 0 0 0; H 0 0 1.23", "6-31g", 0), 10, (2, 2)).energies(0, 4)[0]
    assert whole["energy"].value == pytest.approx(exact, abs=2e-5)
    job.write_text(text + "iterations = 1")
    stoch.run(job, output=shell.folder / "job.h5")
    job.write_text(text)
    shell.stoch("run", "job.toml", "--resume", ranks=2)
    resumed = stoch.load(shell.folder / "job.h5")
    assert resumed["energy"].value == whole["energy"].value
    assert resumed["lz_squared"].value == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "usual", "irrep", "value"),
    [("S", "S_g", 0, 0), ("2D", "D_g", 0, 6), ("Pe", "P_g", 2, 2), ("P", "P_u", 7, 2)],
)
def test_the_terms_of_an_atom(name, usual, irrep, value):
    exact = Terms(mean_field(*BORON.values(), 1), 5, (3, 2), total=True).energies(irrep, value)
    result = solve(BORON | {"irrep": name})
    assert result["energy"].value == pytest.approx(exact[0], abs=1e-7)
    assert result["l_squared"].value == pytest.approx(value, abs=1e-4)
    assert result.details["state/term"] == usual


def test_a_degenerate_state_counts_once():
    mf = mean_field("H", "cc-pvqz", 1)
    levels = scipy.linalg.eigvalsh(mf.get_hcore(), mf.get_ovlp())
    values, counts = np.unique(levels.round(7), return_counts=True)
    result = solve({"atom": "H 0 0 0", "basis": "cc-pvqz", "irrep": "D_g"}, fci={"states": 2})
    assert result["energies"].value == pytest.approx(values[counts == 5], abs=1e-6)


def test_a_cas_object_names_its_term_and_casscf_orbitals_are_that_terms():
    cas = mcscf.CASSCF(mean_field(NH["atom"], "6-31g", 2), 2, (1, 1))
    cas.fcisolver = fci.direct_spin0_symm.FCI(cas.mol).set(wfnsym="A1")
    cas.kernel()
    exact = Terms(cas._scf, 2, (1, 1), coefficients=cas.mo_coeff).energies(0, 0)[0]
    assert solve({"active": [2, 2]}, cas)["energy"].value == pytest.approx(exact, abs=1e-7)
    keys = {"basis": "6-31g", "irrep": "Sigma+", "orbitals": "casscf"}
    own = solve(NH | keys | {"cas": [2, 2], "active": [2, 2]})
    assert own["casscf_energy"].value == pytest.approx(exact, abs=2e-6)
    assert own["energy"].value == pytest.approx(exact, abs=2e-6)


def test_with_a_jastrow_factor():
    both = solve(NH | {"irrep": "A1"}, jastrow=JASTROW, fci={"states": 2})["energies"].value
    for name, energy in zip(("Delta", "Sigma+"), both, strict=True):
        result = solve(NH | {"irrep": name}, jastrow=JASTROW, fci={})
        assert result["energy"].value == pytest.approx(energy, abs=1e-6)


def test_a_scan_keeps_its_term_through_a_crossing():
    system = {"atom": "C 0 0 0; C 0 0 {r}", "basis": "sto-3g", "frozen": 2}
    curve = solve(system, fci={}, scan={"r": [1.3, 2.0]})
    core = curve.details["points/1/orbitals/coefficients"]
    exact = Terms(mean_field("C 0 0 0; C 0 0 2", "sto-3g", 0), 8, (4, 4), coefficients=core)
    sigma, delta = (exact.energies(0, value)[0] for value in (0, 4))
    assert delta < sigma - 1e-3
    assert curve["energy"].value[1] == pytest.approx(sigma, abs=1e-6)
    assert said(curve, "at r = 2.0: a lower state was seen, of another symmetry")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"irrep": "Gamma"}, "cannot hold a state of singlet Gamma"),
        ({"irrep": "Sigma+", "orbitals": "localised"}, "localised orbitals have no symmetry"),
        ({"irrep": "Sigma+", "occupations": [2, 2, 2, 2]}, "one or the other"),
        ({"irrep": "Delta", "active": [4, 2]}, "cuts one"),
    ],
)
def test_what_cannot_be_held_is_refused(keys, words):
    with pytest.raises(stoch.InputError, match=words):
        solve(NH | keys)


def test_a_scan_may_leave_the_axis():
    system = {
        "atom": "H {x} 0 {z}; H -{x} 0 0; He 0 0 2",
        "basis": {"H": "cc-pvdz", "He": "sto-3g"},
    }
    curve = solve(system, fci={}, scan={"x": [0, 0.4], "z": [0.8, 0]})
    alone = solve(system | {"atom": "H .4 0 0; H -.4 0 0; He 0 0 2"})
    assert curve.details["points/0/state/term"] == "Sigma+"
    assert curve["energy"].value[1] == pytest.approx(alone["energy"].value, abs=1e-8)


@pytest.mark.parametrize("tables", [{"fci": {}}, {"fciqmc": {"accuracy": 1e-3}}])
def test_a_term_that_slips_away_is_reported(monkeypatch, tables):
    monkeypatch.setattr("stoch.states.terms.selection._stands", lambda *_: True)
    result = solve(NH | {"irrep": "Sigma+"}, **tables)
    assert said(result, "lz_squared is 4.00, where Sigma+ has 0")
