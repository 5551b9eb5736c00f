"""The Hamiltonian in which a state is sought, with its orbitals and its window."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.rotation import rotated
from stoch.runtime.outcome import Quantity
from stoch.runtime.world import World
from stoch.states.screening.screen import Named
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.orbitals.window import Window


class Origin(NamedTuple):
    """How the present orbitals came from those of the mean field or the file."""

    matrix: np.ndarray | None = None  # [old, new]
    reference_energy: float | None = None  # in the old ones, if the job did not ask to leave them
    casscf_energy: float | None = None
    casscf_energy_error: float | None = None

    def to_arrays(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None}

    def results(self) -> dict[str, Quantity]:
        """A value is None if there is no such energy."""
        return {
            "reference_energy": Quantity(self.reference_energy),
            "casscf_energy": Quantity(self.casscf_energy, self.casscf_energy_error),
        }


class Bare(NamedTuple):
    """The system's own Hamiltonian, before any Jastrow factor or frozen core."""

    hamiltonian: Hamiltonian
    orbitals: Orbitals | None  # those of its integrals; a file has none
    window: Window
    named: Named  # what the job, its file or its mean field says of the state
    molpro_numbers: tuple[int, ...] | None = None  # of a file's irreps, if it shows them
    origin: Origin = Origin()

    def with_reference(self, determinant: np.ndarray) -> "Bare":
        return self._replace(hamiltonian=replace(self.hamiltonian, reference=determinant))

    def with_energies(self, **energies: Any) -> "Bare":
        return self._replace(origin=self.origin._replace(**energies))

    def narrowed(self, size: list[int], order: np.ndarray) -> "Bare":
        """To a window of [electrons, orbitals]. `order` ranks the orbitals that are now active."""
        reference, active = self.hamiltonian.reference, self.window.active
        kept = active[Window.of_size(reference[:, active], order, *size).active]
        return self._replace(window=self.window.narrowed(kept, reference))

    def rotated(self, matrix: np.ndarray, world: World, symmetric: bool = True) -> "Bare":
        """Collective. Orbitals that are not `symmetric` give up the point group."""
        hamiltonian, orbitals, size = self.hamiltonian, self.orbitals, len(matrix)
        irreps = hamiltonian.irreps if symmetric else np.zeros_like(hamiltonian.irreps)
        if orbitals:
            coefficients = orbitals.coefficients.copy()  # any beyond the matrix are unused
            coefficients[:, :size] = np.einsum("mp,pq->mq", coefficients[:, :size], matrix)
            orbitals = replace(orbitals, coefficients=coefficients)
        if orbitals and not symmetric:
            identity = orbitals.operations[:1]
            orbitals = replace(orbitals, irreps=np.zeros_like(orbitals.irreps), operations=identity)
        earlier = np.eye(size) if self.origin.matrix is None else self.origin.matrix
        return self._replace(
            hamiltonian=rotated(hamiltonian, matrix, irreps, world),
            orbitals=orbitals,
            origin=self.origin._replace(matrix=np.einsum("pq,qr->pr", earlier, matrix)),
        )
