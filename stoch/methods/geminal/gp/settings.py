"""The `[gp]` table."""

from typing import Annotated, Literal

from pydantic import Field

from stoch.methods.geminal.settings import GeminalTable

Threshold = Annotated[float, Field(ge=0)]


class Settings(GeminalTable):
    """CISD, MP2 or CCSD of a closed shell, within the excitations that a geminal picks."""

    method: Literal["ci", "mp2", "ccsd"] = Field("ci", description="The theory.")
    eta: Threshold | Annotated[list[Threshold], Field(min_length=1, max_length=100)] = Field(
        1e-4,
        description="An excitation is kept if the geminal's amplitude is at least this. A list "
        "gives a table; `energy` is then that of the smallest.",
    )
    iterations: int = Field(100, ge=1, description="The most that CI or CCSD may take.")
