import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf
from scipy.linalg import block_diag
from scipy.stats import ortho_group

import stoch
from stoch.methods.canonical.basis import Basis
from stoch.methods.canonical.commutators import Algebra
from stoch.methods.canonical.excitations import Plain
from stoch.methods.canonical.reference import prepared
from stoch.methods.canonical.settings import Settings
from stoch.methods.canonical.solver import solve
from stoch.methods.canonical.truncation import orthonormal
from stoch.methods.canonical.vacuum import Operator

VARIANTS = ["lctsd", "l3ctsd", "qctsd", "q3ctsd", "sc-ctsd"]
LITHIUM_HYDRIDE = "Li 0 0 0; H 0 0 2"


def mean_field(atom, basis="6-31g"):
    return scf.RHF(gto.M(atom=atom, basis=basis, verbose=0)).run(conv_tol=1e-12)


def energy(mf, frozen=0, **ct):
    return stoch.run({"system": {"frozen": frozen}, "ct": ct}, mf=mf)["energy"].value


def test_boron_hydride_on_hartree_fock_as_in_the_thesis():
    basis = {"B": [*gto.load("dz", "B"), [2, [0.5, 1]]], "H": [*gto.load("dz", "H"), [1, [1.0, 1]]]}
    mol = gto.M(atom="B 0 0 0; H 0 0 2.329", unit="bohr", basis=basis, cart=True, verbose=0)
    assert energy(scf.RHF(mol).run()) == pytest.approx(-25.227627 - 5.225e-3, abs=2e-5)


def test_the_quadratic_variant_for_hydrogen_fluoride_as_in_the_thesis():
    basis = {
        "F": [*gto.load("dz", "F"), [2, [1.6, 1]]],
        "H": [*gto.load("dz", "H"), [1, [0.75, 1]]],
    }
    mf = scf.RHF(gto.M(atom="F 0 0 0; H 0 0 1.733", unit="bohr", basis=basis, verbose=0)).run()
    assert energy(mf, variant="qctsd") == pytest.approx(-100.264981 + 2.951e-3, abs=1e-5)


def test_the_linear_variant_is_exact_to_third_order(monkeypatch):
    monkeypatch.setattr("stoch.methods.canonical.solver._TOLERANCE", 1e-8)
    settings = Settings()
    vacuum, h = prepared(mean_field("H 0 0 0; H 0 0 1.1"), 0, settings)

    def miss(strength):
        weaker = Operator(0.0, h.one, strength * h.two)
        bare = h.one - vacuum.mean_field(weaker.two)
        exact = fci.direct_spin1.kernel(bare, weaker.two, 4, 2)[0]
        exact -= vacuum.ordered(0, bare, weaker.two).zero
        basis = Basis(Plain(vacuum), orthonormal(weaker, vacuum, settings), -np.inf)
        return solve(weaker, Algebra(vacuum, 2), basis, settings, print) - exact

    assert np.log2(miss(0.2) / miss(0.1)) == pytest.approx(4, abs=0.5)


def test_an_intruder_that_dyalls_hamiltonian_hides_is_dropped():
    system = {"atom": "N 0 0 0; N 0 0 1.27", "basis": "cc-pVDZ", "frozen": 2}
    result = stoch.run({"system": system, "ct": {"active": [6, 6], "variant": "sc-ctsd"}})
    assert result["energy"].value == pytest.approx(-109.238397 + 5.497e-3, abs=5e-4)
    assert "below ct.intruder" in result.warnings[0]


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_variant_recovers_what_casscf_misses(variant):
    mf = mean_field("H 0 0 0; H 0 0 1.1")
    result = stoch.run({"ct": {"active": [2, 2], "variant": variant, "tau1": 0.01}}, mf=mf)
    exact = fci.FCI(mf).kernel()[0]
    reference = mcscf.CASSCF(mf, 2, 2).kernel()[0]
    assert result["reference_energy"].value == pytest.approx(reference, abs=1e-7)
    assert result["correlation_energy"].value == pytest.approx(exact - reference, rel=0.2)


