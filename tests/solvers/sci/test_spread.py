"""What a rank does with its part of a selected space, on more ranks than a test could launch."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import twins

from stoch.determinants.operator import whole_space
from stoch.determinants.vector import Vector
from stoch.runtime.algebra import SpreadAlgebra
from stoch.runtime.world import World
from stoch.solvers.sci import choice, tile


def tiles_of(orbitals, electrons, ranks):
    plain = twins.model_of(twins.random_hamiltonian([0] * orbitals, *electrons, three_body=0))
    operator = replace(plain, paired=electrons[0] == electrons[1])
    every = whole_space(plain).determinants
    determinants = operator.folded(Vector(every, np.ones(len(every)))).determinants
    worlds = [SimpleNamespace(rank=rank, size=ranks) for rank in range(ranks)]
    return operator, determinants, [tile.Tile(operator, world) for world in worlds]


@pytest.mark.parametrize("electrons", [(2, 2), (3, 1)])
@pytest.mark.parametrize("ranks", [1, 2, 6, 7, 17, 32])
def test_every_element_is_in_one_tile_which_is_sent_both_its_determinants(electrons, ranks):
    operator, determinants, tiles = tiles_of(6, electrons, ranks)
    members, numbers = operator.unfolded(Vector(determinants, np.arange(len(determinants))))
    found = np.zeros((len(determinants), len(members)), int)
    for one, sent in zip(tiles, tiles[0].wanted(determinants), strict=True):
        bras, kets = one.bras(determinants), one.kets(members)
        found[np.ix_(bras, kets)] += 1
        assert not len(bras) or sent.tolist() == sorted({*bras, *numbers[kets]})
    assert (found == 1).all()


@pytest.mark.parametrize("ranks", [16, 128, 1024])
def test_a_rank_holds_the_predicted_and_ever_smaller_share(ranks):
    _, determinants, tiles = tiles_of(11, (4, 4), ranks)
    shares = [len(sent) / len(determinants) for sent in tiles[0].wanted(determinants)]
    assert np.mean(shares) == pytest.approx(tile.share_held(ranks), rel=0.1)
    assert tile.share_held(ranks) < 3.2 / ranks**0.5


@pytest.mark.parametrize("size", [1e-12, 1.0, 1e3])
def test_products_are_accurate_and_have_no_order(size):
    rng, algebra = np.random.default_rng(0), SpreadAlgebra(World())
    rows = rng.normal(size=(4, 5003)) * np.exp(-12 * rng.random(5003))
    vector, weights, order = size * rows[3], rng.normal(size=(2, 4)), rng.permutation(5003)
    exact = [math.fsum(row * vector) for row in rows]
    assert algebra.inner(rows, vector) == pytest.approx(exact, rel=1e-13, abs=0)
    assert algebra.norm(vector) == pytest.approx(math.hypot(*vector), rel=1e-14, abs=0)
    assert algebra.combine(weights, rows) == pytest.approx(weights @ rows, abs=1e-14)
    assert np.array_equal(algebra.inner(rows[:, order], vector[order]), algebra.inner(rows, vector))
    assert np.array_equal(
        algebra.combine(weights, rows[:, order]), algebra.combine(weights, rows)[:, order]
    )
    assert algebra.norm(np.zeros(0)) == algebra.norm(0 * vector) == 0


@pytest.mark.parametrize("count", [1, 700, 2999, 5000])
@pytest.mark.parametrize("different", [3, 10**6])
def test_exactly_the_largest_are_chosen_however_many_are_equal(count, different):
    sizes = np.random.default_rng(0).integers(1, different, 3000) * 2.0**-30
    places = choice.largest(np.arange(3000, dtype=np.uint64)[:, None], sizes, count, World())
    assert sorted(sizes[places]) == sorted(sizes)[-count:]
