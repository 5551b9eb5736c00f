"""From integrals to the kernels' tables, each held once on a node."""

from dataclasses import replace

import numpy as np

from stoch.determinants.bits import encode
from stoch.determinants.contract import Kernels
from stoch.determinants.molecular import elements as rules
from stoch.determinants.molecular import excitations, heat_bath, neighbours
from stoch.determinants.molecular.operator import MOST_PACKED, Elements, Molecular, Triples
from stoch.determinants.operator import Operator
from stoch.integrals import normal_order
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.pairs import Pairs, pairs_of
from stoch.integrals.three_body import BATCH, Factors, ThreeBody, pack, packed_size, repeated
from stoch.integrals.two_body import Lookup
from stoch.runtime.world import World

_KERNELS = Kernels(rules.diagonals, rules.elements, neighbours.neighbours, excitations.draw)


def _no_triples() -> Triples:
    def nothing(dimensions: int, dtype: type = np.float32) -> np.ndarray:
        return np.zeros((0,) * dimensions, dtype)

    numbers = nothing(1, np.int64)
    return Triples(
        nothing(2, np.int64),
        nothing(3),
        numbers,
        nothing(3),
        numbers,
        nothing(1),
        nothing(1),
        nothing(3),
    )


def _with_one(three_body: ThreeBody, size: int, world: World) -> tuple[np.ndarray, np.ndarray]:
    """`Triples.row` and `Triples.with_one`: L[A,B,kk], L[pk,kq,B] and L[A,rk,ks]."""
    pairs = three_body.pairs
    row = pairs.triangle_rows
    table = world.shared((row[-1] + len(row), size, 3), np.float32)
    batches = pairs.batches(BATCH // 2)

    def store(task: int) -> None:
        irrep, batch = batches[task]
        b = np.arange(len(row))[pairs.of_irrep(irrep)]
        a = np.arange(batch.start, batch.stop)
        both = [repeated(three_body, np.array([k]), np.ones(1), irrep, batch) for k in range(size)]
        direct, exchange = np.moveaxis(np.array(both), 0, -1)
        rows = row[np.maximum(a[:, None], b)] + np.minimum(a[:, None], b)
        lower, upper = a[:, None] >= b, a[:, None] <= b
        table[rows[lower], :, 0] = direct[lower]
        table[rows[lower], :, 1] = exchange[lower]
        table[rows[upper], :, 2] = exchange[upper]

    world.fill([table], len(batches), store)
    return row, table


def _with_two(pairs: Pairs, row: np.ndarray, with_one: np.ndarray, world: World) -> np.ndarray:
    """`Triples.with_two`: L[ai,kk,ll] with its exchanges, in one block for each spin of k and l."""
    size = len(pairs.number)
    table = world.shared((pairs.start[1], 2 * size, 2 * size), np.float32)
    every = np.arange(size)

    def parts(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, ...]:
        found = with_one[row[np.maximum(a, b)] + np.minimum(a, b)].astype(float)
        ordered = np.where((a >= b)[:, None, None], found, found[..., [0, 2, 1]])
        return tuple(np.moveaxis(ordered, -1, 0))

    def store(pair: int) -> None:
        direct, into_pair, into_k = parts(np.full(size, pair), pairs.number[every, every])
        swapped, first, second = parts(pairs.number[pairs.p[pair]], pairs.number[pairs.q[pair]])
        table[pair] = np.block([
            [direct - into_pair - into_k - (swapped - first - second), direct - swapped],
            [direct - into_pair, direct - into_k],
        ])  # fmt: skip

    world.fill([table], len(table), store)
    return table


def _triples(three_body: ThreeBody, size: int, world: World) -> Triples:
    """The tables of L in single precision. It is packed if that fits, and else left as factors."""
    pairs, triples = three_body.pairs, _no_triples()
    source = three_body
    if isinstance(three_body, Factors):
        source = three_body.subset(np.arange(size), pairs, world, np.float32)
    if isinstance(source, Factors) and packed_size(pairs) > MOST_PACKED:
        triples = triples._replace(weights=source.weights, fields=source.fields)
    else:
        packed = pack(source, world, np.float32)
        if isinstance(source, Factors):
            world.release(source.fields)
        source = packed
        triples = triples._replace(offsets=packed.offsets, values=packed.values)
    row, with_one = _with_one(source, size, world)
    with_two = _with_two(pairs, row, with_one, world)
    return triples._replace(pair=pairs.number, with_two=with_two, row=row, with_one=with_one)


def _with_spectator(g: Lookup, world: World) -> np.ndarray:
    """`Elements.with_one`."""
    size = len(g.number)
    table = world.shared((size, size, 2 * size))
    i, k = np.indices((size, size))

    def store(a: int) -> None:
        direct = g.at(a, i, k, k)
        table[a] = np.hstack([direct - g.at(a, k, k, i), direct])

    world.update(size, store)
    return table


def build(hamiltonian: Hamiltonian, world: World) -> Operator:
    """Normal-order about the reference's closed shells, and make every table. Collective."""
    size = hamiltonian.n_orbitals
    electrons = int(hamiltonian.reference.sum())
    closed = hamiltonian.reference.all(axis=0)
    ordered = normal_order.about(hamiltonian, closed.astype(float), world)
    fock, g = np.ascontiguousarray(ordered.one_body), ordered.two_body.lookup
    elements = Elements(encode(np.array([closed, closed])), fock, _with_spectator(g, world), g)
    three_body, irreps = hamiltonian.three_body, hamiltonian.irreps
    triples = _no_triples() if three_body is None else _triples(three_body, size, world)
    weights = heat_bath.build(elements, triples, pairs_of(irreps), irreps, electrons, world)
    reference = encode(hamiltonian.reference)
    possible = np.array([True, electrons > 1, electrons > 2 and three_body is not None])
    level_probabilities = possible / possible.sum()
    tables = Molecular(
        reference, 0.0, level_probabilities, size, electrons, irreps, elements, triples, weights
    )
    return Operator(
        tables,
        _KERNELS,
        ordered.constant,
        hamiltonian.hermitian,
        n_orbitals=size,
        closed_shell=2 * int(closed.sum()) == electrons,
    ).zeroed()


def transpose(operator: Operator, world: World) -> Operator:
    """Collective. It shares the two-body integrals, and the tables of L, which is symmetric."""
    h = operator.tables
    old = h.elements
    with_one = world.shared(old.with_one.shape)
    world.update(len(with_one), lambda a: np.copyto(with_one[a], old.with_one[:, a]))
    elements = Elements(old.vacuum, old.fock.T.copy(), with_one, old.two_body.transposed())
    weights = heat_bath.build(elements, h.triples, pairs_of(h.irreps), h.irreps, h.electrons, world)
    return replace(operator, tables=h._replace(elements=elements, heat_bath=weights))
