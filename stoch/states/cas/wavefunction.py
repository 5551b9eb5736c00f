"""A state that `stoch.FCISolver` has solved, and all that is computed from its vector."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import comb
from typing import Any, NoReturn

import numpy as np
from pyscf.fci.addons import transform_ci
from pyscf.fci.cistring import gen_occslst

from stoch.determinants import bits, density, spin
from stoch.determinants.vector import Vector
from stoch.runtime.errors import InputError
from stoch.runtime.world import World

_LARGEST_DENSE = 2 * 10**8  # determinants: any filling of 16 orbitals
_Matrices = Callable[["Wavefunction", "Wavefunction"], tuple[np.ndarray, ...]]


@dataclass(eq=False)
class Wavefunction:
    """What PySCF holds as `mc.ci`. Density matrices are in PySCF's order of indices.

    The member of a multiplet with Sz = S is solved. It has the same spin-free matrices as the one
    that was asked for, with these `electrons`. Many open shells are solved in localised orbitals,
    to which the `_rotation` [PySCF's, these] leads.
    """

    _solved: Vector = field(repr=False)
    n_orbitals: int
    electrons: tuple[int, int]
    _rotation: np.ndarray | None = field(default=None, repr=False)
    _two_body: np.ndarray | None = field(default=None, repr=False)

    @property
    def _twice_spin(self) -> int:
        return spin.twice_sz(self._solved.determinants[0], self.n_orbitals)

    @cached_property
    def _asked(self) -> Vector:
        return spin.with_sz(self._solved, self.n_orbitals, self.electrons[0] - self.electrons[1])

    def _joins(self, bra: "Wavefunction") -> tuple[Vector, Vector]:
        if (bra.n_orbitals, bra.electrons) != (self.n_orbitals, self.electrons):
            raise InputError("a transition density matrix needs two states of one space and Sz")
        return bra._asked, self._asked

    @cached_property
    def _in_given_orbitals(self) -> "Wavefunction":
        if self._rotation is None:
            return self
        total, twice_spin = sum(self.electrons), self._twice_spin
        highest = (total + twice_spin) // 2, (total - twice_spin) // 2
        dense = np.asarray(Wavefunction(self._solved, self.n_orbitals, highest, self._rotation))
        alpha, beta = np.nonzero(dense)
        strings = [_strings(self.n_orbitals, count) for count in highest]
        occupied = np.stack([strings[0][alpha], strings[1][beta]], axis=1)
        whole = Vector(bits.encode(occupied), dense[alpha, beta])
        return Wavefunction(whole, self.n_orbitals, self.electrons)

    def _matrices(self, bra: "Wavefunction", make: _Matrices) -> tuple[np.ndarray, ...]:
        """What `make` gives for the ket and the bra, over PySCF's orbitals."""
        if bra._rotation is not self._rotation:
            return make(self._in_given_orbitals, bra._in_given_orbitals)
        return tuple(map(self._turned_back, make(self, bra)))

    def _turned_back(self, matrix: np.ndarray) -> np.ndarray:
        if self._rotation is None:
            return matrix
        for _ in range(matrix.ndim):
            matrix = np.tensordot(matrix, self._rotation, axes=(0, 1))
        return matrix

    def _spin_free(self, bra: "Wavefunction") -> tuple[Vector, Vector]:
        if (bra.electrons, bra._twice_spin) == (self.electrons, self._twice_spin):
            return bra._solved, self._solved
        return self._joins(bra)

    def share_two_body(self, world: World) -> None:
        """Collective: make the two-body matrix now, while the ranks are together."""
        part = density.share_of(self._solved, world)
        self._two_body = self._turned_back(density.two_body(part, part, self.n_orbitals, world))

    def one_body(self, bra: "Wavefunction") -> np.ndarray:
        return self._matrices(
            bra, lambda ket, bra: (density.one_body(*ket._spin_free(bra), ket.n_orbitals, World()),)
        )[0]

    def two_body(self, bra: "Wavefunction") -> np.ndarray:
        if bra is not self:
            return self._matrices(
                bra,
                lambda ket, bra: (density.two_body(*ket._spin_free(bra), ket.n_orbitals, World()),),
            )[0]
        if self._two_body is None:
            self.share_two_body(World())
        return np.array(self._two_body)

    def one_body_by_spin(self, bra: "Wavefunction") -> tuple[np.ndarray, ...]:
        return self._matrices(
            bra,
            lambda ket, bra: tuple(
                density.of_one_spin(*ket._joins(bra), ket.n_orbitals, s, World()) for s in (0, 1)
            ),
        )

    def two_body_by_spin(self, bra: "Wavefunction") -> tuple[np.ndarray, ...]:
        """The blocks alpha-alpha, alpha-beta, beta-alpha and beta-beta."""
        return self._matrices(
            bra,
            lambda ket, bra: density.two_body_by_spin(*ket._joins(bra), ket.n_orbitals, World()),
        )

    def spin_squared(self) -> float:
        return spin.squared(self._twice_spin) + spin.mean_excess(self._solved, self.n_orbitals)

    def leading(self, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients above this size, or else the largest; and [n, spin, M] occupations."""
        whole = self._in_given_orbitals._asked
        heavy = whole.heaviest(max(int(np.sum(np.abs(whole.coefficients) > threshold)), 1))
        return heavy.coefficients, bits.decode(heavy.determinants, self.n_orbitals)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(comb(self.n_orbitals, count) for count in self.electrons)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        """PySCF's [alpha string, beta string], with zeros outside the selected space."""
        if self.size > _LARGEST_DENSE:
            raise InputError(
                f"stoch.FCISolver has no dense CI vector of {self.size:.1e} determinants, which "
                "chk_ci, mcscf.addons.spin_square and the functions of pyscf.fci need; leave "
                "chk_ci off, and call the methods of mc.fcisolver, such as spin_square"
            )
        occupied = bits.decode(self._asked.determinants, self.n_orbitals)
        dense = np.zeros(self.shape, dtype)
        dense[_addresses(occupied[:, 0]), _addresses(occupied[:, 1])] = self._asked.coefficients
        if self._rotation is None:
            return dense
        return transform_ci(dense, self.electrons, self._rotation.T)

    def reshape(self, *shape: Any) -> np.ndarray:
        return np.asarray(self).reshape(*shape)

    def ravel(self) -> NoReturn:
        """PySCF's response equations start with this, and would go on to change the vector."""
        raise InputError(
            "stoch.FCISolver cannot serve newton(), couplings, or the gradient of one state of an "
            "average, which vary a dense CI vector; numpy.asarray(mc.ci) gives a copy to read"
        )


def _strings(n_orbitals: int, electrons: int) -> np.ndarray:
    """The inverse of `_addresses`: [address, orbital]."""
    lists = np.asarray(gen_occslst(range(n_orbitals), electrons))
    return (lists[:, :, None] == np.arange(n_orbitals)).any(axis=1)


def _addresses(strings: np.ndarray) -> np.ndarray:
    """The rank of each string among all with as many electrons, read as binary numbers."""
    size = strings.shape[1]
    addresses = np.zeros(len(strings), np.int64)
    for n, orbitals in enumerate(np.nonzero(strings)[1].reshape(len(strings), -1).T):
        addresses += np.array([min(comb(p, n + 1), _LARGEST_DENSE) for p in range(size)])[orbitals]
    return addresses
