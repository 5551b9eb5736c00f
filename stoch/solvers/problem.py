"""What the stages of a job hand to its method."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING

from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.three_body import three_body_arrays
from stoch.runtime.outcome import Quantity
from stoch.solvers.state import State
from stoch.systems.orbitals.active_space import ActiveSpace
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.orbitals.trial_state import TrialState
from stoch.systems.summary import SystemSummary

if TYPE_CHECKING:
    from pyscf.mcscf.casci import CASBase

    from stoch.jastrow.factor import Jastrow


@dataclass(frozen=True)
class Problem:
    """A part is None if the system has no such thing, or if the method does not need it."""

    summary: SystemSummary
    _: KW_ONLY
    orbitals: Orbitals | None = None
    jastrow: "Jastrow | None" = None
    hamiltonian: Hamiltonian | None = None
    known: dict[str, Quantity] = field(default_factory=dict)  # results, such as `scf_energy`
    cas: "CASBase | None" = None  # the user's CAS object, in place of the orbitals
    state: State | None = None  # the Hamiltonian holds its spin penalty
    active_space: ActiveSpace | None = None  # for density matrices
    trial_state: TrialState | None = None  # where it is not the SCF determinant
    molpro_numbers: tuple[int, ...] | None = None  # of a file's irreps, if it shows them

    @property
    def as_solved(self) -> SystemSummary:
        """The summary, without the point group if the orbitals have given that up."""
        if self.hamiltonian and not self.hamiltonian.irreps.any():
            return replace(self.summary, group_order=1)
        return self.summary

    @staticmethod
    def of(hamiltonian: Hamiltonian, state: State | None = None) -> "Problem":
        """For integrals that are already in memory."""
        alpha, beta = hamiltonian.reference.sum(axis=1).tolist()
        size = sum(array.nbytes for array in three_body_arrays(hamiltonian.three_body).values())
        summary = SystemSummary(
            "integrals", hamiltonian.n_orbitals, alpha, beta, three_body_bytes=size
        )
        return Problem(summary, hamiltonian=hamiltonian, state=state)
