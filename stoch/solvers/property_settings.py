"""The keys that ask a solver for more than one energy."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from stoch.runtime.errors import InputError
from stoch.runtime.method import StateOptions
from stoch.runtime.settings import OutputPath, Table
from stoch.systems.orbitals.active_space import MOLDEN_MOMENTUM
from stoch.systems.summary import SystemSummary

MOST_STATES = 40
SpinFlip = Annotated[
    bool,
    Field(
        description="In a singlet, let one determinant stand for itself and its "
        "spin-flipped partner. That halves the space, and keeps out states of odd spin."
    ),
]


class PropertyKeys(Table):
    states: int = Field(
        1,
        ge=1,
        le=MOST_STATES,
        description="Solve for this many lowest states of one spin and irrep.",
    )
    density_matrices: int = Field(
        0,
        ge=0,
        le=2,
        description="1 for the one-body density matrix, with the dipole, the natural occupations "
        "and any oscillator strengths; 2 for the two-body matrix as well.",
    )
    natural_orbitals: OutputPath | None = Field(
        None, description="A Molden file for the lowest state's natural orbitals."
    )

    @model_validator(mode="after")
    def _has_density(self) -> Self:
        if self.natural_orbitals and not self.density_matrices:
            raise ValueError("'natural_orbitals' needs 'density_matrices'")
        return self

    @property
    def writes(self) -> list[Path]:
        return [self.natural_orbitals] if self.natural_orbitals else []

    def state_options(self) -> StateOptions:
        return StateOptions(
            holds_spin=True, states=self.states, densities=self.density_matrices > 0
        )

    def check_against(self, summary: SystemSummary, table: str) -> None:
        lattice = summary.lattice
        if self.density_matrices and lattice and not (lattice.fermions and lattice.species == 2):
            raise InputError(f"{table}.density_matrices needs electrons with spin")
        if self.natural_orbitals:
            if not (mol := summary.mol) or not mol.natm:
                raise InputError(f"{table}.natural_orbitals needs a molecule with basis functions")
            if max(map(mol.bas_angular, range(mol.nbas))) > MOLDEN_MOMENTUM:
                raise InputError(f"{table}.natural_orbitals: a Molden file cannot hold h functions")
