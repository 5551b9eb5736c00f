"""Slow and obvious second quantisation, and small Hamiltonians to try it on."""

from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from itertools import combinations, permutations, product
from pathlib import Path

import numpy as np

from stoch.determinants.molecular import tables
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.pairs import pairs_of
from stoch.integrals.three_body import Factors
from stoch.integrals.two_body import TwoBody
from stoch.jastrow.factor import from_settings
from stoch.jastrow.settings import Settings as JastrowSettings
from stoch.runtime.context import Context
from stoch.runtime.method import Needs
from stoch.runtime.world import World
from stoch.solvers.building import operator_of as build_operator
from stoch.workflow import job, pipeline, planning

DATA = Path(__file__).parent / "data"
WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"


def problem_of(system, jastrow=None, needs=Needs.INTEGRALS):
    """What the stages make of a system, up to `needs`."""
    parsed = job.read({"system": system, "fci": {}} | ({"jastrow": jastrow} if jastrow else {}))
    plan = planning.plan(parsed, None, 1)
    plan = replace(plan, method=replace(plan.method, needs=needs))
    return pipeline.prepare(plan, Context(World())).value


def molecule_of(system, jastrow=None):
    """The problem with its orbitals and Jastrow factor alone."""
    return problem_of(system, jastrow, Needs.ORBITALS)


def operator_of(system, jastrow=None):
    return build_operator(problem_of(system, jastrow), Context(World()))


def model_of(hamiltonian):
    return tables.build(hamiltonian, World())


def random_hamiltonian(irreps, alpha, beta, seed=0, three_body=0.25, coupling=0.05):
    """Non-Hermitian, with no symmetry beyond that of the real thing."""
    rng, irreps = np.random.default_rng(seed), np.array(irreps)
    size, pairs = len(irreps), pairs_of(irreps)
    h = np.diag(np.arange(size, dtype=float)) + rng.normal(0, coupling, (size, size))
    g = rng.normal(0, coupling, (size,) * 4)
    g = (g + g.transpose(2, 3, 0, 1)) / 2
    h *= irreps[:, None] == irreps
    fields = rng.normal(0, three_body, (len(pairs.p), 4, 5))
    factors = Factors(pairs, rng.uniform(0.1, 0.5, 5), fields) if three_body else None
    reference = np.array([np.arange(size) < alpha, np.arange(size) < beta])
    return Hamiltonian(0.7, h, TwoBody.of(g, irreps), factors, irreps, reference, False)


def dense_three_body(hamiltonian):
    """L[p, q, r, s, t, u] from the factors."""
    factors = hamiltonian.three_body
    fields, number = factors.fields, factors.pairs.number
    one = np.einsum(
        "g,ag,bxg,cxg->abc",
        factors.weights,
        fields[:, 3],
        fields[:, :3],
        fields[:, :3],
        optimize=True,
    )
    whole = one + one.transpose(1, 2, 0) + one.transpose(2, 0, 1)
    irrep = factors.pairs.irrep
    whole *= (irrep[:, None, None] ^ irrep[:, None]) == irrep
    return whole[number[:, :, None, None, None, None], number[:, :, None, None], number]


def act(state, removed, created):
    """created[0]+ created[1]+ ... removed[1] removed[0] on a bit string: the new one and a sign."""
    sign = 1
    for bit, wanted in [*((b, 1) for b in removed), *((b, 0) for b in reversed(created))]:
        if (state >> bit & 1) != wanted:
            return 0, 0
        sign *= (-1) ** (state & ((1 << bit) - 1)).bit_count()
        state ^= 1 << bit
    return state, sign


@lru_cache(1)
def dense_two_body(two_body):
    return two_body.dense()


def column(hamiltonian, state, three_body=None):
    """H|state>, term by term."""
    size = hamiltonian.n_orbitals
    out = defaultdict(float, {state: hamiltonian.constant})
    occupied = [bit for bit in range(2 * size) if state >> bit & 1]
    terms = [
        (1, hamiltonian.one_body, 1),
        (2, dense_two_body(hamiltonian.two_body), 1 / 2),
        (3, three_body, -1 / 6),
    ]
    for rank, tensor, factor in terms[: 2 if three_body is None else 3]:
        for removed in permutations(occupied, rank):
            for targets in product(range(size), repeat=rank):
                value = tensor[
                    tuple(n for a, i in zip(targets, removed, strict=True) for n in (a, i % size))
                ]
                if value:
                    created = [a + i // size * size for a, i in zip(targets, removed, strict=True)]
                    new, sign = act(state, removed, created)
                    out[new] += factor * sign * value
    return out


def states_of(hamiltonian):
    """Every determinant with the reference's spins and irrep."""
    size, irreps = hamiltonian.n_orbitals, hamiltonian.irreps
    wanted = np.bitwise_xor.reduce((hamiltonian.reference * irreps).ravel())
    strings = [combinations(range(size), count) for count in hamiltonian.reference.sum(axis=1)]
    return [
        sum(1 << p for p in alpha) + sum(1 << p + size for p in beta)
        for alpha, beta in product(*strings)
        if np.bitwise_xor.reduce(irreps[[*alpha, *beta]]) == wanted
    ]


def matrix_of(hamiltonian):
    states = states_of(hamiltonian)
    three_body = hamiltonian.three_body and dense_three_body(hamiltonian)
    columns = [column(hamiltonian, state, three_body) for state in states]
    return states, np.array([[found[state] for found in columns] for state in states])


def as_words(states, words):
    return np.array(
        [[state >> 64 * n & (2**64 - 1) for n in range(words)] for state in states], np.uint64
    )


def dense(model, determinants):
    count = len(determinants)
    bras = np.repeat(determinants, count, axis=0)
    kets = np.tile(determinants, (count, 1))
    return model.elements(bras, kets).reshape(count, count) + model.reference_energy * np.eye(count)


def lowest_eigenvalue(matrix):
    return np.linalg.eigvals(matrix).real.min()


def same_series(first, second):
    return first.series.keys() == second.series.keys() and all(
        np.array_equal(values, second.series[name])
        for name, values in first.series.items()
        if name != "seconds"
    )


def random_jastrow(mol, rng):
    start = from_settings(JastrowSettings(optimise=True), mol)
    return start.with_coefficients(
        start.form.coefficients + rng.normal(0, 0.1, len(start.form.coefficients))
    )


def spin_flip_pairs(determinants, orbitals):
    """The places of the determinants that stand for pairs, and the matrices `fold` and `spread`.

    `fold` adds the two amplitudes of each pair, and `spread` shares their sum out again. So
    fold @ H @ spread is the Hamiltonian of the pairs.
    """
    states = [sum(int(word) << 64 * n for n, word in enumerate(row)) for row in determinants]
    flipped = [state >> orbitals | state % 2**orbitals << orbitals for state in states]
    lesser = [
        min(pair, key=lambda state: as_words([state], determinants.shape[1]).tolist())
        for pair in zip(states, flipped, strict=True)
    ]
    places = [n for n, state in enumerate(states) if state == lesser[n]]
    fold = np.array([[other == states[n] for other in lesser] for n in places], float)
    return places, fold, fold.T / fold.sum(axis=1)
