"""The keys of `[system]` that a molecule and a file of integrals share."""

from typing import Annotated, Literal

from pydantic import Field

Occupations = Annotated[
    list[Literal[2, 1, 0, -1]] | None,
    Field(
        description="The reference determinant, orbital by orbital: 2, 0, 1 for a lone alpha "
        "electron and -1 for a lone beta one. Zeros at the end may be left out. The answer is the "
        "lowest state of this determinant's symmetry."
    ),
]
OrbitalType = Literal["scf", "natural", "localised", "casscf"]
Choice = Annotated[
    OrbitalType | None,
    Field(
        description='The orbitals to solve in. `"scf"` keeps those of the mean field or the file, '
        "as does the default, except that the selected CI takes natural ones."
    ),
]
_Size = Annotated[list[Annotated[int, Field(ge=1, le=10_000)]], Field(min_length=2, max_length=2)]
Cas = Annotated[
    _Size | None,
    Field(
        description='`[electrons, orbitals]` of the CASSCF behind `orbitals = "casscf"`. The '
        "default, for a molecule, is its valence shell."
    ),
]
Active = Annotated[
    _Size | None,
    Field(description="`[electrons, orbitals]`: solve only within this window of the orbitals."),
]
