"""The tables from which kernels compute matrix elements and draw excitations.

The Hamiltonian is normal-ordered about the doubly occupied orbitals of the reference, so sums run
over the few spin orbitals k in which a determinant differs from that vacuum. Where a table has an
index k of length 2M, its second half is for the spin opposite to that of the excited electron.
"""

from typing import NamedTuple

import numpy as np

from stoch.integrals.two_body import Lookup

MOST_PACKED = 400_000_000  # elements; beyond this, triples come from the quadrature's factors


class Elements(NamedTuple):
    vacuum: np.ndarray  # [words]
    fock: np.ndarray  # [a, i]
    with_one: np.ndarray  # [a, i, k]: G[ai,kk] - G[ak,ki] for equal spins
    two_body: Lookup  # G[a, i, b, j]


class Triples(NamedTuple):
    """What L adds. All is empty when there is no three-body term."""

    pair: np.ndarray  # [M, M]: the number of a pair
    with_two: np.ndarray  # [symmetric pair ai, k, l]: antisymmetrised L[ai,kk,ll]
    row: np.ndarray  # [pair A]: adding a pair B <= A of the same irrep gives a row of `with_one`
    with_one: np.ndarray  # [row, k, 3]: L[A,B,kk] with k exchanged into nothing, into A, into B
    offsets: np.ndarray  # the packed table, when it is small enough
    values: np.ndarray
    weights: np.ndarray  # and otherwise the quadrature's factors
    fields: np.ndarray


class HeatBath(NamedTuple):
    """Alias tables: see `heat_bath` for their rows and entries."""

    start: np.ndarray  # [row + 1]
    entries: np.ndarray  # uint64 [entry, 2]
    values: np.ndarray  # the same as float32: at 2 the two-body element, at 3 1 / probability
    moves: np.ndarray  # [i, a, 2]: the probability of a in a triple, freely and within its irrep
    electron_pairs: np.ndarray  # [pair, 2]: places in the list of occupied spin orbitals


class Molecular(NamedTuple):
    reference: np.ndarray  # [words]
    offset: float  # the vacuum's diagonal element
    level_probabilities: (
        np.ndarray
    )  # [3]: the probabilities of trying a single, a double and a triple
    n_orbitals: int
    electrons: int
    irreps: np.ndarray
    elements: Elements
    triples: Triples
    heat_bath: HeatBath
