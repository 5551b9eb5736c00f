from functools import cache

import numpy as np
import pytest
from fock_twin import Fock
from pyscf import fci
from scipy.linalg import expm

from stoch.methods.canonical.commutators import Algebra, Excitation
from stoch.methods.canonical.excitations import KINDS, Plain
from stoch.methods.canonical.series import transformed
from stoch.methods.canonical.vacuum import from_densities

# Core, active and virtual orbitals, and active pairs of electrons.
SPACES = [(1, 2, 1, 1), (0, 3, 1, 2), (1, 3, 0, 1)]


def random_hermitian(rng, size):
    one = rng.normal(size=(size,) * 2)
    two = rng.normal(size=(size,) * 4)
    two += two.transpose(2, 3, 0, 1)
    return one + one.T, two + two.transpose(1, 0, 3, 2)


@cache
def case(core, active, virtual, pairs):
    rng = np.random.default_rng(0)
    fock = Fock(4)
    electrons = (pairs, pairs)
    ci = rng.normal(size=(fci.cistring.num_strings(active, pairs),) * 2)
    ci = (ci + ci.T) / np.linalg.norm(ci + ci.T)
    ci = fci.addons.transform_ci(
        ci, electrons, np.linalg.eigh(fci.direct_spin1.make_rdm1(ci, active, electrons))[1]
    )
    strings = fci.cistring.make_strings(range(active), pairs) << core | (1 << core) - 1
    state = np.zeros(256)
    state[strings[:, None] | strings << 4] = ci
    vacuum = from_densities(
        core, virtual, list(fci.direct_spin1.make_rdm123(ci, active, electrons))
    )
    plain = Plain(vacuum)
    entries = np.concatenate([part.ravel() for kind in KINDS for part in plain.sets(kind)])

    def excitation():
        """In our form, and as a matrix."""
        vector = np.zeros(plain.size)
        vector[entries] = rng.normal(size=len(entries))
        t = plain.to_excitation(vector)
        legs = (vacuum.particles, vacuum.holes)
        one, two = np.zeros((4,) * 2), np.zeros((4,) * 4)
        one[legs] = vector[: t.one.size].reshape(plain.shape)
        two[legs * 2] = t.two
        return vector, t, fock.matrix(one, two)

    integrals = random_hermitian(rng, 4)
    return (
        fock,
        state,
        vacuum,
        vacuum.ordered(0.0, *integrals),
        fock.matrix(*integrals),
        excitation(),
        excitation(),
    )


def commuted(x, t):
    return x @ (t - t.T) - (t - t.T) @ x


@pytest.mark.parametrize("largest", [2, 3])
@pytest.mark.parametrize("space", SPACES)
def test_commutators_and_residuals_equal_their_fock_space_twins(space, largest):
    fock, state, vacuum, h, matrix, (_, t, t_matrix), (vector, _, u_matrix) = case(*space)
    algebra = Algebra(vacuum, largest)
    densities = fock.densities(state, largest)
    plain = Plain(vacuum)
    linear = algebra.commutator(h, t)
    quadratic = algebra.commutator(linear, t).plus(algebra.commutator(h, t, twice=True))
    once = commuted(matrix, t_matrix)
    for ours, exact in ((h, matrix), (linear, once), (quadratic, commuted(once, t_matrix))):
        for part, twin in zip(ours, fock.decomposed(exact, densities), strict=True):
            np.testing.assert_allclose(part, twin, atol=1e-9)
    residual = plain.from_gradient(algebra.gradient(linear)) + plain.from_gradient(
        algebra.gradient(h, t)
    )
    assert 2 * residual @ vector == pytest.approx(
        fock.decomposed(commuted(once, u_matrix), densities)[0]
    )
    overlap = plain.from_gradient(algebra.overlap(t)) @ vector
    assert overlap == pytest.approx(fock.decomposed(t_matrix.T @ u_matrix, densities)[0])
    if largest == 3:
        assert overlap == pytest.approx(state @ t_matrix.T @ u_matrix @ state)
        assert linear.zero == pytest.approx(state @ once @ state)


def test_the_quadratic_series_has_the_exact_terms_of_low_order():
    """Second order for the whole Hamiltonian, and third for its bare one-body part."""
    fock, state, vacuum, h, matrix, (_, t, t_matrix), _ = case(*SPACES[0])
    algebra = Algebra(vacuum, 2)
    densities = fock.densities(state, 2)
    one, nothing = h.one - vacuum.mean_field(h.two), 0 * h.two
    parts = [(h, matrix, 2), (vacuum.ordered(0, one, nothing), fock.matrix(one, nothing), 3)]
    for operator, dense, order in parts:
        misses = []
        for size in (2e-3, 1e-3):
            small = Excitation(size * t.one, size * t.two)
            ours = transformed(algebra, operator, small, True, 1e-9)[0]
            turn = expm(size * (t_matrix - t_matrix.T))
            misses.append(
                np.abs(ours.two - fock.decomposed(turn.T @ dense @ turn, densities)[2]).max()
            )
        assert np.log2(misses[0] / misses[1]) == pytest.approx(order + 1, abs=0.2)


def test_every_excitation_is_listed_once():
    vacuum = from_densities(3, 3, [np.eye(2), np.zeros((2,) * 4)])
    plain = Plain(vacuum)
    entries = np.concatenate([part.ravel() for kind in KINDS for part in plain.sets(kind)])
    vector = np.bincount(entries, minlength=plain.size)
    doubles = vector[25:].reshape(25, 25)
    assert (doubles + np.triu(doubles.T, 1) + np.tril(doubles.T, -1)).max() == 1
    assert len(entries) == (25 - 4) + (25 * 26 - 4 * 5) // 2
