"""The `[export]` table."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from stoch.runtime.settings import OutputPath, Table


class Settings(Table):
    """Write the Hamiltonian, after any frozen core and normal ordering. Give one path or more."""

    fcidump: OutputPath | None = Field(
        None, description="The one- and two-body terms; gzipped if the name ends in `.gz`."
    )
    tcdump: OutputPath | None = Field(
        None, description="The three-body term; as HDF5 if the name ends in `.h5`, otherwise text."
    )
    hamiltonian: OutputPath | None = Field(
        None, description="Everything, in our HDF5 format, with L kept as the quadrature's factors."
    )

    @model_validator(mode="after")
    def _something(self) -> Self:
        if not self.writes:
            raise ValueError("give at least one of fcidump, tcdump and hamiltonian")
        return self

    @property
    def writes(self) -> list[Path]:
        return [path for path in (self.fcidump, self.tcdump, self.hamiltonian) if path]
