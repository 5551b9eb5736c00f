"""The `[fci]` table."""

from pydantic import Field

from stoch.solvers.property_settings import PropertyKeys


class Settings(PropertyKeys):
    """The exact lowest states of a small system, Hermitian or not."""

    tolerance: float = Field(
        1e-7, ge=1e-10, le=1e-2, description="The norm of the residual at which to stop."
    )
