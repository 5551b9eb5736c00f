"""The check of a factor that was not fitted to the system that it is used for."""

import numpy as np
import pytest
import twins

import stoch
from stoch.integrals.quadrature.transcorrelate import reference_shift
from stoch.jastrow import suitability
from stoch.jastrow.determinant import Determinant
from stoch.jastrow.factor import from_settings
from stoch.jastrow.optimisation import Chains
from stoch.jastrow.settings import Settings
from stoch.runtime.context import Context
from stoch.runtime.errors import MethodError
from stoch.runtime.notes import Noted
from stoch.runtime.world import World

GLANCE = {"vmc": {"samples": 128, "chains": 128}}
CUSP = [[0, 0, 1, 0.5]]
TOO_STRONG = {"system": {"atom": "He", "basis": "6-31g"}, "jastrow": {"terms": [[0, 0, 1, 2.0]]}}
N2, LIH = "N 0 0 0; N 0 0 1.0977", "Li 0 0 0; H 0 0 1.6"


def refused(result):
    return [text for text in result.warnings if "does not suit" in text]


def used(jastrow, atom, basis="cc-pVDZ", output=None, **system):
    job = {"system": {"atom": atom, "basis": basis, **system}, "jastrow": jastrow}
    return stoch.run(job | GLANCE, output=output)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("factors")

    def factor_of(atom):
        if not (path := folder / f"{atom}.h5").exists():
            used({"optimise": True, "samples": 1, "reference": "determinant"}, atom, output=path)
        return {"file": path}

    return factor_of


def test_the_sampled_strength_is_the_quadratures_fall_in_the_reference_energy():
    """Against no factor, the two parts of the excess add up to the whole strength."""
    orbitals = twins.molecule_of({"atom": LIH, "basis": "6-31g"}).orbitals
    both = [from_settings(Settings(terms=[[0, 0, 1, c]]), orbitals.mol) for c in (0.5, 0.0)]
    chains = Chains(Determinant(orbitals), 16, 0, World())
    found = suitability._excess(chains.each(lambda g: suitability._products(both, 8, g)), 0.0)
    exact = -reference_shift(orbitals, both[0], 0, Context(World())).sum()
    assert found.pairs + found.density == pytest.approx(exact, rel=0.03)
    assert min(found.pairs, found.density) > 0.2 * exact


def test_a_function_of_one_electron_counts_as_density_alone():
    def u(r1, r2, _):
        return 0.5 * sum(np.exp(-1.2 * np.linalg.norm(r, axis=1)) for r in (r1, r2))

    one, none = (used(form, "He").details for form in ({"function": u}, {"terms": [[0, 0, 1, 0]]}))
    assert one["jastrow_check/pairs"] == pytest.approx(none["jastrow_check/pairs"], abs=1e-6)
    assert one["jastrow_check/density"] > 0.03


@pytest.mark.parametrize(
    "source, atom",
    [
        (N2, "N"),
        ("N", N2),
        ("Be", "Be 0 0 0; Be 0 0 2.45"),
        (LIH, "Li"),
        ("He", "He 0 0 0; He 0 0 1.5"),
    ],
)
def test_another_systems_factor_is_caught(fitted, source, atom):
    (warning,) = refused(used(fitted(source), atom))
    assert "jastrow.file" in warning and "jastrow.optimise" in warning


def test_the_misfit_is_about_the_error_that_it_causes(fitted):
    """The exact energy of Li is -7.47806 Eh."""
    job = {"system": {"atom": "Li", "basis": "cc-pVTZ"}, "jastrow": fitted(LIH) | {"grid": 0}}
    result = stoch.run(job | {"fci": {}})
    error = -7.47806 - result["energy"].value
    assert error > 0.02 and 0.4 < result.details["jastrow_check/misfit"] / error < 1.5


def test_an_excess_in_the_core_is_not_excused_by_a_lack_outside():
    """The bare cusp puts B 21 mEh too low in cc-pVTZ, though its pairs have the right strength."""
    result = used({"terms": CUSP}, "B", "cc-pVTZ")
    assert refused(result) and result.details["jastrow_check/misfit"] > 0.015
    assert (
        result.details["jastrow_check/pairs"] < 0.005 < result.details["jastrow_check/core_pairs"]
    )


def test_a_factor_that_still_suits_passes(fitted):
    for source, atom, basis in (
        (LIH, "Li 0 0 0; H 0 0 1.7", "cc-pVDZ"),
        (LIH, LIH, "cc-pVTZ"),
        (N2, "N 0 0 0; N 0 0 1.13", "cc-pVDZ"),
        ("He", "He 0 0 0; He 0 0 50; He 0 50 0", "cc-pVDZ"),
    ):
        result = used(fitted(source), atom, basis)
        assert result.details["jastrow_check/misfit"] < 0.008 and not result.warnings


