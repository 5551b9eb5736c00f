"""Lattice models the slow and obvious way: every configuration, and dense operators."""

from itertools import combinations, product

import numpy as np

from stoch.systems.lattices.lattice import from_settings
from stoch.systems.lattices.settings import Settings


def lattice_of(kind, shape, model, **keys):
    return from_settings(Settings(lattice=kind, shape=shape, model=model, **keys))


class Space:
    """A configuration is a sorted tuple of modes, created from left to right."""

    def __init__(self, lattice):
        self.lattice, sites = lattice, lattice.sites
        choices = [
            combinations(range(s * sites, (s + 1) * sites), count)
            for s, count in enumerate(lattice.particles)
        ]
        self.configurations = [sum(parts, ()) for parts in product(*choices)]
        self.index = {modes: i for i, modes in enumerate(self.configurations)}
        self.n = np.zeros((len(self.index), lattice.species * sites), int)
        for row, modes in zip(self.n, self.configurations, strict=True):
            row[list(modes)] = 1
        self.states = sum(self.n[:, s * sites :][:, :sites] << s for s in range(lattice.species))

    def hop(self, p, q):
        """a+_p a_q."""
        matrix = np.zeros((len(self.index),) * 2)
        for modes, column in self.index.items():
            if q in modes and (p == q or p not in modes):
                moved = [p if mode == q else mode for mode in modes]
                sign = parity(moved) if self.lattice.fermions else 1
                matrix[self.index[tuple(sorted(moved))], column] = sign
        return matrix

    def interaction(self):
        """Double occupancy, filled bonds, or the sum of Sz Sz."""
        lattice, n = self.lattice, self.n
        if lattice.model == "hubbard":
            return np.sum(n[:, : lattice.sites] * n[:, lattice.sites :], axis=1)
        level = n - 0.5 * (lattice.model == "heisenberg")
        return sum(level[:, x] * level[:, y] for x, y in lattice.bonds)

    def hamiltonian(self):
        lattice = self.lattice
        hops = sum(
            self.hop(s * lattice.sites + x, s * lattice.sites + y)
            for s, (x, y) in product(range(lattice.species), lattice.bonds.tolist())
        )
        strength = -1.0 if lattice.fermions else 0.5
        return strength * (hops + hops.T) + lattice.coupling * np.diag(self.interaction())

    def patterns(self, domain):
        """The number of each configuration's pattern on some sites, the first site lowest."""
        return sum(self.states[:, x] << self.lattice.species * i for i, x in enumerate(domain))

    def site_phases(self, phases):
        return np.prod(np.tile(phases, self.lattice.species) ** self.n, axis=1)


def parity(sequence):
    return (-1) ** sum(a > b for a, b in combinations(sequence, 2))


def pfaffian(matrix):
    """By expansion along the first row."""
    rows = matrix.tolist()

    def expand(left):
        if not left:
            return 1.0
        first, rest = left[0], left[1:]
        return sum(
            (-1) ** i * rows[first][j] * expand(rest[:i] + rest[i + 1 :])
            for i, j in enumerate(rest)
        )

    return expand(list(range(len(rows))))
