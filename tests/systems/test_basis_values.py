import numpy as np
import pytest
from pyscf import gto

from stoch.systems.basis.basis_table import orbital_table
from stoch.systems.basis.basis_values import orbital_derivatives, orbital_values

HIGH = [[angular, [0.9, 0.4], [0.3, 0.7]] for angular in (0, 4, 5, 6, 7)]
CASES = {
    "shared exponents": {"atom": "O 0 0 0; H 0 1.4 1.1; H 0 -1.4 1.1", "basis": "6-31g*"},
    "general contraction": {"atom": "N 0 0 0; N 0.3 0.2 2", "basis": "cc-pvtz"},
    "high angular momentum": {"atom": "He 0.1 0.2 0.3", "basis": {"He": HIGH}},
    "ecp": {"atom": "Cd 0 0 0; Se 0 0 4.6", "basis": "lanl2dz", "ecp": "lanl2dz"},
    "bare atom": {"atom": "He 0 0 0; He 0 0 2; Ne 1 0 0", "basis": {"Ne": "sto-3g"}},
}


@pytest.mark.parametrize("cart", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_values_and_derivatives_agree_with_pyscf(case, cart):
    mol = gto.M(**CASES[case], unit="bohr", cart=cart, verbose=0)
    rng = np.random.default_rng(0)
    points = np.vstack([mol.atom_coords(), rng.normal(size=(150, 3)) * 2])
    ao = mol.eval_gto("GTOval_cart_deriv2" if cart else "GTOval_sph_deriv2", points)
    exact = np.stack([*ao[:4], ao[4] + ao[7] + ao[9]], axis=1)
    coefficients = rng.normal(size=(mol.nao, 3))
    for matrix, expected in ((None, exact), (coefficients, exact @ coefficients)):
        table = orbital_table(mol, matrix)
        np.testing.assert_allclose(orbital_values(table, points).T, expected[:, 0], atol=1e-11)
        np.testing.assert_allclose(orbital_derivatives(table, points), expected, atol=1e-9)


def test_screening_drops_only_what_is_below_the_tolerance():
    mol = gto.M(atom="Ne 0 0 0", basis="cc-pvtz")
    points = np.outer(np.linspace(0, 12, 1280), [0.6, 0.0, 0.8])
    values = orbital_values(orbital_table(mol, tolerance=1e-6), points).T
    assert 1e-9 < abs(values - mol.eval_gto("GTOval", points)).max() < 1e-5
    assert not values[-64:].any()