@pytest.mark.parametrize("preset", ["sm7", "sm17"])
def test_presets_pass_on_their_atoms_and_ions(preset):
    for atom, charge in (("Be", 0), ("N", 0), ("Ne", 3), ("Ne", 7)):
        result = used({"preset": preset}, atom, "cc-pVTZ", charge=charge)
        assert "jastrow_check/misfit" in result.details and not result.warnings


def test_terms_and_a_function_are_checked_alike():
    """A bare cusp pushes the electrons of N apart, and puts it 60 mEh too low in cc-pVTZ."""

    def u(r1, r2, _):
        r = np.linalg.norm(r1 - r2, axis=1)
        return r / (1 + r) / 2

    terms, function = used({"terms": CUSP}, "N"), used({"function": u}, "N")
    assert "jastrow.terms" in refused(terms)[0] and "jastrow.function" in refused(function)[0]
    assert function.details["jastrow_check/misfit"] == pytest.approx(
        terms.details["jastrow_check/misfit"], rel=1e-5
    )


def test_only_the_job_that_fitted_a_factor_spares_it_the_check(fitted, tmp_path):
    assert "jastrow_check/misfit" not in used(fitted(LIH), LIH).details
    assert refused(used(fitted(LIH), "Li", output=tmp_path / "lent.h5"))
    assert refused(used({"file": tmp_path / "lent.h5"}, "Li"))
    assert "jastrow_check/misfit" in used(fitted(LIH), LIH, spin=2).details


def test_a_function_that_is_not_finite_everywhere_is_caught():
    def u(r1, r2, _):
        r = np.linalg.norm(r1 - r2, axis=1)
        return np.where(r < 4, 0.0, np.nan)

    assert refused(used({"function": u}, "Li"))


def test_a_minimal_basis_passes_no_bad_factor(fitted):
    assert refused(used({"terms": CUSP}, "Ne", "sto-3g"))
    assert used(fitted(LIH), "Li", "sto-3g").warnings


def test_a_check_that_fails_says_so(monkeypatch):
    def diverge(*_):
        raise MethodError("diverged")

    monkeypatch.setattr(suitability, "fit", diverge)
    assert "could not be checked" in used({"terms": CUSP}, "He").warnings[0]


@pytest.mark.parametrize(
    "method",
    [
        {"fci": {}},
        {"fciqmc": {"iterations": 20}},
        {"ccss": {"kernel": "jastrow-k", "indices": [[0, 0, 0, 0]], "samples": 4096}},
        {"export": {"hamiltonian": "out.h5"}},
    ],
    ids=lambda method: next(iter(method)),
)
def test_every_method_warns_before_its_integrals(method, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert refused(stoch.run(TOO_STRONG | method, progress=True))
    log = "".join(capsys.readouterr())
    assert "does not suit" in log.partition("<-K>")[0]


def test_the_check_leaves_the_results_alone(monkeypatch):
    checked = stoch.run(TOO_STRONG | GLANCE)
    monkeypatch.setattr("stoch.workflow.pipeline.check_jastrow", lambda *_: Noted(None))
    unchecked = stoch.run(TOO_STRONG | GLANCE)
    assert refused(checked) and not refused(unchecked) and checked.results == unchecked.results


def test_a_checkpoint_without_a_check_gets_one(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("stoch.workflow.pipeline.check_jastrow", lambda *_: Noted(None))
        assert not refused(stoch.run(TOO_STRONG | GLANCE, output=tmp_path / "a.h5"))
    assert refused(stoch.run(TOO_STRONG | GLANCE, output=tmp_path / "a.h5", resume=True))


def test_ranks_and_a_restart_keep_the_verdict_and_its_bits(shell, command):
    (shell.folder / "job.toml").write_text(
        'system = {atom = "He", basis = "6-31g"}\njastrow.terms = [[0, 0, 1, 2.0]]\n'
        "vmc = {samples = 9000, chains = 256}"
    )
    shell.stoch("run", "job.toml", "--set", "vmc.walltime=0.001", ranks=3, status=75)
    assert command("run", "job.toml", "--resume")[1].count("does not suit") == 2
    resumed, alone = stoch.load("job.h5"), stoch.run("job.toml")
    assert len(refused(resumed)) == 1 and resumed.warnings == alone.warnings
    for name in ("pairs", "density", "error"):
        assert resumed.details[f"jastrow_check/{name}"] == alone.details[f"jastrow_check/{name}"]
