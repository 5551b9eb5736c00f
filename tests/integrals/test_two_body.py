"""Packed two-body integrals, against dense arrays and PySCF."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import twins
from pyscf import ao2mo, gto, mcscf, scf

import stoch
from stoch.integrals import two_body
from stoch.integrals.coulomb import coulomb_hamiltonian
from stoch.integrals.rotation import rotated
from stoch.integrals.two_body import TwoBody
from stoch.runtime.world import World
from stoch.systems.mean_fields.mean_field import orbitals_of

IRREPS = np.array([0, 3, 0, 1, 3, 0, 5])
SWAPS = {
    2: [(2, 3, 0, 1)],
    4: [(2, 3, 0, 1), (1, 0, 3, 2)],
    8: [(1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)],
}


def random_integrals(fold):
    g = np.random.default_rng(fold).normal(size=(len(IRREPS),) * 4)
    for swap in SWAPS[fold]:
        g = g + g.transpose(swap)
    product = IRREPS[:, None] ^ IRREPS
    return g * (product[:, :, None, None] == product)


@pytest.mark.parametrize("fold", SWAPS)
def test_packing_keeps_every_bit_and_stores_each_integral_once(fold):
    g = random_integrals(fold)
    packed = TwoBody.of(g, IRREPS, hermitian=fold > 2)
    assert (packed.dense() == g).all()
    assert packed.eightfold == (fold == 8)
    if fold != 4:
        assert len(packed.values) == len(np.unique(g[g != 0]))
    assert (packed.lookup.transposed().at(*np.indices(g.shape)) == g.transpose(1, 0, 3, 2)).all()


def test_only_the_part_that_is_even_in_the_electrons_is_kept():
    g = np.random.default_rng(0).normal(size=(3,) * 4)
    assert TwoBody.of(g, np.zeros(3, int)).dense() == pytest.approx(
        (g + g.transpose(2, 3, 0, 1)) / 2
    )


@pytest.mark.parametrize("fold", [2, 8])
@pytest.mark.parametrize("irreps", [IRREPS, 0 * IRREPS])
def test_rotating_and_restricting_equal_their_formulas(fold, irreps):
    packed = replace(TwoBody.of(random_integrals(fold), IRREPS, fold == 8), spin_penalty=0.3)
    g = random_integrals(fold) - 0.3 * np.einsum("ps,qr->pqrs", *[np.eye(7)] * 2)
    kept = np.array([1, 2, 4, 6])
    assert packed.restricted(kept, irreps[kept], World()).dense() == pytest.approx(
        g[np.ix_(*[kept] * 4)]
    )
    u = np.linalg.qr(np.random.default_rng(0).normal(size=(7, 7)) * (irreps[:, None] == irreps))[0]
    hamiltonian = replace(twins.random_hamiltonian(IRREPS, 2, 2, three_body=0), two_body=packed)
    expected = np.einsum("pqrs,pa,qb,rc,sd->abcd", g, u, u, u, u, optimize=True)
    assert rotated(hamiltonian, u, irreps, World()).two_body.dense() == pytest.approx(expected)


@pytest.mark.parametrize(("cart", "symmetry"), [(False, True), (True, False)])
@pytest.mark.parametrize("stored", [False, True])
def test_the_transformation_in_tasks_and_passes_equals_pyscfs(cart, symmetry, stored, monkeypatch):
    monkeypatch.setattr(two_body, "_SMALL", 1)
    mol = gto.M(
        atom="O 0 0 0; H 0 0 1", basis="cc-pVDZ", spin=1, cart=cart, symmetry=symmetry, verbose=0
    )
    orbitals = orbitals_of(mf := scf.RHF(mol).run(), 0)
    orbitals.mean_field._eri = mf._eri if stored else None
    assert two_body.transformation_passes(mol.nao, 8, 1) > 1
    expected = ao2mo.restore(1, ao2mo.full(mol, orbitals.coefficients[:, :8]), 8)
    found = coulomb_hamiltonian(orbitals, None, World(), 8).two_body
    np.testing.assert_allclose(found.dense(), expected, atol=1e-11)


def test_a_window_in_a_large_basis_transforms_only_its_own_orbitals(tmp_path):
    system = {"atom": "N 0 0 0; H 0 0 1.4", "basis": "cc-pVDZ", "spin": 2, "active": [4, 5]}
    mf = scf.RHF(
        gto.M(atom=system["atom"], basis="cc-pVDZ", spin=2, symmetry=True, verbose=0)
    ).run()
    result = stoch.run({"system": {"active": [4, 4]}, "fci": {}}, mf)
    assert result["energy"].value == pytest.approx(mcscf.CASCI(mf, 4, 4).kernel()[0], abs=1e-7)
    assert result.details["hamiltonian/reference"].shape == (2, 19)
    assert twins.problem_of(system, needs=twins.Needs.STATE).summary.unused == 11


def test_the_public_hamiltonian_is_the_files_own_arrays(tmp_path):
    small = twins.random_hamiltonian(IRREPS, 2, 1)
    small.save(tmp_path / "a.h5")
    loaded = stoch.Hamiltonian.load(tmp_path / "a.h5")
    assert type(loaded.two_body) is np.ndarray
    loaded.two_body[...] *= 2
    loaded.save(tmp_path / "b.h5")
    with h5py.File(tmp_path / "b.h5") as file:
        assert (file["two_body"][()] == 2 * small.two_body.dense()).all()
        assert (file["three_body/fields"][()] == small.three_body.fields).all()
