"""The `[system]` table of a Hamiltonian that comes from files."""

from typing import Literal, Self

from pydantic import Field, model_validator

from stoch.runtime.settings import InputPath, Table
from stoch.systems.state_keys import Active, Cas, Choice, Occupations


class Settings(Table):
    """Integrals from another program, or from `[export]`. Give `fcidump` or `hamiltonian`."""

    fcidump: InputPath | None = Field(None, description="An FCIDUMP file, plain or gzipped.")
    tcdump: InputPath | None = Field(
        None, description="Three-body integrals for that FCIDUMP, as text or as `tcdump.h5`."
    )
    hamiltonian: InputPath | None = Field(None, description="A Hamiltonian in our HDF5 format.")
    hermitian: bool | None = Field(
        None,
        description="Whether the FCIDUMP's integrals have the eightfold symmetry of a Hermitian "
        "H in real orbitals. By default the integrals themselves decide.",
    )
    constant: float | None = Field(
        None, description="The constant energy, in place of the FCIDUMP's, or if it has none."
    )
    spatial_orbitals: bool = Field(
        False,
        description="Vouch that the FCIDUMP's orbitals are spatial ones, although its integrals "
        "look like those of spin orbitals.",
    )
    spin: int | None = Field(None, ge=0, description="2S, in place of the FCIDUMP's `MS2`.")
    irrep: int | None = Field(
        None, ge=0, description="The state's irrep, numbered as in `ORBSYM`, in place of `ISYM`."
    )
    numbering: Literal["molpro", "pyscf"] | None = Field(
        None,
        description="Whether `ORBSYM` has Molpro's labels, from 1, or PySCF's, from 0. By default "
        "the file decides, with a warning if it leaves the state in doubt.",
    )
    occupations: Occupations = None
    orbitals: Choice = None
    cas: Cas = None
    active: Active = None
    frozen: int = Field(
        0, ge=0, description="The number of lowest-energy orbitals that stay doubly occupied."
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.fcidump is None) == (self.hamiltonian is None):
            raise ValueError("give exactly one of 'fcidump' and 'hamiltonian'")
        for name in ("tcdump", "hermitian", "constant", "spin", "irrep", "numbering"):
            if self.hamiltonian and getattr(self, name) is not None:
                raise ValueError(f"'{name}' goes with 'fcidump', not with 'hamiltonian'")
        return self
