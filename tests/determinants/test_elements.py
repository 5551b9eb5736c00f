from dataclasses import replace

import numpy as np
import pytest
import twins

from stoch.determinants.molecular import tables
from stoch.integrals import normal_order
from stoch.integrals.three_body import pack
from stoch.runtime.world import World
from stoch.systems.orbitals.window import Window

CASES = [
    ([0, 0, 0, 0], 2, 2),
    ([0, 1, 0, 2, 3, 1], 3, 1),
    ([0, 1, 1, 0, 0, 1], 3, 0),
    ([0, 1, 0, 0, 1], 3, 2),
]


def packed(hamiltonian):
    return replace(hamiltonian, three_body=pack(hamiltonian.three_body, World(), float))


def matrix(hamiltonian):
    return twins.dense(twins.model_of(hamiltonian), twins.as_words(twins.states_of(hamiltonian), 1))


@pytest.mark.parametrize("case", CASES)
def test_every_element_equals_second_quantisation(case, monkeypatch):
    hamiltonian = twins.random_hamiltonian(*case)
    _, exact = twins.matrix_of(hamiltonian)
    plain = replace(hamiltonian, three_body=None)
    assert np.abs(exact - matrix(plain)).max() > 0.01
    np.testing.assert_allclose(matrix(plain), twins.matrix_of(plain)[1], atol=1e-12)
    np.testing.assert_allclose(matrix(hamiltonian), exact, atol=5e-7)
    np.testing.assert_allclose(matrix(packed(hamiltonian)), exact, atol=5e-7)
    monkeypatch.setattr(tables, "MOST_PACKED", 0)
    assert len(twins.model_of(hamiltonian).tables.triples.values) == 0
    np.testing.assert_allclose(matrix(hamiltonian), exact, atol=5e-7)


@pytest.mark.parametrize("form", [lambda hamiltonian: hamiltonian, packed])
def test_a_frozen_core_is_a_block_of_the_whole_matrix(form):
    hamiltonian = twins.random_hamiltonian([0, 1, 0, 1, 0, 0], 3, 2)
    states = twins.states_of(hamiltonian)
    whole = matrix(hamiltonian)
    kept = [n for n, state in enumerate(states) if state & 1 and state >> 6 & 1]
    frozen = normal_order.freeze(
        form(hamiltonian), Window.above(np.array([0]), hamiltonian.n_orbitals), World()
    )
    np.testing.assert_allclose(matrix(frozen), whole[np.ix_(kept, kept)], atol=1e-6)


@pytest.mark.parametrize("electrons", [(2, 2), (3, 1), (3, 2)])
def test_normal_ordering_keeps_the_reference_energy(electrons):
    hamiltonian = twins.random_hamiltonian([0, 1, 0, 1, 0], *electrons)
    exact = twins.matrix_of(hamiltonian)[1][0, 0]
    ordered = normal_order.without_three_body(hamiltonian, World())
    assert ordered.three_body is None
    assert matrix(ordered)[0, 0] == pytest.approx(exact, abs=1e-12)
    assert normal_order.reference_energy(hamiltonian, World()) == pytest.approx(exact, abs=1e-12)


def test_normal_ordering_keeps_singles_and_doubles_of_a_closed_shell():
    hamiltonian = twins.random_hamiltonian([0, 0, 0, 0, 0], 2, 2)
    states, full = twins.states_of(hamiltonian), matrix(hamiltonian)
    ordered = matrix(normal_order.without_three_body(hamiltonian, World()))
    levels = np.array([(state & ~states[0]).bit_count() for state in states])
    np.testing.assert_allclose(ordered[levels < 3, 0], full[levels < 3, 0], atol=1e-6)
    assert not ordered[levels == 3, 0].any()
    assert full[levels == 3, 0].any()
