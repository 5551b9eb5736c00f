"""The symmetries of a Hamiltonian, found from its integrals whether or not they are labelled."""

from itertools import chain

import numpy as np

from stoch.determinants import bits, density
from stoch.determinants.vector import Vector
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.runtime.world import World

_FORBIDDEN = 1e-5  # a smaller integral counts as zero by symmetry
_DEGENERATE = 2e-3  # Eh, which allows for a core or a window of slightly broken symmetry


def hidden_irreps(hamiltonian: Hamiltonian) -> np.ndarray:
    """A label for each orbital, such that an integral is zero unless its labels XOR to zero.

    These are the finest such labels. Each orbital starts with a bit of its own; then each integral
    that breaks the rule expresses one bit through the others, which is elimination over GF(2).
    """
    labels = 1 << np.arange(hamiltonian.n_orbitals, dtype=np.int64)
    for integrals, first in chain(
        [(hamiltonian.one_body, None)], zip(hamiltonian.two_body, range(len(labels)), strict=True)
    ):
        broken = np.bitwise_xor.reduce(labels[np.argwhere(np.abs(integrals) > _FORBIDDEN)], axis=1)
        if first is not None:
            broken ^= labels[first]
        while len(broken := broken[broken != 0]):
            rule = broken[0]
            bit = rule & -rule
            labels = np.where(labels & bit, labels ^ rule, labels)
            broken = np.where(broken & bit, broken ^ rule, broken)
    return labels


def irreps_of(determinants: np.ndarray, irreps: np.ndarray) -> np.ndarray:
    """Of each determinant, given those of the orbitals."""
    alpha, beta = np.moveaxis(bits.decode(determinants, len(irreps)), -2, 0)
    return np.bitwise_xor.reduce((alpha ^ beta) * irreps, axis=-1)


def shell_populations(state: Vector, one_body: np.ndarray) -> np.ndarray:
    """The electrons in each degenerate level of the one-body Hamiltonian.

    A symmetry operation maps each level onto itself, so the partners within a degenerate state have
    equal populations.
    """
    energies, orbitals = np.linalg.eigh((one_body + one_body.T) / 2)
    matrix = density.one_body(state, state, len(one_body), World())
    levels = np.cumsum(np.diff(energies, prepend=energies[0]) > _DEGENERATE)
    return np.bincount(levels, np.einsum("pk,pq,qk->k", orbitals, matrix, orbitals))
