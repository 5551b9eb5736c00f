"""The electronic state that a job is to solve for."""

from typing import Any, NamedTuple

import numpy as np

from stoch.determinants.angular.momentum import Momentum
from stoch.determinants.vector import Vector
from stoch.runtime.notes import under, within


class State(NamedTuple):
    """Its spin and its irrep are those of the Hamiltonian's reference determinant."""

    start: Vector | None  # a first wavefunction, over the active orbitals, if it was screened
    penalty: float = 0.0  # on higher spins, in Eh; see `spin.penalised`
    ceiling: float = np.inf  # a variational bound on its total energy
    open_shells: int = 0  # if they are so many that other couplings of their spins lie close
    momentum: Momentum | None = None  # if the job names a term of a linear molecule or an atom

    def to_arrays(self) -> dict[str, Any]:
        arrays: dict[str, Any] = {"spin_penalty": self.penalty, "open_shells": self.open_shells}
        if np.isfinite(self.ceiling):
            arrays["variational_bound"] = self.ceiling
        if self.momentum:
            arrays |= under("momentum", self.momentum._asdict())
        return arrays | (self.start._asdict() if self.start else {})

    @staticmethod
    def from_arrays(arrays: dict[str, Any]) -> "State":
        start = None
        if "determinants" in arrays:
            start = Vector(arrays["determinants"], arrays["coefficients"])
        ceiling, open_shells = arrays.get("variational_bound", np.inf), arrays.get("open_shells", 0)
        momentum = Momentum(**own) if (own := within("momentum", arrays)) else None
        return State(start, arrays["spin_penalty"], ceiling, open_shells, momentum)
