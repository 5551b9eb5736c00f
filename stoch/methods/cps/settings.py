"""The `[cps]` table."""

from typing import ClassVar, Literal

from pydantic import Field

from stoch.runtime.settings import Count, RankLimit, SampledTable

CHAINS = 64  # on any number of ranks, so that the result does not depend on it


class Settings(SampledTable):
    """A product of correlators on a reference state, for lattice models.

    With `solver = "vmc"`, sampling goes on past `final_samples` until `target_error` is met.
    """

    may_change: ClassVar[frozenset[str]] = SampledTable.may_change | {"final_samples"}

    correlators: str | list[str | list[int]] = Field(
        "pair",
        description="A name, or a list of names and lists of sites. The names are `site`, `pair` "
        "(neighbours), `pair-all`, `line-N`, `square-N`, `cross-5`, `triangle-N`, `rhombus-N` and "
        "`hexagon-7`, where N counts the sites.",
    )
    solver: Literal["vmc", "projected"] = Field(
        "vmc", description="Minimise the sampled energy, or solve the projected equations."
    )
    reference: Literal["uniform", "slater", "agp", "pfaffian"] | None = Field(
        None,
        description="The state that the correlators multiply. The default is `uniform` for the "
        "Heisenberg model and `slater` (Hartree-Fock) for fermions.",
    )
    restricted: bool = Field(
        True, description="Whether up and down electrons share their Hartree-Fock orbitals."
    )
    translation: bool | None = Field(
        None,
        description="Whether translated correlators share amplitudes. The default is true along "
        "periodic directions.",
    )
    sublattices: int | list[int] | None = Field(
        None,
        description="How many sublattices have their own correlators, site (x, y) lying on number "
        "(x - y) mod N; or the lengths of a unit cell. The default is 2, or 3 on the triangular "
        "lattice, or 1 if that does not divide the lattice.",
    )
    guess: Literal["classical", "marshall", "none"] | None = Field(
        None,
        description="Starting phases for the Heisenberg model on the uniform reference, where the "
        "default is `classical`.",
    )
    iterations: Count | None = Field(
        None,
        ge=0,
        description="Optimisation steps for `vmc` (default 200; 0 measures the guess), or the most "
        "Newton steps for `projected` (default 60).",
    )
    optimise_reference: bool | None = Field(
        None,
        description="`vmc`: whether the orbitals or the pairing matrix vary too. The default is "
        "true for `agp` and `pfaffian` only.",
    )
    samples: Count = Field(4096, ge=64, description="`vmc`: samples for each optimisation step.")
    final_samples: Count = Field(
        250_000, ge=1024, description="`vmc`: samples for the energy of the optimised state."
    )
    chains: int | None = Field(
        None,
        ge=16,
        le=10**7,
        description="`vmc`: independent Markov chains. The default is 64. Ranks beyond their "
        "number are idle.",
    )
    step: float | None = Field(
        None,
        gt=0,
        allow_inf_nan=False,
        description="`vmc`: the imaginary time of one step. The default follows the couplings.",
    )
    shift: float = Field(
        1e-3, gt=0, allow_inf_nan=False, description="`vmc`: added to the overlap's diagonal."
    )
    density_matrices: Literal[0, 1, 2] = Field(
        0, description="`projected`: store the density matrices up to this order."
    )

    @property
    def rank_limit(self) -> RankLimit | None:
        return RankLimit(self.chains or CHAINS, "chains") if self.solver == "vmc" else None
