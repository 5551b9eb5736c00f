"""The `[vmc]` table."""

from typing import Literal

from pydantic import Field

from stoch.runtime.settings import Count, Seed, Table

USUAL_SAMPLES = 500_000


class Settings(Table):
    """Variational Monte Carlo of the SCF determinant times the Jastrow factor.

    The run ends at `samples` or `target_error`, whichever comes first. With neither it takes
    500,000 samples.
    """

    samples: Count | None = Field(
        None, description="Local energies to average, rounded up to a whole number for each chain."
    )
    target_error: float | None = Field(
        None, gt=0, description="Stop when the energy's standard error has fallen to this."
    )
    seed: Seed = Field(0, description="One seed gives one result, on any number of ranks.")
    distribution: Literal["wavefunction", "reference"] = Field(
        "wavefunction",
        description="Sample the square of the whole wavefunction, which gives `energy`; or that of "
        "the determinant alone, which gives the transcorrelated `reference_energy`.",
    )
    chains: int = Field(
        1024,
        ge=128,
        le=10**7,
        description="Independent Markov chains. Ranks take them in groups of 128.",
    )
