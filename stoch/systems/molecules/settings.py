"""The `[system]` table of an atom or a molecule."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from stoch.runtime.settings import InputPath, Table
from stoch.systems.state_keys import Active, Cas, Choice, Occupations

Sources = str | Path | dict[str, str | Path]


class Settings(Table):
    """An atom or a molecule, with RHF or ROHF orbitals from PySCF.

    With your own mean field, a chkfile or a Molden file, only the keys from `irrep` on may be given.
    A Molden file also takes `ecp`, `charge` and `spin`, which it cannot state.
    """

    atom: str | None = Field(
        None,
        description='The geometry in PySCF\'s syntax: `"Be"`, `"H 0 0 0; H 0 0 0.74"` or a '
        "Z-matrix. Coordinates are plain numbers. `O1` is a labelled atom, and `ghost-O` has O's "
        "functions alone.",
    )
    xyz: InputPath | None = Field(None, description="An xyz file, in place of `atom`.")
    chkfile: InputPath | None = Field(
        None, description="A PySCF chkfile, which gives the molecule and its orbitals."
    )
    molden: InputPath | None = Field(None, description="A Molden file, which does the same.")
    unit: Literal["angstrom", "bohr"] = Field("angstrom", description="The unit of the geometry.")
    basis: Sources | None = Field(
        None,
        description="A name that PySCF or the Basis Set Exchange knows, a file, or one of those "
        'for each element or label: `{O = "cc-pVTZ", H = "h.nw"}`.',
    )
    ecp: Sources | None = Field(
        None,
        description="Effective core potentials, given in the same way. The default is the one "
        'that the basis was made for, if any; `"none"` keeps all electrons.',
    )
    cart: bool = Field(False, description="Cartesian d and higher functions, not spherical ones.")
    charge: int = Field(0, ge=-1000, le=1000, description="The total charge.")
    spin: int | None = Field(
        None,
        ge=0,
        description="2S, the number of unpaired electrons. The default is the ground state's for "
        "a lone atom or ion up to argon, whatever ghosts are beside it, and otherwise 0, or 1 for an "
        "odd number of electrons.",
    )
    symmetry: bool | str = Field(
        True,
        description="Use the largest abelian point group, none, or the one named, such as "
        '`"C2v"`. The molecule is never moved or rotated.',
    )
    irrep: str | None = Field(
        None,
        description='The irrep of the state, such as `"B1u"`; or its [term](terms.md), such as '
        '`"Delta_g"` or `"E2gx"`. By default the lowest state is found.',
    )
    occupations: Occupations = None
    orbitals: Choice = None
    cas: Cas = None
    active: Active = None
    frozen: int = Field(
        0, ge=0, description="The number of lowest orbitals that stay doubly occupied."
    )

    @field_validator("basis", "ecp", mode="before")
    @classmethod
    def _find_files(cls, given: Any, info: ValidationInfo) -> Any:
        """Text is a path if it has a dot or a slash, and there is such a file."""

        def found(source: Any) -> str | Path:
            if not isinstance(source, str | Path):
                raise ValueError("it should be text, or it should be a table of text")
            path = (info.context or {}).get("folder", Path()) / source
            if isinstance(source, Path) or (set(source) & set("./") and os.path.isfile(path)):
                return Path(path)
            return source

        if isinstance(given, Mapping):
            return {element: found(source) for element, source in given.items()}
        return None if given is None else found(given)