@pytest.mark.parametrize("variant", ["lctsd", "l3ctsd", "sc-ctsd"])
def test_distant_fragments_add(variant):
    options = {"variant": variant, "tau1": 0.01}
    parts = energy(mean_field("H 0 0 0; H 0 0 1.1"), active=[2, 2], **options) + energy(
        mean_field("He"), **options
    )
    mf = mean_field("H 0 0 0; H 0 0 1.1; He 0 0 60")
    assert energy(mf, active=[2, 2], **options) == pytest.approx(parts, abs=5e-7)


@pytest.mark.parametrize("variant", ["lctsd", "sc-ctsd"])
def test_a_users_cas_gives_one_energy_under_rotations_within_each_space(variant):
    mf = mean_field("Be 0 0 0; H 0 0.2 1.5; H 0.1 0 -1.4", "sto-3g")
    cas = mcscf.CASSCF(mf, 2, 2).run(conv_tol=1e-11)
    turned = mcscf.CASCI(mf, 2, 2)
    turned.canonicalization = False
    turned.kernel(
        cas.mo_coeff @ block_diag(*(ortho_group.rvs(n, random_state=n) for n in (2, 2, 3)))
    )
    assert energy(turned, 1, variant=variant) == pytest.approx(
        energy(cas, 1, variant=variant), abs=2e-7
    )
    assert energy(turned, variant=variant) == pytest.approx(energy(cas, variant=variant), abs=2e-7)


def test_strong_contraction_needs_no_three_body_density():
    cas = mcscf.CASSCF(mean_field(LITHIUM_HYDRIDE), 2, 2).run()
    usual = energy(cas, variant="sc-ctsd")
    densities = cas.fcisolver.make_rdm12(cas.ci, 2, 2)
    cas.fcisolver = type("Solver", (), {"make_rdm12": lambda *_: densities})()
    assert energy(cas, variant="sc-ctsd") == pytest.approx(usual, abs=1e-9)
    assert energy(cas, overlap="cumulant", tau1=0.2) < cas.e_tot
    with pytest.raises(stoch.InputError, match="no make_rdm123"):
        energy(cas)


def test_intruders_that_the_overlap_thresholds_let_through_stop_the_run():
    """With them the equations converge, but to an energy far below the exact one."""
    mf = mean_field("O 0 0 0; H 0 1.46 1.03; H 0 -1.46 1.03")
    cas = mcscf.CASSCF(mf, 5, 6).fix_spin_(ss=0).run()
    loose = {"overlap": "cumulant", "norm": "spin-free", "tau1": 0.1, "tau2": 0.05}
    with pytest.raises(stoch.MethodError, match="negative Jacobian eigenvalue; raise ct.tau1"):
        energy(cas, 1, **loose)
    assert energy(cas, 1) < cas.e_tot


def test_an_intruder_never_comes_back_as_an_energy(command, tmp_path):
    (tmp_path / "job.toml").write_text(
        'system = {atom = "N 0 0 0; N 0 0 1.1", basis = "6-31g", frozen = 2}\nct = {active = [6, '
        "6], tau1 = 1e-8, tau2 = 1e-8, intruder = 0, iterations = 6}"
    )
    status, _, err = command("run", "job.toml")
    assert (status, err.count("\n")) == (1, 1)
    assert "raise ct.tau1" in err
    assert not (tmp_path / "job.h5").exists()


@pytest.mark.parametrize(
    ("system", "ct", "words"),
    [
        ({}, {"active": [3, 2]}, "does not fit"),
        ({}, {"active": [2, 40]}, "does not fit"),
        ({"frozen": 1}, {"active": [4, 4]}, "below ct.active"),
        ({}, {"active": [2, 2], "irreps": {"Ag": 2}}, "ct.irreps: C2v has"),
        ({}, {"active": [2, 2], "irreps": {"A2": 2}}, "lack"),
        ({"spin": 2}, {}, "open shell"),
    ],
)
def test_refusals(system, ct, words):
    with pytest.raises(stoch.InputError, match=words):
        stoch.run({"system": {"atom": LITHIUM_HYDRIDE, "basis": "sto-3g", **system}, "ct": ct})


def test_nothing_to_correlate():
    mf = mean_field("H 0 0 0; H 0 0 1", "sto-3g")
    assert energy(mf, active=[2, 2]) == pytest.approx(fci.FCI(mf).kernel()[0], abs=1e-8)
    assert np.isclose(energy(mean_field("He", "sto-3g")), -2.807784)
