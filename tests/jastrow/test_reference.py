"""The Jastrow factor's trial state, and the correction from a large basis."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
import twins
from pyscf import dft, gto, mcscf, scf
from pyscf.fci import cistring
from scipy.spatial.transform import Rotation
from scipy.stats import ortho_group

import stoch
from stoch.integrals import density_order
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.pairs import pairs_of
from stoch.integrals.three_body import Factors
from stoch.integrals.two_body import TwoBody
from stoch.jastrow.determinant import _scatter
from stoch.jastrow.multideterminant import Multideterminant
from stoch.runtime.result import save
from stoch.runtime.world import World
from stoch.systems.basis.basis_values import orbital_derivatives
from stoch.systems.orbitals.trial_state import TrialState

STRETCHED = {"atom": "H 0 0 -2; H 0 0 2", "unit": "bohr", "basis": "6-31g"}
CUSP = {"terms": [[0, 0, 1, 0.5], [2, 0, 0, -0.2]], "grid": 0}
NOTHING = {"terms": [[0, 0, 1, 0.0]], "grid": 0}


def correction(result):
    return result["limit_energy"].value - result["energy"].value


def test_derivatives_equal_those_of_a_plain_sum_of_determinants():
    orbitals = twins.molecule_of({"atom": "O 0 0 0; H 0 0.2 1", "basis": "6-31g"}).orbitals
    rng = np.random.default_rng(0)
    c, vector = orbitals.coefficients[:, :7], rng.normal(size=(10, 10))
    trial = Multideterminant(orbitals, TrialState(c, np.zeros(7, int), 2, np.array([3, 2]), vector))

    def psi(r):
        values = orbitals.mol.eval_gto("GTOval", r) @ c
        alpha, beta = (
            [
                np.linalg.det(rows[:, [0, 1, *own]])
                for own in cistring.gen_occslst(range(2, 7), count)
            ]
            for rows, count in ((values[:5], 3), (values[5:], 2))
        )
        return alpha @ vector @ beta

    r, steps = rng.normal(size=(9, 3)), 1e-4 * np.eye(27).reshape(27, 9, 3)
    up, down = (np.reshape([psi(r + s * step) / psi(r) for step in steps], (9, 3)) for s in (1, -1))
    ratios = trial.ratios(orbital_derivatives(trial.table, r)[:, None])[:, 0]
    np.testing.assert_allclose(ratios[:, :3], (up - down) / 2e-4, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(ratios[:, 3], (up + down - 2).sum(axis=1) / 1e-8, atol=1e-3)


def test_normal_ordering_equals_a_contraction_of_the_whole_table():
    rng, size = np.random.default_rng(0), 4
    irreps = np.zeros(size, int)
    pairs, turn = pairs_of(irreps), ortho_group.rvs(size, random_state=0)
    factors = Factors(pairs, rng.random(5), rng.normal(size=(len(pairs.p), 4, 5)))
    density = turn @ np.diag([2, 1.3, 0.7, 0]) @ turn.T
    zero = Hamiltonian(
        0.0, np.zeros((size,) * 2), TwoBody.zeros(irreps, True, World()), None, irreps, None, False
    )
    found = density_order.without_three_body(replace(zero, three_body=factors), density, World())

    fields = factors.fields[pairs.number]
    part = np.einsum(
        "g,pqg,rsxg,tuxg->pqrstu", factors.weights, fields[:, :, 3], *[fields[:, :, :3]] * 2
    )
    whole = part + part.transpose(2, 3, 0, 1, 4, 5) + part.transpose(4, 5, 2, 3, 0, 1)
    exchange = np.einsum("pklqrs,kl->pqrs", whole, density)
    two = (
        np.einsum("pqrskl,kl->pqrs", whole, density)
        - (exchange + exchange.transpose(2, 3, 0, 1)) / 2
    )
    one = np.einsum("pqkl,kl->pq", two - two.transpose(0, 3, 2, 1) / 2, density)
    np.testing.assert_allclose(found.two_body.dense(), -two, atol=1e-10)
    np.testing.assert_allclose(found.one_body, one / 2, atol=1e-10)
    assert found.constant == pytest.approx(-np.vdot(one, density) / 6)


def test_sampling_the_casscf_state_agrees_with_pyscf_and_with_the_quadrature():
    system = STRETCHED | {"atom": "H 0 0 -4; H 0 0 0; H 0 0 4"}
    exact = mcscf.CASSCF(scf.RHF(gto.M(**system, spin=1, verbose=0)).run(), 3, 3).run().e_tot
    solved = stoch.run(
        {"system": system, "jastrow": CUSP | {"reference_basis": "cc-pVDZ"}, "fci": {}}
    )
    assert solved.details["reference_casscf_energy"] == pytest.approx(exact, abs=1e-6)
    vmc = {"samples": 100_000, "distribution": "reference", "chains": 256}
    sampled = stoch.run({"system": system, "jastrow": CUSP | {"reference": "casscf"}, "vmc": vmc})
    energy = sampled["reference_energy"]
    assert abs(energy.value - solved.details["limit/reference_energy"]) < 4 * energy.error < 8e-3


def test_an_atoms_factor_leaves_a_distant_atom_alone(tmp_path):
    def energy(atom, jastrow, **more):
        system = {"atom": atom, "unit": "bohr", "basis": "cc-pVDZ"}
        job = {"system": system, "jastrow": jastrow | {"grid": 1}, "fciqmc": {"accuracy": 1e-3}}
        return stoch.run(job, **more)["energy"].value

    one = energy("F", {"optimise": True, "samples": 50_000}, output=tmp_path / "a.h5")
    two = energy("F 0 0 -5; F 0 0 5", {"file": tmp_path / "a.h5"})
    assert two == pytest.approx(2 * one, abs=2e-3)


def test_a_broken_bond_gives_two_atoms_and_one_determinant_is_warned_of(tmp_path):
    """The two electrons never meet in this reference, so its samples leave most of u free."""
    system = STRETCHED | {"atom": "H 0 0 -4.5; H 0 0 4.5", "basis": "cc-pVDZ"}
    atoms = 2 * scf.RHF(gto.M(atom="H", basis="cc-pVDZ", spin=1, verbose=0)).run().e_tot
    jastrow = {"optimise": True, "samples": 1, "grid": 1}
    found = stoch.run({"system": system, "jastrow": jastrow, "fci": {}}, output=tmp_path / "a.h5")
    assert found["energy"].value == pytest.approx(atoms, abs=3e-4)
    assert not any("trusted" in text for text in found.warnings)

    def doubted(jastrow, name, atom=system["atom"], method=("fci", {})):
        job = {"system": STRETCHED | {"atom": atom}, "jastrow": jastrow | {"grid": 0}}
        result = stoch.run(job | dict([method]), output=tmp_path / name)
        return "cannot be trusted" in " ".join(result.warnings)

    assert not doubted({"file": tmp_path / "a.h5"}, "again.h5")
    assert doubted(CUSP | {"reference": "determinant", "three_body": "normal-ordered"}, "b.h5")
    assert doubted({"file": tmp_path / "b.h5"}, "inherited.h5", "H 0 0 0; H 0 0 1.4")
    doubted(jastrow | {"reference": "determinant"}, "c.h5", method=("vmc", {"samples": 1}))
    assert doubted({"file": tmp_path / "c.h5"}, "unscreened.h5")


def test_a_poor_trial_state_is_inherited_from_its_detail_or_from_a_released_warning(tmp_path):
    jastrow = CUSP | {"reference": "determinant", "three_body": "normal-ordered"}
    poor = stoch.run({"system": STRETCHED, "jastrow": jastrow, "fci": {}})
    released = replace(
        poor,
        details={name: value for name, value in poor.details.items() if name != "trial_state/poor"},
        warnings=["so the energy cannot be trusted, and may lie far below the exact one"],
    )

    def inherits(earlier):
        save(tmp_path / "earlier.h5", earlier)
        job = {
            "system": STRETCHED | {"atom": "H 0 0 0; H 0 0 1.4"},
            "jastrow": {"file": tmp_path / "earlier.h5", "grid": 0},
            "fci": {},
        }
        result = stoch.run(job)
        warned = "the job behind jastrow.file had a poor" in " ".join(result.warnings)
        assert result.details["trial_state/poor"] == warned
        return warned

    assert inherits(replace(poor, warnings=[]))
    assert inherits(released)
    assert not inherits(replace(released, warnings=[]))


def test_a_scan_says_where_the_reference_changes():
    job = {
        "system": STRETCHED | {"atom": "H 0 0 0; H 0 0 {r}"},
        "jastrow": CUSP | {"three_body": "normal-ordered"},
        "fci": {},
        "scan": {"r": [1.4, 4, 5]},
    }
    assert "one determinant from r = 1.4; CASSCF(2, 2) from r = 4" in " ".join(
        stoch.run(job).warnings
    )


def test_an_excited_state_gets_a_factor_of_its_own():
    system = {"atom": "Li 0 0 0; H 0 0 1.6", "basis": "6-31g"}
    jastrow = {"optimise": True, "samples": 1, "state": 1, "grid": 0}
    found = stoch.run({"system": system, "jastrow": jastrow, "fci": {"states": 2}})
    cas = mcscf.CASSCF(scf.RHF(gto.M(**system, symmetry=True, verbose=0)).run(), 3, 2)
    cas.fix_spin_(ss=0).state_average_([0.5, 0.5]).run(
        cas.sort_mo_by_irrep({"A1": 3}), conv_tol=1e-10
    )
    assert found.details["reference_casscf_energy"] == pytest.approx(cas.e_states[1], abs=2e-5)
    lowest, excited = found["energies"].value
    assert abs(found.details["optimisation/energy"][-1] - excited) < (excited - lowest) / 8
    for change, cause in [
        ({"state": 2}, "solves for 2 states"),
        ({"reference": "determinant"}, "state needs"),
        ({"reference_basis": "cc-pVTZ"}, "corrects the lowest"),
    ]:
        with pytest.raises(stoch.InputError, match=cause):
            stoch.run({"system": system, "jastrow": jastrow | change, "fci": {"states": 2}})


def test_chains_start_from_the_square_of_the_determinant():
    values = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 3)))[0]
    chosen = np.sort(_scatter(np.array(values, order="C"), 40_000, np.uint64(1)), axis=0).T
    for points in itertools.combinations(range(5), 3):
        chance = np.linalg.det(values[list(points)]) ** 2
        found = np.mean((chosen == points).all(axis=1))
        assert abs(found - chance) < 4 * np.sqrt(chance / len(chosen))


@pytest.mark.parametrize(
    ("system", "cas"),
    [
        ({"atom": "Li", "spin": 1}, None),
        ({"atom": "Li 0 0 0; H 0.5 1 1"}, None),
        (STRETCHED, (2, 2)),
    ],
)
def test_with_no_factor_the_correction_is_that_of_the_mean_field(system, cas):
    def energy(basis):
        mf = scf.RHF(gto.M(**system | {"basis": basis}, verbose=0)).run()
        return mcscf.CASSCF(mf, *cas).run().e_tot if cas else mf.e_tot

    jastrow = NOTHING | {"reference_basis": "cc-pVTZ"}
    found = stoch.run({"system": system | {"basis": "3-21g"}, "jastrow": jastrow, "fci": {}})
    assert correction(found) == pytest.approx(energy("cc-pVTZ") - energy("3-21g"), abs=3e-5)
    assert found["basis_error"].value > 0


def test_the_correction_is_the_change_of_the_reference_energy_whatever_the_orbitals():
    def run(basis, **more):
        return stoch.run(
            {"system": {"atom": "Li", "basis": basis}, "jastrow": CUSP | more, "fci": {}}
        )

    small, large = run("3-21g", reference_basis="cc-pVDZ"), run("cc-pVDZ")
    change = large["reference_energy"].value - small["reference_energy"].value
    assert correction(small) == pytest.approx(change, abs=5e-5)
    mf = dft.ROKS(gto.M(atom="Li", basis="3-21g", spin=1, verbose=0)).run()
    job = {"jastrow": CUSP | {"reference_basis": "cc-pVDZ"}, "fci": {}}
    assert correction(stoch.run(job, mf=mf)) == pytest.approx(change, abs=5e-5)
    with pytest.raises(stoch.InputError, match="plain Hamiltonian"):
        stoch.run(job, mf=scf.RHF(mf.mol).x2c().run())


@pytest.mark.parametrize(
    ("change", "basis", "cause"),
    [
        ({"fci": {}}, "sto-3g", "must be larger"),
        ({"fci": {}}, "no-such-basis", "jastrow.reference_basis"),
        ({"fci": {}}, {"He": "cc-pVTZ"}, "jastrow.reference_basis names no basis for H"),
        ({"vmc": {}}, "cc-pVTZ", r"\[vmc\] does not give"),
        ({"fci": {}, "system": STRETCHED | {"active": [2, 2]}}, "cc-pVTZ", "system.active"),
    ],
)
def test_a_correction_that_means_nothing_is_refused(change, basis, cause):
    with pytest.raises(stoch.InputError, match=cause):
        stoch.run({"system": STRETCHED, "jastrow": CUSP | {"reference_basis": basis}} | change)


def test_reanalysing_moves_the_limit_with_the_energy(command, tmp_path):
    job = {
        "system": {"atom": "He", "basis": "cc-pVDZ"},
        "jastrow": CUSP | {"reference_basis": "cc-pVTZ"},
        "fciqmc": {"walkers": 100, "iterations": 1000},
    }
    first = stoch.run(job, output=tmp_path / "he.h5")
    again = json.loads(command("analyse", "he.h5", "--skip", 0, "--json")[1])["results"]
    assert again["energy"]["value"] != first["energy"].value
    assert again["limit_energy"]["value"] - again["energy"]["value"] == pytest.approx(
        correction(first)
    )


def test_a_turned_molecule_keeps_its_energy_its_small_grid_and_its_own_axes():
    nuclei = np.array([[0, 0, 0], [0, 0.9, 1.2], [0, -0.9, 1.2]])
    turn = Rotation.from_rotvec([0.4, 1.1, 0.7])
    turned = turn.apply(nuclei) + np.array([0.3, -1, 2])

    def run(positions):
        atom = "; ".join(f"H {x:.6f} {y:.6f} {z:.6f}" for x, y, z in positions)
        system = {"atom": atom, "basis": "6-31g**"}
        return stoch.run({"system": system, "jastrow": CUSP, "fci": {"density_matrices": 1}})

    aligned, other = run(nuclei), run(turned)
    assert other["energy"].value == pytest.approx(aligned["energy"].value, abs=5e-6)
    assert other.details["quadrature/points"] == aligned.details["quadrature/points"]
    assert abs(aligned["dipole"].value[2]) > 0.01
    np.testing.assert_allclose(
        other["dipole"].value, turn.apply(aligned["dipole"].value), atol=1e-4
    )


def test_ranks_and_a_restart_keep_the_reference_and_the_bits(shell):
    (shell.folder / "job.toml").write_text(
        'system = {atom = "H 0 0 -2; H 0 0 0; H 0 0 2", basis = "6-31g"}\n'
        'jastrow = {terms = [[0, 0, 1, 0.5]], reference = "casscf"}\n'
        "vmc = {samples = 13000, chains = 256}"
    )
    shell.stoch("run", "job.toml", "--set", "vmc.walltime=0.001", ranks=2, status=75)
    job, output = shell.folder / "job.toml", shell.folder / "job.h5"
    assert stoch.run(job, output=output, resume=True).results == stoch.run(job).results


def test_ranks_that_share_a_block_of_the_quadrature_give_the_same_bits(shell, monkeypatch):
    """Blocks this large are fewer than the ranks, as the usual ones are on a cluster."""
    fewest = "stoch.integrals.quadrature.transcorrelate._FEWEST_POINTS"
    job = {"system": {"atom": "Li", "basis": "6-31g"}, "jastrow": CUSP, "fci": {}}
    program = f"import {fewest.rpartition('.')[0]}; {fewest} = 200; stoch.run({job}, output='a.h5')"
    shell.python("-c", program, ranks=3)
    monkeypatch.setattr(fewest, 200)
    alone = stoch.run(job)
    assert alone.details["quadrature/points"] <= 400
    assert stoch.load(shell.folder / "a.h5").results == alone.results
