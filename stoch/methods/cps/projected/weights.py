"""Many-body density matrices of a reference, on the cluster round one operator.

For one species, the weight of a pattern c of the cluster's free sites is

    w(c, O) = <reference| P_c  prod_{i in O} n_i  prod_k a+_{to_k} a_{from_k} |reference>

where O is a set of sites outside the cluster that must be filled.
"""

from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoch.runtime.jit import kernel

Array = NDArray[np.float64]
Integers = NDArray[np.int64]


class Weights(NamedTuple):
    """w(c, O) is table[group of O, c], or if by_count, table[group, bits of c] (-1)^(c . string)."""

    table: Array
    by_count: bool
    string: int


class Uniform(NamedTuple):
    """The equal sum over all configurations with the given numbers of particles."""

    sites: int
    particles: tuple[int, ...]
    fermions: bool

    def is_invariant(self, permutation: list[int]) -> bool:
        # For fermions the sum depends on the order of the sites.
        return not self.fermions

    def weights(
        self, species: int, hops: list[tuple[int, int]], free: Integers, filled: Integers
    ) -> tuple[Integers, Weights]:
        """The group of each row of `filled` (sets O, padded with -1), and the groups' weights."""
        string = np.zeros(self.sites + 1, bool)
        sign = 1
        if self.fermions:
            ket = {origin for _, origin in hops}
            for to, origin in hops:
                low, high = sorted((to, origin))
                string[low + 1 : high] ^= True
                sign *= (-1) ** sum(low < site < high for site in ket)
                ket ^= {to, origin}
            string[np.array(hops, int).ravel()] = False
        base = filled.shape[1] + 1
        keys, group = np.unique(
            (filled >= 0).sum(axis=1) * base + string[filled].sum(axis=1), return_inverse=True
        )
        particles = (*self.particles, 0)[species]
        total = comb(self.sites, particles)
        table = np.zeros((len(keys), len(free) + 1))
        for row, key in zip(table, keys.tolist(), strict=True):
            fixed, crossed = divmod(key, base)
            rest = self.sites - len(free) - 2 * len(hops) - fixed
            signed = int(string.sum() - string[free].sum()) - crossed
            for count in range(len(row)):
                left = particles - len(hops) - fixed - count
                ways = sum(
                    (-1) ** i * comb(signed, i) * comb(rest - signed, left - i)
                    for i in range(min(signed, left) + 1)
                )
                row[count] = sign * (-1) ** crossed * ways / total
        return group, Weights(table, True, int(string[free] @ (1 << np.arange(len(free)))))


class Slater(NamedTuple):
    """A determinant, given by its one-body density matrix [species, site, site]."""

    density: Array

    def is_invariant(self, permutation: list[int]) -> bool:
        species, sites, _ = self.density.shape
        whole = np.einsum("st,sij->sitj", np.eye(species), self.density)
        whole = whole.reshape(species * sites, -1)
        return bool(np.abs(whole[np.ix_(permutation, permutation)] - whole).max() < 1e-9)

    def weights(
        self, species: int, hops: list[tuple[int, int]], free: Integers, filled: Integers
    ) -> tuple[Integers, Weights]:
        """The group of each row of `filled` (sets O, padded with -1), and the groups' weights."""
        number: dict[bytes, int] = {}
        filled = np.sort(filled, axis=1)
        group = np.array([number.setdefault(row.tobytes(), len(number)) for row in filled])
        sets = filled[np.unique(group, return_index=True)[1]]
        cluster = np.array([*free[::-1], *(site for hop in hops for site in hop)], np.int64)
        density = self.density[min(species, len(self.density) - 1)]
        table = np.empty((len(sets), 1 << len(free)))
        size = sets.shape[1] + len(cluster) + 1
        _condition(density, sets, cluster, len(free), table, np.empty((size, size, size)))
        return group, Weights(table, False, 0)


Reference = Uniform | Slater


@kernel(error_model="numpy")
def _condition(
    density: Array, sets: Integers, cluster: Integers, bits: int, table: Array, stack: Array
) -> None:
    """Fill table[O, c] by measuring one site after another.

    Measuring site i leaves a determinant with the density G - g g^T / (G_ii - [i is empty]),
    where g is column i. Patterns that agree in their high bits share those steps, so an entry
    costs O(1) in place of a determinant. cluster lists the free sites, the highest bit first, and
    then (to, from) for at most two hops, which Wick's theorem closes.
    """
    order = np.empty(len(stack), np.int64)
    chance = np.ones(len(stack))
    for group in range(len(sets)):
        size = 0
        for site in sets[group]:
            if site >= 0:
                order[size] = site
                size += 1
        last = size + bits
        for site in cluster:
            order[size] = site
            size += 1
        for i in range(size):
            for j in range(size):
                stack[0, i, j] = density[order[i], order[j]]
        for pattern in range(1 << bits):
            first = 0
            if pattern:
                first = last - 1
                while not pattern >> (last - 1 - first) & 1:
                    first -= 1
            for level in range(first, last):
                full = level < last - bits or pattern >> (last - 1 - level) & 1 == 1
                pivot = stack[level, level, level] - (0.0 if full else 1.0)
                inverse = 1 / pivot if abs(pivot) > 1e-14 else 0.0
                chance[level + 1] = chance[level] * (pivot if full else -pivot) * (inverse != 0)
                for i in range(level + 1, size):
                    factor = stack[level, level, i] * inverse
                    for j in range(i, size):
                        stack[level + 1, i, j] = (
                            stack[level, i, j] - factor * stack[level, level, j]
                        )
            weight = 1.0 if size == last else stack[last, last, last + 1]
            if size == last + 4:
                weight *= stack[last, last + 2, last + 3]
                weight -= stack[last, last, last + 3] * stack[last, last + 1, last + 2]
            table[group, pattern] = chance[last] * weight
