"""The `[fci]` table."""

from pydantic import Field

from stoch.runtime.settings import Table


class Settings(Table):
    """The exact ground state of a small system, Hermitian or not."""

    tolerance: float = Field(
        1e-7, ge=1e-10, le=1e-2, description="The norm of the residual at which to stop."
    )
