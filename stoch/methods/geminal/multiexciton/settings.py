"""The `[multiexciton]` table."""

from typing import Annotated, Literal

from pydantic import Field

from stoch.ccss.settings import Exponent, Factor, Index
from stoch.runtime.settings import Table

Term = tuple[Factor, Index, Index] | tuple[Factor, Index, Index, Index, Index]


class Settings(Table):
    """The amplitude from one exciton to two in a field, through second order. Units are atomic."""

    initial: tuple[Index, Index] | None = Field(
        None,
        description="`[i, a]`: an alpha electron moved from i to a. The default is HOMO to LUMO.",
    )
    final: tuple[Index, Index, Index, Index] | None = Field(
        None,
        description="`[j, b, k, c]`: an alpha electron moved from j to b, and a second electron from "
        "k to c. The default is HOMO to LUMO twice.",
    )
    second_spin: Literal["beta", "alpha"] = Field(
        "beta", description="That second electron's spin."
    )
    b: Factor = Field(
        0.0,
        description="Adds b exp(-gamma r^2) for each pair to the correlation operator, which starts as 1.",
    )
    gamma: Exponent = Field(0.5, description="That geminal's exponent.")
    amplitudes: list[Term] = Field(
        [],
        description="More terms of it, each summed over spin: `[t, a, i]` is t a+ i, and "
        "`[t, a, i, b, j]` is t a+ b+ j i.",
    )
    field: tuple[Factor, Factor, Factor] = Field(
        (0.0, 0.0, 0.01), description="The pulse's peak field."
    )
    omega: Annotated[float, Field(ge=0, le=1e3)] | None = Field(
        None,
        description="Its frequency. The default is the gap between the two states' orbital energies.",
    )
    duration: float = Field(2.0, gt=0, le=1e5, description="Its length, which is that of the run.")
    envelope: Literal["sin2", "constant"] = Field(
        "sin2", description="The field is `field` cos(omega t), times sin^2(pi t / duration) or 1."
    )
    interaction: Factor = Field(
        1.0, description="The factor of the residual repulsion W. 0 leaves the field alone."
    )
    points: int = Field(200, ge=1, le=100_000, description="Times in the series, after t = 0.")
