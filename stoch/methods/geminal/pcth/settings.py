"""The `[pcth]` table."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from stoch.methods.geminal.settings import GeminalTable


class Settings(GeminalTable):
    """The projected congruent transformed Hamiltonian of a closed shell."""

    singles: bool = Field(False, description="Keep the single excitations that the geminal makes.")
    pios: bool = Field(False, description="Also report the partial infinite-order summation.")
    widths: list[Annotated[float, Field(ge=1e-3, le=1e3)]] = Field(
        [1 / 3, 1 / 2, 1.0, 2.0, 3.0],
        min_length=1,
        description="Trial values of d^2 in g = 1 + b exp(-r^2 / d^2), in units of <r12^2>.",
    )

    @model_validator(mode="after")
    def _analytic_pios(self) -> Self:
        if self.pios and self.integrals == "ccss":
            raise ValueError("pios is a small difference of integrals, and needs analytic ones")
        return self
