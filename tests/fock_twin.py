"""Operators as matrices over all of Fock space, and their decomposition by its definition.

A k-body operator or density is a dictionary over (creators, annihilators), each a sorted tuple.
"""

from collections import defaultdict
from itertools import combinations, product

import numpy as np
from twins import act


def sign(order):
    return (-1) ** sum(a > b for a, b in combinations(order, 2))


def wedge(first, second):
    out = defaultdict(float)
    for ((p, q), x), ((r, s), y) in product(first.items(), second.items()):
        if len(p + r) <= 4 and not (set(p) & set(r) or set(q) & set(s)):
            out[tuple(sorted(p + r)), tuple(sorted(q + s))] += sign(p + r) * sign(q + s) * x * y
    return out


def series(terms, factors):
    """The sum of factors[n] times the n-th wedge power."""
    total, power = defaultdict(float), {((), ()): 1.0}
    for factor in factors:
        for key, value in power.items():
            total[key] += factor * value
        power = wedge(power, terms)
    return total


class Fock:
    def __init__(self, orbitals):
        self.orbitals, self.modes = orbitals, 2 * orbitals
        self.e = np.zeros((orbitals, orbitals, 4**orbitals, 4**orbitals))
        for p, q, spin, state in product(
            range(orbitals), range(orbitals), (0, orbitals), range(4**orbitals)
        ):
            new, phase = act(state, [q + spin], [p + spin])
            self.e[p, q, new, state] += phase

    def matrix(self, one, two):
        pairs = sum(
            self.e[p, q] @ np.tensordot(two[p, q], self.e) for p, q in np.ndindex(one.shape)
        )
        return np.tensordot(one - np.einsum("pkkq->pq", two) / 2, self.e) + pairs / 2

    def keys(self):
        """Those that keep the number of electrons of each spin."""
        for rank in range(5):
            for p, q in product(combinations(range(self.modes), rank), repeat=2):
                if sum(n < self.orbitals for n in p) == sum(n < self.orbitals for n in q):
                    yield p, q

    def terms(self, matrix):
        """Each rank is what the lower ones leave among states of that many electrons."""
        found = {}
        for p, q in self.keys():
            value = matrix[sum(1 << n for n in p), sum(1 << n for n in q)]
            for count in range(1, len(p) + 1):
                for idle in combinations(sorted(set(p) & set(q)), count):
                    r, s = (tuple(n for n in legs if n not in idle) for legs in (p, q))
                    value -= sign(r + idle) * sign(s + idle) * found[r, s]
            found[p, q] = value
        return found

    def densities(self, state, largest_cumulant):
        """The state's density matrices, rebuilt from its cumulants up to a rank."""
        exact, support = {}, np.flatnonzero(state).tolist()
        for p, q in self.keys():
            moved = [act(n, q, p) for n in support]
            value = sum(
                phase * state[new] * state[n]
                for n, (new, phase) in zip(support, moved, strict=True)
            )
            if p and abs(value) > 1e-14 and len(p) <= largest_cumulant:
                exact[p, q] = value
        cumulants = series(exact, [0, 1, -1 / 2, 1 / 3])
        kept = {
            key: value for key, value in cumulants.items() if 0 < len(key[0]) <= largest_cumulant
        }
        return series(kept, [1, 1, 1 / 2, 1 / 6, 1 / 24])

    def decomposed(self, matrix, densities):
        """The zero-, one- and two-body parts in extended normal order, as spin-free tensors."""
        parts, size = defaultdict(float), self.orbitals
        for (p, q), value in self.terms(matrix).items():
            for rank in range(3 if abs(value) > 1e-15 else 0):
                for r, s in product(combinations(p, rank), combinations(q, rank)):
                    rest = tuple(n for n in p if n not in r), tuple(n for n in q if n not in s)
                    parts[r, s] += (
                        sign(r + rest[0]) * sign(s + rest[1]) * value * densities.get(rest, 0)
                    )
        one = [parts[(p,), (q,)] for p, q in np.ndindex(size, size)]
        two = [parts[(p, r + size), (q, s + size)] for p, q, r, s in np.ndindex((size,) * 4)]
        return parts[(), ()], np.reshape(one, (size,) * 2), np.reshape(two, (size,) * 4)
