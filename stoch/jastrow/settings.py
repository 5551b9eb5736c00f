"""The `[jastrow]` table."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from stoch.runtime.settings import Count, InputPath, Seed, Table

Power = Annotated[int, Field(ge=0, le=16)]
Coefficient = Annotated[float, Field(ge=-1e9, le=1e9)]
_SOURCES = ("preset", "terms", "file", "function", "optimise")


class Settings(Table):
    """A Jastrow factor, folded into the Hamiltonian.

    Give one of `preset`, `terms`, `file`, `function` and `optimise`.
    """

    preset: Literal["sm7", "sm17"] | None = Field(
        None, description="Schmidt and Moskowitz's coefficients for an atom or ion from He to Ne."
    )
    terms: list[tuple[Power, Power, Power, Coefficient]] | None = Field(
        None, min_length=1, description="Boys-Handy terms, as rows `[m, n, o, c]`."
    )
    file: InputPath | None = Field(
        None, description="The result of an earlier job, whose Jastrow factor is used again."
    )
    function: Callable[..., Any] | None = Field(
        None, description="From Python only: your own `u(r1, r2, nuclei)`."
    )
    optimise: bool = Field(False, description="Optimise a factor for this system first.")
    objective: Literal["reference", "local-energy"] = Field(
        "reference",
        description="For `optimise`: minimise the variance of the transcorrelated reference "
        "energy, or that of the Slater-Jastrow local energy.",
    )
    samples: Count = Field(2_000_000, description="For `optimise`: configurations in all.")
    seed: Seed = Field(0, description="For `optimise`: the seed of those configurations.")
    reference: Literal["auto", "determinant", "casscf"] = Field(
        "auto",
        description="The state for which the factor is optimised, L is normal-ordered and "
        '`limit_energy` is corrected, and which `[vmc]` samples. `"auto"` takes a small CASSCF '
        "wherever the SCF determinant is poor.",
    )
    state: int = Field(
        0,
        ge=0,
        description="For `optimise`: which of the method's `states` the factor is fitted to, "
        "counted from 0.",
    )
    reference_basis: str | dict[str, str] | None = Field(
        None,
        description="A larger basis by name, or one for each element, in which the reference energy "
        "is found again. That gives `limit_energy`.",
    )
    three_body: Literal["full", "normal-ordered"] = Field(
        "full",
        description="Keep the whole three-body term, or only what its contraction with the "
        "reference leaves in the lower terms.",
    )
    grid: int = Field(2, ge=0, le=5, description="The fineness of the quadrature for K and L.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(bool(getattr(self, name)) for name in _SOURCES) != 1:
            raise ValueError(
                "give exactly one of preset, terms, file, function and optimise = true"
            )
        if self.state and (not self.optimise or self.reference == "determinant"):
            raise ValueError(
                'state needs optimise = true, and a reference other than "determinant"'
            )
        if self.state and self.reference_basis:
            raise ValueError("reference_basis corrects the lowest state, so it needs state = 0")
        return self
