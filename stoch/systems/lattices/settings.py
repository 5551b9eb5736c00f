"""The `[system]` table of a lattice job."""

from typing import Annotated, Literal

from pydantic import Field

from stoch.runtime.settings import Table

Length = Annotated[int, Field(ge=1, le=10_000)]


class Settings(Table):
    """A model Hamiltonian on a lattice. Site (x, y) has the number x * shape[1] + y."""

    lattice: Literal["chain", "square", "triangular"] = Field(
        description="The geometry. The triangular lattice is the square one with an extra bond "
        "from (x, y) to (x + 1, y - 1)."
    )
    shape: list[Length] | Length = Field(
        description="Sites along each direction: one number for a chain, two otherwise."
    )
    periodic: bool | list[bool] = Field(
        False, description="Whether the edges are joined; a list gives one answer per direction."
    )
    model: Literal["hubbard", "spinless", "heisenberg"] = Field(
        "hubbard", description="Electrons, spinless fermions, or spins one half."
    )
    u: float | None = Field(
        None,
        ge=-1e12,
        le=1e12,
        description="Repulsion in units of the hopping t: on a site (Hubbard) or across a bond "
        "(spinless). Those two models need it. Heisenberg energies are in units of J > 0.",
    )
    electrons: int | None = Field(
        None, ge=1, description="The total number of particles. The default is half filling."
    )
    spin: int | None = Field(
        None, description="Up minus down electrons, 2 Sz. The default is 0, or 1 for an odd total."
    )
    gutzwiller: float = Field(
        1.0,
        ge=1e-3,
        le=1e3,
        description="g in the factor g^D that the CI solvers fold into the Hamiltonian. "
        "D counts doubly occupied sites (Hubbard) or filled bonds (spinless), or is the sum of "
        "Sz Sz over bonds (Heisenberg). 1 is no factor.",
    )
