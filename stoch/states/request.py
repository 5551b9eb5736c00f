"""What a job says about its state, and about the orbitals and the window to solve it in."""

from dataclasses import dataclass

from stoch.jastrow.settings import Settings as JastrowSettings
from stoch.runtime.method import StateOptions
from stoch.solvers import cost
from stoch.systems.state_keys import OrbitalType
from stoch.systems.summary import SystemSummary

_WORTH_ROTATING = 1e5  # determinants


@dataclass(frozen=True)
class StateRequest:
    summary: SystemSummary
    options: StateOptions  # the method's
    is_solved: bool = True  # if not, the state serves only to make a trial state
    jastrow: JastrowSettings | None = None
    uses_trial_state: bool = False
    irrep: str | int | None = None
    has_occupations: bool = False
    from_fcidump: bool = False
    orbital_type: OrbitalType | None = None
    cas: list[int] | None = None  # [electrons, orbitals] of the CASSCF behind the orbitals
    active: list[int] | None = None  # the same, of the window

    @property
    def rotates(self) -> bool:
        """Whether other orbitals are asked for, or natural ones are worth making."""
        summary = self.summary
        return summary.rotated and bool(
            self.orbital_type or cost.determinants(summary) > _WORTH_ROTATING
        )

    @property
    def may_localise(self) -> bool:
        """Whether the run may move to the localised orbitals of many open shells."""
        free = not self.has_occupations or self.summary.rotated
        return self.options.holds_spin and free and self.orbital_type in (None, "localised")

    @property
    def cuts_rotated_orbitals(self) -> bool:
        return self.rotates and self.active is not None

    @property
    def may_localise_at_once(self) -> bool:
        """A window that is still to be cut, and a trial state, need the given orbitals."""
        return self.may_localise and not (self.cuts_rotated_orbitals or self.jastrow)
