"""The keys that the geminal methods share."""

from typing import Literal

from pydantic import Field

from stoch.runtime.settings import Count, Seed, Table


class GeminalTable(Table):
    integrals: Literal["analytic", "ccss"] = Field(
        "analytic", description="Where the geminal's integrals come from."
    )
    samples: Count = Field(1 << 18, ge=4096, description='With `integrals = "ccss"`, its samples.')
    seed: Seed = Field(0, description='With `integrals = "ccss"`, its seed.')
