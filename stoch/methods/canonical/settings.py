"""The `[ct]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from stoch.runtime.settings import Table

Few = Annotated[int, Field(ge=0, le=1000)]


class Settings(Table):
    """Dynamic correlation on a Hartree-Fock or CASSCF reference, or on your own CAS object.

    `system.frozen` applies after the CASSCF.
    """

    active: tuple[Few, Few] | None = Field(
        None,
        description="`[electrons, orbitals]` of the CASSCF. Without it the reference is Hartree-Fock.",
    )
    irreps: dict[str, Few] | None = Field(
        None,
        description="The active orbitals of each irrep, such as `{A1 = 2, B1 = 1}`. The default is "
        "those around the Fermi level.",
    )
    variant: Literal["lctsd", "qctsd", "l3ctsd", "q3ctsd", "sc-ctsd"] = Field(
        "lctsd",
        description="The linear or quadratic commutator, without or with the three-body cumulant; "
        "or the linear one with strongly contracted operators.",
    )
    tau1: float = Field(
        0.02,
        ge=1e-10,
        le=1,
        description="The least overlap eigenvalue of singles and semi-internal doubles.",
    )
    tau2: float = Field(0.01, ge=1e-10, le=1, description="That of the other doubles.")
    norm: Literal["spin-orbital", "spin-free"] = Field(
        "spin-orbital",
        description="The operators whose overlaps those are. Spin-free ones have eigenvalues two "
        "to twelve times larger, so a threshold keeps more of them.",
    )
    overlap: Literal["exact", "cumulant"] = Field(
        "exact",
        description="Whether those overlaps use the three-body density matrix, or leave out its "
        "cumulant, which needs a `tau1` of 0.2 or so.",
    )
    intruder: float | None = Field(
        None,
        ge=0,
        description="Drop operators whose approximate Jacobian eigenvalue is below this, in Eh. The "
        "default is 0.1 for `sc-ctsd`; the other variants drop none, and stop at a negative one.",
    )
    iterations: int = Field(40, ge=1, description="The most Newton steps.")

    @model_validator(mode="after")
    def _counted(self) -> Self:
        if self.irreps and (not self.active or sum(self.irreps.values()) != self.active[1]):
            raise ValueError("'irreps' must add up to the orbitals of 'active'")
        return self

    @property
    def largest_cumulant(self) -> int:
        return 3 if "3" in self.variant else 2

    @property
    def needs_three_body(self) -> bool:
        return self.largest_cumulant == 3 or (self.overlap == "exact" and self.variant != "sc-ctsd")
