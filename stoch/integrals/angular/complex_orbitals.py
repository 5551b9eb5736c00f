"""Orbitals (x + i y) and (x - i y), in which each determinant has one value of Lz.

The integrals over them are real. They keep (pq|rs) = (qp|sr), and lose (pq|rs) = (qp|rs).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.rotation import rotated
from stoch.integrals.two_body import TwoBody
from stoch.runtime.world import World

_PAIRED = 1e-3  # the largest element of Lz between orbitals that are not partners


class ComplexOrbitals(NamedTuple):
    """Each `imaginary` orbital is multiplied by i, and then each pair is turned by 45 degrees."""

    imaginary: np.ndarray  # [M]
    rotation: np.ndarray  # [old, new]
    momenta: np.ndarray  # [M]: Lz of the new orbitals
    irreps: np.ndarray  # theirs, in the subgroup that has no mirror through the axis

    @staticmethod
    def of(generator: np.ndarray, irreps: np.ndarray) -> "ComplexOrbitals":
        """From real orbitals that come in pairs. The x one gives its place to positive Lz."""
        p, q = np.nonzero(np.abs(generator) > 0.5)
        merged = np.minimum(irreps, irreps ^ np.bitwise_or.reduce(irreps[p] ^ irreps[q]))
        imaginary = merged != irreps
        x, y = p[imaginary[q]], q[imaginary[q]]
        rotation, momenta = np.eye(len(irreps)), np.zeros(len(irreps), np.int64)
        rotation[x, x] = rotation[y, y] = 0.5**0.5
        rotation[y, x] = np.sign(generator[x, y]) * 0.5**0.5
        rotation[x, y] = -rotation[y, x]
        momenta[x] = np.rint(np.abs(generator[x, y]))
        momenta[y] = -momenta[x]
        return ComplexOrbitals(imaginary, rotation, momenta, merged)

    @property
    def _phases(self) -> np.ndarray:
        """Of the product of one orbital's conjugate and another."""
        phase = np.where(self.imaginary, 1j, 1)
        return np.asarray(np.outer(phase.conj(), phase))

    def factors(self, generators: np.ndarray) -> np.ndarray:
        """Each generator over the new orbitals, divided by i if that makes it real."""
        turned = generators * self._phases
        return np.asarray(self.rotation.T @ (turned.real + turned.imag) @ self.rotation)

    def hamiltonian(self, real: Hamiltonian, world: World) -> Hamiltonian:
        """Collective, and in new arrays. The reference keeps its places.

        Integrals that change Lz are rounding, and are made zero so that no solver follows them.
        """
        phases, m, g = self._phases, self.momenta, real.two_body.lookup
        phased = TwoBody.tabulated(
            self.irreps,
            False,
            world,
            lambda p, q, r, s: g.at(p, q, r, s) * (phases[p, q] * phases[r, s]).real,
        )
        new = replace(real, two_body=phased, irreps=self.irreps)
        new = rotated(new, self.rotation, self.irreps, world)
        turned = new.two_body.lookup
        two_body = TwoBody.tabulated(
            self.irreps,
            False,
            world,
            lambda p, q, r, s: turned.at(p, q, r, s) * (m[p] + m[r] == m[q] + m[s]),
        )
        world.release(turned.values)
        return replace(new, one_body=new.one_body * (m[:, None] == m), two_body=two_body)

    def real_density(self, matrices: np.ndarray, bodies: int) -> np.ndarray:
        """Over the real orbitals, in the last indices. It is the mean of the x and y components'."""
        for _ in range(2 * bodies):
            matrices = np.tensordot(matrices, self.rotation, (matrices.ndim - 2 * bodies, 1))
        real, imag = self._phases.real, self._phases.imag
        if bodies == 1:
            return np.asarray(matrices * real)
        return np.asarray(
            matrices * (np.multiply.outer(real, real) - np.multiply.outer(imag, imag))
        )


def come_in_pairs(generator: np.ndarray) -> bool:
    """Whether Lz takes each orbital into one other, or into nothing."""
    whole = np.rint(generator)
    return bool(np.abs(generator - whole).max() < _PAIRED and (whole != 0).sum(axis=0).max() < 2)
