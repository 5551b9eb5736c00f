"""The selected CI and its parts, against dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
import twins
from pyscf import fci

from stoch.determinants import density, natural, spin
from stoch.determinants.molecular import tables
from stoch.determinants.operator import whole_space
from stoch.determinants.vector import Vector
from stoch.runtime.world import World
from stoch.solvers.sci import budget
from stoch.solvers.sci.extrapolation import extrapolate
from stoch.solvers.sci.matrix import Matrix
from stoch.solvers.sci.second_order import Sample, Spawner
from stoch.solvers.sci.states import SelectedCI
from stoch.states.screening.symmetry import hidden_irreps

IRREPS = [0, 1, 0, 1, 0, 0, 1]


def model(alpha=3, beta=2, three_body=0):
    return twins.model_of(twins.random_hamiltonian(IRREPS, alpha, beta, three_body=three_body))


def test_the_transpose_shares_the_three_body_tables():
    operator = model(three_body=0.25)
    determinants = whole_space(operator).determinants[:150]
    other = tables.transpose(operator, World())
    assert twins.dense(other, determinants) == pytest.approx(
        twins.dense(operator, determinants).T, abs=1e-6
    )


@pytest.mark.parametrize("paired", [False, True])
def test_a_matrix_that_grew_in_steps_is_the_dense_one(paired):
    plain = model(2, 2)
    determinants = np.random.default_rng(0).permutation(whole_space(plain).determinants)
    matrix = Matrix(replace(plain, paired=paired), World())
    for part in np.array_split(determinants[:120], 3):
        matrix.add(part)
    units = np.eye(len(matrix))
    basis = np.array([matrix.vector(unit).on(determinants) for unit in units])
    exact = basis @ twins.dense(plain, determinants) @ basis.T - plain.reference_energy * units
    assert np.transpose([matrix.times(unit) for unit in units]) == pytest.approx(exact, abs=1e-6)
    assert np.array([matrix.times(unit, transposed=True) for unit in units]) == pytest.approx(
        exact, abs=1e-6
    )


def test_the_sampled_second_order_energy_is_unbiased_and_knows_its_noise():
    operator = model()
    determinants = whole_space(operator).determinants
    inside = np.argsort(operator.diagonals(determinants))[:40]
    ci = SelectedCI(
        Spawner(operator, tables.transpose(operator, World())), determinants[inside], World()
    )
    ci.diagonalise(1)
    energy, right, left = ci.roots[0]
    dense = twins.dense(operator, determinants) - operator.reference_energy * np.eye(
        len(determinants)
    )
    terms = (left @ dense[inside]) * (dense[:, inside] @ right) / (energy - np.diag(dense))
    found = [ci.correct(0, Sample(200_000, seed, 5))[0] for seed in range(40)]
    values, noises = np.transpose([correction[:2] for correction in found])
    assert abs(values.mean() - np.delete(terms, inside).sum()) < 3 * values.std() / 40**0.5
    assert values.std() < 0.05 * abs(values.mean())
    assert 0.7 < values.std() / noises.mean() < 1.4
    # Too little memory costs passes, and changes no bit.
    whole, in_passes = (ci.correct(0, Sample(20_000, 0, 30, room)) for room in (np.inf, 3000))
    assert whole[0] == in_passes[0]
    first, second = (c.at(np.lexsort(c.determinants.T)) for c in (whole[1], in_passes[1]))
    assert len(first.gains) == 30
    assert all(np.array_equal(*pair) for pair in zip(first, second, strict=True))


def random_state(orbitals, electrons, seed):
    """As PySCF holds it, and as we do."""
    alpha, beta = (
        fci.cistring.make_strings(range(orbitals), n).astype(np.uint64) for n in electrons
    )
    matrix = np.random.default_rng(seed).normal(size=(len(alpha), len(beta)))
    matrix /= np.linalg.norm(matrix)
    return matrix, Vector(
        (alpha[:, None] | beta << np.uint64(orbitals)).reshape(-1, 1), matrix.ravel()
    )


@pytest.mark.parametrize("electrons", [(2, 2), (3, 1), (1, 2)])
def test_spin_densities_and_rotated_states_agree_with_pyscf(electrons, monkeypatch):
    (bra, left), (ket, right) = (random_state(5, electrons, seed) for seed in (1, 2))
    lowest = spin.squared(electrons[0] - electrons[1])
    assert lowest + spin.mean_excess(right, 5) == pytest.approx(
        fci.spin_square(ket, 5, electrons)[0]
    )
    one, two = fci.direct_spin1.trans_rdm12(bra, ket, 5, electrons)
    monkeypatch.setattr(density, "_ROWS_IN_A_PASS", 70)
    assert density.one_body(left, right, 5, World()) == pytest.approx(one)
    assert density.two_body(left, right, 5, World()) == pytest.approx(two)
    assert density.of_one_spin(left, right, 5, 1, World()) == pytest.approx(
        fci.direct_spin1.trans_rdm1s(bra, ket, 5, electrons)[1]
    )
    rotation = np.linalg.qr(np.random.default_rng(3).normal(size=(5, 5)))[0]
    turned = fci.addons.transform_ci(ket, electrons, rotation)
    assert natural.carried(right, rotation).on(right.determinants) == pytest.approx(turned.ravel())


def test_the_spin_penalty_is_its_operator():
    hamiltonian = twins.random_hamiltonian(IRREPS, 3, 2, three_body=0)
    operator = twins.model_of(hamiltonian)
    determinants = whole_space(operator).determinants
    vector = np.random.default_rng(0).normal(size=len(determinants))
    held = twins.model_of(spin.penalised(hamiltonian, 0.3))
    added = (twins.dense(held, determinants) - twins.dense(operator, determinants)) @ vector
    assert added == pytest.approx(
        0.3 * spin.excess(Vector(determinants, vector), 7).on(determinants)
    )


def test_symmetry_is_found_without_labels():
    irreps = np.array([0, 3, 5, 6, 1, 0, 7, 2, 4, 3])
    hamiltonian = twins.random_hamiltonian(irreps, 2, 2, three_body=0)
    found = hidden_irreps(replace(hamiltonian, irreps=0 * irreps))
    ours, theirs = ((labels[:, None] ^ labels).ravel() for labels in (found, irreps))
    assert np.array_equal(ours[:, None] == ours, theirs[:, None] == theirs)


@pytest.mark.parametrize("share", [-0.05, 0.0, 0.1, 1.0])
def test_extrapolation_finds_the_intercept_and_doubts_a_steep_line_more(share):
    corrections = -0.1 * 0.5 ** np.arange(5)
    found = extrapolate(2.0 - corrections * (1 + share), corrections, np.full(5, 1e-6))
    assert (
        abs(found.value - 2.0) / 2 < found.error < (0.05 + 0.6 * abs(share)) * abs(corrections[-1])
    )


@pytest.mark.parametrize("share", [0.15, 0.3])
@pytest.mark.parametrize("stalled", [1, 3, 6])
def test_iterations_that_hardly_differ_do_not_hide_the_slope_of_the_earlier_ones(share, stalled):
    """As with many electrons, whose correction all but stops falling once the doubles are in."""
    corrections = -np.append([0.44, 0.34, 0.25, 0.18], 0.14 * 0.98 ** np.arange(stalled))
    noises = 0.012 * np.abs(corrections)
    found = extrapolate(-corrections * (1 + share), corrections, noises)
    assert abs(found.value) / 2 < found.error < share * 0.14


@pytest.mark.parametrize(("fall", "expected"), [(0.2, 0.2), (2.0, budget.FALL), (-0.1, 0.1)])
def test_a_forecast_takes_its_pace_from_the_last_iterations(fall, expected):
    sizes = 100 * 3.0 ** np.arange(7)
    corrections = -(np.maximum(sizes, sizes[3]) ** -fall)
    assert budget.measured_fall(sizes, corrections) == pytest.approx(expected)
