"""The `[fciqmc]` table."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from stoch.runtime.settings import Count, SampledTable
from stoch.solvers.property_settings import PropertyKeys, SpinFlip

MOST_DETERMINISTIC = 1_000_000
USUAL_ITERATIONS = 20_000
Size = Annotated[int, Field(ge=0, le=MOST_DETERMINISTIC)] | Literal["auto"]


class Settings(PropertyKeys, SampledTable):
    """Walkers sample the ground state.

    The run ends at `target_error`, `iterations` or `walltime`, whichever comes first, and with none
    of them it takes 20,000 iterations. With `accuracy` or several `states` it calls `[sci]` instead.
    """

    may_change: ClassVar[frozenset[str]] = SampledTable.may_change | {
        "walkers",
        "iterations",
        "accuracy",
        "natural_orbitals",
    }
    goals: ClassVar[tuple[str, ...]] = ("accuracy", "iterations", "target_error")

    accuracy: float | None = Field(
        None,
        ge=1e-6,
        description="Run until the energy is this close to the Hamiltonian's exact one, with 95% "
        "confidence. The solver is then `[sci]`, or a growing population for a large lattice with no "
        "sign problem. Of `initiator` and the keys after it, only `spin_flip` is read.",
    )
    walkers: int = Field(
        10_000,
        ge=10,
        le=10**10,
        description="The population: the sum of the amplitudes' sizes. With several `states` and "
        "no error to aim for, the determinants for each state.",
    )
    iterations: Count | None = Field(
        None, description="Stop after this many time steps, counted from the very first."
    )
    initiator: float = Field(
        3.0,
        ge=0,
        le=1e6,
        description="A determinant needs more walkers than this to spawn onto an empty one. 0 "
        "turns the initiator approximation off.",
    )
    adaptive_shift: float = Field(
        0.0,
        ge=0,
        le=1,
        description="The strength of the adaptive shift, which cuts the initiator error: 0 is "
        "off, and 1 is the original method.",
    )
    deterministic: Size = Field(
        "auto", description="The determinants among which H is applied exactly. 0 is off."
    )
    trial: Size = Field(
        "auto",
        description="The determinants of the function onto which the energy is projected, taken "
        "from the deterministic space. 0 and 1 mean the reference determinant alone.",
    )
    spin_flip: SpinFlip = True
    tau: float | None = Field(
        None, ge=1e-7, description="The time step. By default it is set from the Hamiltonian."
    )

    @property
    def covers_bias(self) -> bool:
        """Whether the run extrapolates to the exact energy, and its error bar covers that."""
        return self.accuracy is not None or self.states > 1

    @property
    def has_goal(self) -> bool:
        return self.states > 1 or super().has_goal
