"""Hubbard, spinless and Heisenberg models on chains, square and triangular lattices.

All three have one form. Particles of one or two species occupy modes (species * sites + site):

    H = hopping * sum_{species, bonds} (a+_x a_y + a+_y a_x) + coupling * D(n)

with D quadratic in the occupations. The Heisenberg model's particles are its up spins, which are
hard-core bosons.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoch.runtime.errors import InputError
from stoch.systems.lattices.settings import Settings

MAX_SITES = 10_000


class Interaction(NamedTuple):
    """D(n) = constant + potential . n + sum of n_p n_q over the rows (p, q) of pairs."""

    constant: float
    potential: NDArray[np.float64]
    pairs: NDArray[np.int64]


@dataclass(frozen=True)
class Lattice:
    """A lattice, its model and its filling. A chain has the shape (length, 1)."""

    kind: str
    shape: tuple[int, int]
    periodic: tuple[bool, bool]
    model: str
    coupling: float
    electrons: tuple[int, int]
    gutzwiller: float = 1.0

    @property
    def sites(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def species(self) -> int:
        return 2 if self.model == "hubbard" else 1

    @property
    def particles(self) -> tuple[int, ...]:
        """The number of particles of each species."""
        return self.electrons[: self.species]

    @property
    def fermions(self) -> bool:
        return self.model != "heisenberg"

    @property
    def hopping(self) -> float:
        return -1.0 if self.fermions else 0.5

    @property
    def unit(self) -> str:
        return "t" if self.fermions else "J"

    @cached_property
    def positions(self) -> NDArray[np.int64]:
        """(x, y) of each site, along the two lattice vectors."""
        return np.stack(np.divmod(np.arange(self.sites), self.shape[1]), axis=1)

    def site_at(self, positions: NDArray[np.int64]) -> NDArray[np.int64]:
        """The site at each (x, y), wrapped round periodic edges; -1 beyond an open edge."""
        wrapped = np.where(self.periodic, positions % self.shape, positions)
        inside = ((wrapped >= 0) & (wrapped < self.shape)).all(axis=-1)
        return np.where(inside, wrapped[..., 0] * self.shape[1] + wrapped[..., 1], -1)

    @property
    def directions(self) -> list[tuple[int, int]]:
        """One step to a neighbour along each axis of the lattice."""
        return [(1, 0), (0, 1), (1, -1)][: 3 if self.kind == "triangular" else 2]

    @cached_property
    def bonds(self) -> NDArray[np.int64]:
        """Each pair of neighbours once, the lower site first."""
        ends = self.site_at(self.positions[:, None] + np.array(self.directions))
        start, direction = np.nonzero(ends >= 0)
        return np.sort(np.stack([start, ends[start, direction]], axis=1), axis=1)

    @cached_property
    def interaction(self) -> Interaction:
        sites = np.arange(self.sites)
        if self.model == "hubbard":
            pairs = np.stack([sites, sites + self.sites], axis=1)
            return Interaction(0.0, np.zeros(2 * self.sites), pairs)
        if self.model == "spinless":
            return Interaction(0.0, np.zeros(self.sites), self.bonds)
        neighbours = np.bincount(self.bonds.ravel(), minlength=self.sites)
        return Interaction(len(self.bonds) / 4, -neighbours / 2, self.bonds)

    def describe(self) -> str:
        size = str(self.sites) if self.kind == "chain" else "{}x{}".format(*self.shape)
        edges = "periodic" if any(self.periodic) else "open"
        strength = f", U = {self.coupling:g}" if self.fermions else ""
        filling = "{} up and {} down".format(*self.electrons)
        if self.model == "spinless":
            filling = f"{self.electrons[0]} particles"
        return f"{self.model.capitalize()} model, {edges} {self.kind} {size}{strength}, {filling}"


def from_settings(settings: Settings) -> Lattice:
    """The lattice that a `[system]` table describes."""
    shape, periodic = _geometry(settings)
    if settings.model == "heisenberg" and settings.u is not None:
        raise InputError("system.u: the Heisenberg model has no repulsion; remove the key")
    if settings.model != "heisenberg" and settings.u is None:
        raise InputError(f"system.u: the {settings.model} model needs a repulsion, such as u = 4")
    return Lattice(
        settings.lattice,
        shape,
        periodic,
        settings.model,
        1.0 if settings.u is None else settings.u,
        _filling(settings, shape[0] * shape[1]),
        settings.gutzwiller,
    )


def _geometry(settings: Settings) -> tuple[tuple[int, int], tuple[bool, bool]]:
    """The two lengths, and whether each direction is periodic. A chain is n by 1."""
    dimensions = 1 if settings.lattice == "chain" else 2
    shape = settings.shape if isinstance(settings.shape, list) else [settings.shape]
    if len(shape) != dimensions:
        wanted = "1 length, such as [14]" if dimensions == 1 else "2 lengths, such as [4, 5]"
        raise InputError(f"system.shape: a {settings.lattice} lattice takes {wanted}, not {shape}")
    periodic = settings.periodic
    if isinstance(periodic, bool):
        periodic = [periodic and length > 1 for length in shape]
    if len(periodic) != dimensions:
        raise InputError(f"system.periodic: give true, false or a list of {dimensions}")
    if any(joined and length < 3 for joined, length in zip(periodic, shape, strict=True)):
        raise InputError(
            "system.periodic: a periodic direction needs at least 3 sites, or its bonds would "
            "count twice; give one answer per direction, such as periodic = [false, true]"
        )
    shape, periodic = [*shape, 1], [*periodic, False]
    if not 2 <= shape[0] * shape[1] <= MAX_SITES:
        raise InputError(f"system.shape: a lattice has from 2 to {MAX_SITES} sites")
    return (shape[0], shape[1]), (periodic[0], periodic[1])


def _filling(settings: Settings, sites: int) -> tuple[int, int]:
    """The numbers of up and down electrons. The default is half filling, with the least spin."""
    if settings.model == "spinless":
        if settings.spin is not None:
            raise InputError("system.spin: spinless fermions have none; remove the key")
        total = settings.electrons or sites // 2
        if total > sites:
            raise InputError(f"system.electrons: {sites} sites cannot hold {total} fermions")
        return total, 0
    total = settings.electrons or sites
    if settings.model == "heisenberg" and total != sites:
        raise InputError(f"system.electrons: the Heisenberg model has one per site, {sites} here")
    if total > 2 * sites:
        raise InputError(f"system.electrons: {sites} sites cannot hold {total} electrons")
    spin = total % 2 if settings.spin is None else settings.spin
    if (total + spin) % 2 or abs(spin) > min(total, 2 * sites - total):
        raise InputError(
            f"system.spin: {total} electrons on {sites} sites cannot have up - down = {spin}"
        )
    return (total + spin) // 2, (total - spin) // 2
