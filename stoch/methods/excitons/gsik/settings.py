"""The `[gsik]` table."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from stoch.ccss.settings import Exponent, Factor, Index, Sampling


class Settings(Sampling):
    """Singlet and triplet excitation energies of a closed shell. `target_error` is in eV."""

    b: Factor | Annotated[list[Factor], Field(min_length=1)] = Field(
        0.186766,
        description="In the screening factor g = 1 + b exp(-gamma r^2); a list gives a sum. The "
        "default is the published value for water.",
    )
    gamma: Exponent | list[Exponent] = Field(0.557658, description="Its exponent, in atomic units.")
    hole: Index | None = Field(
        None, description="The orbital that is emptied. The default is the HOMO."
    )
    electron: Index | None = Field(
        None, description="The orbital that is filled. The default is the LUMO."
    )

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if np.size(self.b) != np.size(self.gamma):
            raise ValueError("'b' and 'gamma' must have as many entries")
        return self
