"""The value of Lz^2 or L^2 that a state is to have, and what holds a solver to it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stoch.determinants import bits
from stoch.determinants.angular.vectors import acted_on, joined, real_component
from stoch.determinants.vector import Vector
from stoch.integrals.angular.complex_orbitals import ComplexOrbitals
from stoch.integrals.angular.penalty import with_squares
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.runtime.outcome import Outcome, Quantity
from stoch.runtime.world import World

BRA = 100  # the heaviest determinants, onto which the operator is projected
_LONGEST_HALFWAY, _LONGEST = 3000, 30_000  # determinants, after one factor and after both
_PINNING = 2.0  # Eh, on (Lz - Lambda)^2
_CONTAMINATED = 0.2


def squared_on(vector: Vector, factors: np.ndarray) -> Vector:
    """The sum of F^T F, acting on a short vector."""
    halves = (acted_on(vector, factor).heaviest(_LONGEST_HALFWAY) for factor in factors)
    parts = [acted_on(half, factor.T) for half, factor in zip(halves, factors, strict=True)]
    return joined(parts).heaviest(_LONGEST)


def measured(vector: Vector, factors: np.ndarray) -> float:
    """<T|Lz^2|c> / <T|c>, or the same of L^2. A short T loses nothing if c is an eigenstate."""
    bra = vector.heaviest(BRA)
    acted = squared_on(bra, factors)
    numerator = np.sum(acted.coefficients * vector.on(acted.determinants))
    return float(numerator / np.sum(bra.coefficients**2))


class Momentum(NamedTuple):
    """Over the active orbitals.

    A penalty can lift the terms of more momentum. It cannot lift those of less without sinking the
    others, so for Lambda or L above 1 the solver gets complex orbitals, and is `pinned` to Lz.
    """

    name: str  # of the term
    quantum: int  # Lambda, or with three generators L
    generators: np.ndarray  # over the real orbitals
    irreps: np.ndarray  # theirs
    irrep: int  # of the component that is solved
    penalty: float = 0.0  # in Eh, on Lz^2 or L^2 less its value
    pinned: bool = False

    @property
    def total(self) -> bool:
        return len(self.generators) > 1

    @property
    def value(self) -> int:
        return self.quantum * (self.quantum + self.total)

    @property
    def holds(self) -> bool:
        """Whether the solver's Hamiltonian is another than the system's."""
        return bool(self.penalty or self.pinned)

    @property
    def result(self) -> str:
        return "l_squared" if self.total else "lz_squared"

    @property
    def complex_orbitals(self) -> ComplexOrbitals:
        return ComplexOrbitals.of(self.generators[0], self.irreps)

    @property
    def pinned_irrep(self) -> int:
        """That of the state among the complex orbitals, where x and y components share one."""
        turn = int(np.max(self.complex_orbitals.irreps ^ self.irreps))
        return min(self.irrep, self.irrep ^ turn)

    @property
    def factors(self) -> np.ndarray:
        """Over the solver's orbitals. The operator is the sum of F^T F."""
        return self.complex_orbitals.factors(self.generators) if self.pinned else self.generators

    def held(self, hamiltonian: Hamiltonian, world: World) -> Hamiltonian:
        """With the same energies for this term. Collective, and in new arrays if it `holds`."""
        if not self.holds:
            return hamiltonian
        factors, weights = self.factors, np.full(len(self.generators), self.penalty)
        new = replace(hamiltonian, constant=hamiltonian.constant - self.penalty * self.value)
        if not self.pinned:
            return with_squares(new, factors, weights, world)
        orbitals = self.complex_orbitals
        new, factors[0] = orbitals.hamiltonian(new, world), np.diag(orbitals.momenta)
        weights[0] += _PINNING
        new = replace(
            new,
            constant=new.constant + _PINNING * self.quantum**2,
            one_body=new.one_body - 2 * _PINNING * self.quantum * factors[0],
        )
        held = with_squares(new, factors, weights, world)
        world.release(new.two_body.values)
        return held

    def penalty_on(self, determinant: np.ndarray) -> float:
        """What `held` adds to its diagonal element, if it has the right Lz."""
        if not self.penalty:
            return 0.0
        alone = Vector(determinant[None], np.ones(1))
        return self.penalty * (measured(alone, self.factors) - self.value)

    def has_lz(self, determinant: np.ndarray) -> bool:
        """In the complex orbitals."""
        occupied = bits.decode(determinant, len(self.irreps))
        return bool(np.sum(occupied * self.complex_orbitals.momenta) == self.quantum)

    def real_state(self, vector: Vector) -> Vector:
        """The component of this `irrep` over the real orbitals, from a solver's vector."""
        if not self.pinned:
            return vector
        return real_component(vector, self.complex_orbitals, self.irrep != self.pinned_irrep)

    def rotated(self, matrix: np.ndarray) -> "Momentum":
        return self._replace(generators=matrix.T @ self.generators @ matrix)

    def real_density(self, matrices: np.ndarray, bodies: int) -> np.ndarray:
        """From density matrices over the solver's orbitals."""
        return self.complex_orbitals.real_density(matrices, bodies) if self.pinned else matrices

    def reported(self, outcome: Outcome, values: list[float]) -> Outcome:
        """With the measured value of each state."""
        rounded = np.round(values, 6) + 0.0
        found = Quantity(rounded if values[1:] else rounded.item(), None, "")
        return replace(
            outcome,
            results=outcome.results | {self.result: found},
            warnings=outcome.warnings + warnings_for(self.result, found, self.name, self.value),
        )


def warnings_for(result: str, found: Quantity, name: str, value: float) -> list[str]:
    """Of a measured value that is not that of the term."""
    worst = max(np.atleast_1d(found.value), key=lambda one: abs(one - value))
    if abs(worst - value) <= _CONTAMINATED + 3 * (found.error or 0):
        return []
    return [
        f"{result} is {worst:.2f}, where {name} has {value:g}: the energy belongs, at least in "
        "part, to another term"
    ]
