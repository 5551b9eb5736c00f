"""Normal ordering about a density matrix, as `normal_order` does about a determinant.

The contractions there hold with k running over the matrix's natural orbitals. Those need not be
among the Hamiltonian's own orbitals, so the factors of L are first turned to them.
"""

from dataclasses import replace

import numpy as np

from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.three_body import BATCH, Factors, join_fields
from stoch.integrals.two_body import TwoBody
from stoch.runtime.world import World

_EMPTY = 1e-10  # an occupation


def _natural(density: np.ndarray, irreps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The occupations of each spin, and the orbitals as columns, each of one irrep."""
    occupations, orbitals = np.zeros(len(irreps)), np.zeros(density.shape)
    for irrep in np.unique(irreps):
        own = irreps == irrep
        occupations[own], orbitals[np.ix_(own, own)] = np.linalg.eigh(density[np.ix_(own, own)] / 2)
    return occupations[occupations > _EMPTY], orbitals[:, occupations > _EMPTY]


def _half_contracted(
    factors: Factors, f: np.ndarray, natural: np.ndarray, world: World
) -> np.ndarray:
    """Sums over k of f_k (L[pq, kk, B] - L[pk, kq, B]), in the blocks of `Pairs`."""
    pairs, weights, fields = factors.pairs, factors.weights, factors.fields
    size, count = natural.shape
    mixed = world.shared((size, count, *fields.shape[1:]))  # of the pairs pk

    def turn(p: int) -> None:
        mixed[p] = np.tensordot(natural, fields[pairs.number[p]], (0, 0))

    world.fill([mixed], size, turn)
    mean = np.einsum("pk,pkxg->xg", natural * f, mixed)
    flat, k = mixed.reshape(-1, *mean.shape), np.arange(count)
    half, batches = world.shared(pairs.block_shape), pairs.batches(BATCH)

    def contract(task: int) -> None:
        irrep, batch = batches[task]
        own = np.concatenate([mean[None], fields[batch]])
        rows = np.arange(1, len(own))[:, None]
        joined = join_fields(own, weights, rows, np.zeros_like(rows), np.ones(1))
        first, second = (count * ends[batch, None] + k for ends in (pairs.p, pairs.q))
        joined -= join_fields(flat, weights, first, second, f)
        third = fields[pairs.of_irrep(irrep)].reshape(-1, mean.size)
        half[batch, : len(third)] = joined.reshape(-1, mean.size) @ third.T

    world.fill([half], len(batches), contract)
    world.release(mixed)
    return half


def without_three_body(hamiltonian: Hamiltonian, density: np.ndarray, world: World) -> Hamiltonian:
    """Collective. Drop the part of L that is left after normal ordering about <p+ q>."""
    factors = hamiltonian.three_body
    if factors is None:
        return hamiltonian
    assert isinstance(factors, Factors)
    f, natural = world.on_root(lambda: _natural(density, hamiltonian.irreps))
    half = _half_contracted(factors, f, natural, world)
    size, irreps = hamiltonian.n_orbitals, hamiltonian.irreps
    mean = TwoBody.tabulated(
        irreps, True, world, lambda *at: np.add(*factors.pairs.both_ways(half, *at))
    )
    third, others = world.shared((size, size)), np.ix_(*[range(size)] * 3)

    def contract(p: int) -> None:
        slab = mean[p, *others]
        third[p] = np.einsum("qkl,kl->q", slab - slab.transpose(2, 0, 1) / 2, density)

    world.fill([third], size, contract)
    g = hamiltonian.two_body.minus(mean.lookup.at, True, world)
    constant = hamiltonian.constant - float(np.einsum("pq,pq->", third, density)) / 6
    one_body = hamiltonian.one_body + third / 2
    world.release(half, mean.values, third)
    return replace(hamiltonian, constant=constant, one_body=one_body, two_body=g, three_body=None)
