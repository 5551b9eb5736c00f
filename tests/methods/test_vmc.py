import functools

import numpy as np
import pytest
import twins

import stoch
from stoch.jastrow.determinant import Determinant
from stoch.jastrow.local_energy import LocalEnergy
from stoch.jastrow.sensitivity import products_of, response

LITHIUM_HYDRIDE = {"atom": "Li 0 0 0; H 0 0 3.015", "unit": "bohr", "basis": "6-31g"}
BERYLLIUM = {"atom": "Be", "basis": "cc-pVDZ"}
QUICK = {"optimise": True, "samples": 100_000}


@pytest.fixture(scope="module")
def wavefunction():
    inputs = twins.molecule_of({"atom": "O 0 0 0; H 0 0.2 1", "basis": "6-31g*", "spin": 1})
    rng = np.random.default_rng(0)
    jastrow = twins.random_jastrow(inputs.summary.mol, rng)
    return inputs.orbitals, jastrow, rng.normal(size=(9, 4, 3))


def test_the_local_energy_equals_finite_differences(wavefunction):
    orbitals, jastrow, positions = wavefunction
    mol, (i, j) = orbitals.mol, np.tril_indices(9, -1)

    def psi(r):
        values = mol.eval_gto("GTOval", r) @ orbitals.coefficients
        return (
            np.linalg.det(values[:5, :5])
            * np.linalg.det(values[5:, :4])
            * np.exp(jastrow.value(r[i], r[j]).sum())
        )

    found = LocalEnergy(Determinant(orbitals)).bare(positions, jastrow)[0].energy
    for r, energy in zip(positions.transpose(1, 0, 2), found, strict=True):
        steps = 1e-4 * np.eye(27).reshape(27, 9, 3)
        kinetic = -sum(psi(r + step) + psi(r - step) - 2 * psi(r) for step in steps) / 2e-8 / psi(r)
        attraction = (
            mol.atom_charges() / np.linalg.norm(r[:, None] - mol.atom_coords(), axis=2)
        ).sum()
        potential = (1 / np.linalg.norm(r[i] - r[j], axis=1)).sum() - attraction + mol.energy_nuc()
        assert energy == pytest.approx(kinetic + potential, abs=1e-3)


def test_sensitivities_equal_finite_differences(wavefunction):
    orbitals, jastrow, positions = wavefunction
    local = LocalEnergy(Determinant(orbitals))
    c = jastrow.form.coefficients
    (without, drift), (whole, _) = local.bare(positions, None)[0], local.bare(positions, jastrow)
    added, push, slopes = response(jastrow, products_of(jastrow), positions, drift)
    np.testing.assert_allclose(without + added, whole.energy, atol=1e-3)
    np.testing.assert_allclose(drift + push, whole.drift, atol=1e-4)
    for slope, step in zip(slopes, 0.01 * np.eye(len(c)), strict=True):
        up, down = (
            local.bare(positions, jastrow.with_coefficients(c + s))[0].energy for s in (step, -step)
        )
        np.testing.assert_allclose(slope, (up - down) / 0.02, rtol=1e-5, atol=1e-4)


def test_the_local_energy_stays_bounded_at_a_nucleus(wavefunction):
    orbitals, jastrow, positions = wavefunction
    positions = np.repeat(positions[:, :1], 4, axis=1)
    positions[0] = np.outer([1e-6, 1e-4, 1e-2, 3e-2], [0.6, 0, 0.8])
    local = LocalEnergy(Determinant(orbitals))
    assert np.ptp(local.bare(positions, jastrow)[0].energy) > 1e6
    assert np.ptp(local(positions, jastrow, True).energy) < 50


def test_without_a_jastrow_factor_it_is_hartree_fock():
    result = stoch.run({"system": {"atom": "Li", "basis": "sto-3g"}, "vmc": {"target_error": 3e-3}})
    assert (
        abs(result["energy"].value - result["scf_energy"].value)
        < 4 * result["energy"].error
        <= 0.012
    )


def test_helium_equals_a_direct_integration():
    """With s orbitals the energy is an integral over r1, r2 and r12 alone."""
    job = {"system": {"atom": "He", "basis": "cc-pVDZ"}, "jastrow": {"terms": [[0, 0, 1, 0.5]]}}
    result = stoch.run(job | {"vmc": {"samples": 500_000}})
    inputs = twins.molecule_of(job["system"])
    x, w = np.polynomial.legendre.leggauss(80)
    r, dr = 8 * ((x + 1) / 2) ** 2, 4 * (x + 1) * w
    on_axis = inputs.summary.mol.eval_gto("GTOval_sph_deriv1", np.outer(r, [1, 0, 0]))
    phi, slope = (on_axis @ inputs.orbitals.coefficients[:, 0])[:2]
    r1, r2 = r[:, None, None], r[:, None]
    r12 = np.abs(r1 - r2) + np.minimum(r1, r2) * (x + 1)
    weights = (
        np.outer(*[dr * r * phi**2] * 2)[..., None]
        * np.minimum(r1, r2)
        * w
        * r12
        * np.exp(r12 / (1 + r12))
    )
    own, push = (slope / phi)[:, None, None], 0.5 / (1 + r12) ** 2
    kinetic = own**2 + push**2 + own * push * (r1**2 + r12**2 - r2**2) / (r1 * r12)
    exact = np.average(kinetic - 4 / r1 + 1 / r12, weights=weights)
    assert abs(result["energy"].value - exact) < 4 * result["energy"].error < 4e-3


