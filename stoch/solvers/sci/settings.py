"""The `[sci]` table."""

import math
from typing import ClassVar, Self

from pydantic import Field, model_validator

from stoch.runtime.method import StateOptions
from stoch.runtime.settings import Count, SampledTable
from stoch.solvers.property_settings import PropertyKeys, SpinFlip

_USUAL_ACCURACY = 1e-3
_FINEST = 1e-6  # standard error


class Settings(PropertyKeys, SampledTable):
    """Selected CI with a sampled second-order energy, extrapolated to the exact energy.

    It ends at `accuracy`, `target_error` or `determinants`. With none of them the accuracy is 0.001.
    """

    may_change: ClassVar[frozenset[str]] = SampledTable.may_change | {
        "accuracy",
        "determinants",
        "iterations",
        "natural_orbitals",
    }

    accuracy: float | None = Field(
        None,
        ge=1e-6,
        description="Run until the energy is this close to the Hamiltonian's exact one, with 95% "
        "confidence.",
    )
    determinants: Count | None = Field(
        None,
        description="In place of an error: run until the space, which all `states` share, has at "
        "least this many. The extrapolation needs four spaces, so the last may be much larger.",
    )
    iterations: Count | None = Field(
        None,
        description="Stop after this many, counted from the very first. Each grows the space, or "
        "samples its second-order energy again.",
    )
    spin_flip: SpinFlip = True

    @model_validator(mode="after")
    def _has_one_end(self) -> Self:
        if self.determinants and (self.accuracy or self.target_error):
            raise ValueError("'determinants' cannot be given with 'accuracy' or 'target_error'")
        return self

    @property
    def goal(self) -> float:
        """The standard error at which the run stops."""
        errors = filter(None, [self.accuracy and self.accuracy / 2, self.target_error])
        return min(errors, default=_FINEST if self.determinants else _USUAL_ACCURACY / 2)

    @property
    def largest_space(self) -> float:
        return self.determinants or math.inf

    @property
    def first_samples(self) -> int:
        """The fewest attempts at spawning in the first iteration."""
        return 0

    def state_options(self) -> StateOptions:
        usual = super().state_options()
        resolution = min((self.accuracy or 1) / 4, usual.resolution)
        return usual._replace(
            resolution=resolution, spin_flip=self.spin_flip, natural_orbitals=True
        )
