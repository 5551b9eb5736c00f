"""What the stages of a job hand to its method."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from stoch.determinants.state import State
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.runtime.outcome import Quantity
from stoch.systems.active_space import ActiveSpace
from stoch.systems.orbitals import Orbitals
from stoch.systems.outline import Outline
from stoch.systems.reference_state import ReferenceState

if TYPE_CHECKING:
    from stoch.jastrow.factor import Jastrow


@dataclass(frozen=True)
class Problem:
    """A part is None if the system has no such thing, or if the method does not need it."""

    outline: Outline
    orbitals: Orbitals | None = None
    jastrow: "Jastrow | None" = None
    hamiltonian: Hamiltonian | None = None
    known: dict[str, Quantity] = field(default_factory=dict)  # results, such as `scf_energy`
    cas: Any = None  # the user's CAS object, in place of the orbitals
    state: State | None = None  # the Hamiltonian holds its spin penalty
    active_space: ActiveSpace | None = None  # for density matrices
    reference_state: ReferenceState | None = None  # where it is not the SCF determinant
    molpro_numbers: tuple[int, ...] | None = None  # of a file's irreps, if it shows them

    @property
    def as_solved(self) -> Outline:
        """The outline, without the point group if the orbitals have given that up."""
        if self.hamiltonian and not self.hamiltonian.irreps.any():
            return replace(self.outline, group_order=1)
        return self.outline

    @staticmethod
    def of(hamiltonian: Hamiltonian) -> "Problem":
        """For integrals that are already in memory."""
        alpha, beta = hamiltonian.reference.sum(axis=1).tolist()
        return Problem(
            Outline("integrals", hamiltonian.orbitals, alpha, beta), hamiltonian=hamiltonian
        )