@pytest.fixture(scope="module")
def optimised(tmp_path_factory):
    path = tmp_path_factory.mktemp("lih") / "lih.h5"
    job = {"system": LITHIUM_HYDRIDE, "jastrow": QUICK | {"grid": 0}, "fci": {}}
    return path, stoch.run(job, output=path)


def test_sampling_the_reference_energy_agrees_with_the_quadrature(optimised):
    path, by_quadrature = optimised
    job = {
        "system": LITHIUM_HYDRIDE,
        "jastrow": {"file": path},
        "vmc": {"distribution": "reference", "samples": 300_000},
    }
    sampled = stoch.run(job)["reference_energy"]
    assert abs(sampled.value - by_quadrature["reference_energy"].value) < 4 * sampled.error < 4e-3


def test_a_stored_factor_gives_the_same_energy(optimised, command):
    path, first = optimised
    job = {"system": LITHIUM_HYDRIDE, "jastrow": {"file": path, "grid": 0}, "fci": {}}
    assert stoch.run(job).results == first.results
    assert command("analyse", path, "--plot", "steps.png")[0] == 0
    with pytest.raises(stoch.InputError, match="no terms for Be"):
        stoch.run({"system": BERYLLIUM, "jastrow": {"file": path}, "fci": {}})


def test_the_optimised_factor_gives_lithium_hydride_to_chemical_accuracy(optimised):
    """The exact non-relativistic energy is -8.07055 Eh. Plain cc-pVTZ misses it by 34 mEh."""
    job = {
        "system": LITHIUM_HYDRIDE | {"basis": "cc-pVTZ"},
        "jastrow": {"file": optimised[0], "grid": 0},
        "fciqmc": {"accuracy": 3e-4},
    }
    energy = stoch.run(job)["energy"]
    assert abs(energy.value + 8.07055) + 2 * energy.error < 1.6e-3


def test_distant_fragments_add(optimised):
    def energy(atom):
        system = {"atom": atom, "basis": "6-31g", "unit": "bohr"}
        return stoch.run(
            {"system": system, "jastrow": {"file": optimised[0], "grid": 1}, "fci": {}}
        )["energy"].value

    assert energy("H 0 0 -21.4; H 0 0 -20; H 0 0 20; H 0 0 21.4") == pytest.approx(
        2 * energy("H 0 0 -0.7; H 0 0 0.7"), abs=2e-5
    )


@functools.cache
def variance_of_beryllium(**jastrow):
    return stoch.run({"system": BERYLLIUM, "jastrow": jastrow, "vmc": {"samples": 50_000}})[
        "variance"
    ]


@pytest.mark.parametrize("objective", ["reference", "local-energy"])
def test_optimising_beats_the_published_variance(objective):
    ours = variance_of_beryllium(**QUICK, objective=objective)
    published = variance_of_beryllium(preset="sm17")
    assert 0.2 * published.value < ours.value < published.value - 4 * published.error


def test_any_number_of_ranks_and_a_restart_give_the_same_bits(shell, command):
    (shell.folder / "job.toml").write_text(
        'system = {atom = "He", basis = "6-31g"}\njastrow = {optimise = true, samples = '
        "1}\nvmc.samples = 19000"
    )
    shell.stoch("run", "job.toml", "--set", "vmc.walltime=0.001", ranks=3, status=75)
    assert "Optimised" not in shell.stoch("run", "job.toml", "--resume", ranks=2).stdout
    assert (
        stoch.load(shell.folder / "job.h5").results == stoch.run(shell.folder / "job.toml").results
    )
    assert command("analyse", "job.h5", "--plot", "vmc.png")[0] == 0


def test_fresh_and_cached_kernels_give_the_same_bits(shell):
    job = {
        "system": {"atom": "He", "basis": "6-31g"},
        "jastrow": {"optimise": True, "samples": 1, "reference": "determinant"},
        "vmc": {"samples": 9000},
    }
    program = f"import stoch; print(stoch.run({job}, progress=True).results)"
    env = {"NUMBA_CACHE_DIR": str(shell.folder / "cache")}
    fresh, cached = (shell.python("-c", program, env=env).stdout for _ in range(2))
    assert (fresh.count("Compiling"), cached.count("Compiling")) == (1, 0)
    assert "variance" in fresh.splitlines()[-1]
    assert fresh.splitlines()[-1] == cached.splitlines()[-1]
