"""The `[exciton]` table."""

from pydantic import Field

from stoch.ccss.settings import Sampling


class Settings(Sampling):
    """An electron and a hole in a parabolic dot. It needs no `[system]`; `target_error` is in meV.

    The defaults are of the size of CdSe's, for a dot a few nanometres across.
    """

    electron_mass: float = Field(0.13, ge=1e-3, le=1e4, description="In free-electron masses.")
    hole_mass: float = Field(0.38, ge=1e-3, le=1e4, description="In free-electron masses.")
    dielectric: float = Field(6.2, ge=1e-2, le=1e4, description="The relative permittivity.")
    electron_omega: float = Field(
        0.01, ge=1e-8, le=1e3, description="The frequency of its well, m omega^2 r^2 / 2, in Eh."
    )
    hole_omega: float | None = Field(
        None, ge=1e-8, le=1e3, description="The hole's. The default is the electron's."
    )
    gaussians: int = Field(
        5, ge=0, le=8, description="Gaussians in the geminal, besides the constant."
    )
