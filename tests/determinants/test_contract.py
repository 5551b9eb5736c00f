"""One set of demands on every kind of Hamiltonian."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import twins
from scipy.stats import chi2

from stoch.determinants.operator import whole_space
from stoch.determinants.survey import draw_once
from stoch.determinants.table import locate, space_of

MODELS = {
    "two-body": lambda: twins.model_of(
        twins.random_hamiltonian([0, 1, 0, 2, 3, 1, 0], 3, 2, three_body=0)
    ),
    "three-body": lambda: twins.model_of(twins.random_hamiltonian([0, 1, 0, 1, 0, 1, 1], 3, 2)),
    "one spin": lambda: twins.model_of(twins.random_hamiltonian([0] * 7, 4, 0)),
    "one electron": lambda: twins.model_of(twins.random_hamiltonian([0] * 4, 1, 0, three_body=0)),
    "lithium": lambda: twins.operator_of(
        {"atom": "Li", "basis": "6-31g"}, {"preset": "sm17", "grid": 0}
    ),
    "hubbard": lambda: twins.operator_of(
        {"lattice": "square", "shape": [2, 3], "u": 4, "gutzwiller": 0.6}
    ),
    "spinless": lambda: twins.operator_of(
        {"lattice": "triangular", "shape": [3, 3], "model": "spinless", "u": 2}
    ),
    "heisenberg": lambda: twins.operator_of(
        {"lattice": "chain", "shape": 10, "model": "heisenberg", "periodic": True}
    ),
}
# These have as many electrons of each spin, so they can use spin-flip pairs.
PAIRED = {
    "two-body": lambda: twins.model_of(
        twins.random_hamiltonian([0, 1, 0, 2, 3, 1], 2, 2, three_body=0)
    ),
    "three-body": lambda: twins.model_of(twins.random_hamiltonian([0, 1, 0, 1, 0, 1], 3, 3)),
    "beryllium": lambda: twins.operator_of(
        {"atom": "Be", "basis": "6-31g"}, {"preset": "sm17", "grid": 0}
    ),
}


@cache
def built(name):
    model = MODELS[name]()
    space = whole_space(model)
    return model, space, twins.dense(model, space.determinants)


@pytest.mark.parametrize("name", MODELS)
def test_neighbours_cover_every_element_once(name):
    model, space, dense = built(name)
    sparse = model.matrix(space.determinants, space).toarray()
    np.testing.assert_array_equal(sparse, dense - np.diag(np.diag(dense)))
    assert dense[0, 0] == pytest.approx(model.reference_energy, abs=1e-12)


@pytest.mark.parametrize("name", MODELS)
def test_draws_follow_their_stated_probabilities(name):
    model, space, dense = built(name)
    draws, rng = 1_000_000, np.random.default_rng(1)
    for parent in (0, space.size // 2, space.size - 1):
        found = draw_once(model, np.tile(space.determinants[parent], (draws, 1)), rng.random(draws))
        made = found.elements != 0
        rows = locate(space.table, found.children[made])
        assert (rows >= 0).all()
        np.testing.assert_allclose(found.elements[made], dense[rows, parent], rtol=1e-6, atol=1e-8)
        stated = np.zeros(space.size)
        counts = np.bincount(rows, minlength=space.size)
        stated[rows] = draws / found.inverse_p_gen[made]
        np.testing.assert_allclose(stated[rows], draws / found.inverse_p_gen[made], rtol=1e-9)
        connected = np.abs(dense[:, parent]) > 1e-4
        connected[parent] = False
        assert counts[connected].all()
        common = stated > 20
        statistic = np.sum((counts[common] - stated[common]) ** 2 / stated[common])
        assert chi2.sf(statistic, common.sum()) > 1e-4
        assert chi2.cdf(statistic, max(common.sum() - 1, 1)) > 1e-4


@cache
def paired(name):
    """The operator with spin-flip pairs, its space, and its matrix less the plain diagonal."""
    model = PAIRED[name]()
    determinants = whole_space(model).determinants
    dense = twins.dense(model, determinants)
    places, fold, spread = twins.spin_flip_pairs(determinants, model.n_orbitals)
    assert len(determinants) / 2 < len(places) < len(determinants)
    # The pairs' energies are true ones only if the flip commutes with H.
    np.testing.assert_allclose(spread @ fold @ dense @ spread, dense @ spread, atol=1e-6)
    exact = fold @ (dense - np.diag(np.diag(dense))) @ spread
    return replace(model, paired=True), space_of(determinants[places]), exact


@pytest.mark.parametrize("name", PAIRED)
def test_pairs_have_the_folded_matrix(name):
    model, space, exact = paired(name)
    np.testing.assert_allclose(model.matrix(space.determinants, space).toarray(), exact, atol=1e-6)


@pytest.mark.parametrize("name", PAIRED)
def test_draws_among_pairs_average_to_the_folded_matrix(name):
    """A pair can be reached through either member, so it has no one probability to check."""
    model, space, exact = paired(name)
    draws, rng = 300_000, np.random.default_rng(1)
    for parent in (0, 1, space.size // 2, space.size - 1):
        found = draw_once(model, np.tile(space.determinants[parent], (draws, 1)), rng.random(draws))
        made = found.elements != 0
        rows = locate(space.table, found.children[made])
        assert (rows >= 0).all()
        spawns = (found.elements * found.inverse_p_gen)[made]
        mean, square = (np.bincount(rows, spawns**n, space.size) / draws for n in (1, 2))
        common = np.bincount(rows, minlength=space.size) > 20
        assert np.abs(exact[~common, parent]).max(initial=0) < 1e-3
        misses = (mean - exact[:, parent])[common] ** 2 / (square - mean**2)[common] * draws
        assert chi2.sf(misses.sum(), common.sum()) > 1e-4
        assert chi2.cdf(misses.sum(), max(common.sum() - 1, 1)) > 1e-4
