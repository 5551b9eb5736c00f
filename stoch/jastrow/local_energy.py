"""H psi / psi for psi = exp(tau) D, where D is one determinant or a sum of them."""

from typing import NamedTuple

import numpy as np

from stoch.jastrow.determinant import Trial
from stoch.jastrow.factor import Jastrow
from stoch.jastrow.nuclear_cusp import NuclearCusps
from stoch.runtime.jit import kernel
from stoch.systems.basis.basis_values import orbital_derivatives
from stoch.systems.mean_fields.external import ExternalPotential


class Local(NamedTuple):
    energy: np.ndarray  # [chain]
    drift: np.ndarray  # [electron, chain, 3]: grad ln psi


@kernel
def _potential(nuclei: np.ndarray, positions: np.ndarray) -> np.ndarray:
    electrons, chains, _ = positions.shape
    total = np.zeros(chains)
    for i in range(electrons):
        for j in range(i + len(nuclei)):
            for n in range(chains):
                square = 0.0
                for x in range(3):
                    other = positions[j, n, x] if j < i else nuclei[j - i, x]
                    square += (positions[i, n, x] - other) ** 2
                total[n] += (1.0 if j < i else -nuclei[j - i, 3]) / np.sqrt(square)
    return total


def _of_trial(trial: Trial, positions: np.ndarray) -> Local:
    """The local energy of D alone, V - 1/2 sum_i lap_i D / D, without the nuclear repulsion."""
    electrons, chains, _ = positions.shape
    found = orbital_derivatives(trial.table, positions.reshape(-1, 3)).reshape(
        electrons, chains, 5, -1
    )
    ratios = trial.ratios(found)
    kinetic = -ratios[..., 3].sum(axis=0) / 2
    return Local(kinetic + _potential(trial.nuclei, positions), ratios[..., :3])


class LocalEnergy:
    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self.cusps = NuclearCusps(trial)
        self._nuclear_repulsion = trial.mol.energy_nuc()
        self._external = None
        if trial.external is not None:
            self._external = ExternalPotential.from_array(trial.external)

    def bare(self, positions: np.ndarray, jastrow: Jastrow | None) -> tuple[Local, np.ndarray]:
        """With nothing done about the nuclear cusps; and grad ln D."""
        energy, drift = _of_trial(self._trial, positions)
        electrons, chains, _ = positions.shape
        push = np.zeros_like(drift)
        if jastrow and electrons > 1:
            i, j = np.nonzero(~np.eye(electrons, dtype=bool))
            pairs = jastrow.derivatives(positions[i].reshape(-1, 3), positions[j].reshape(-1, 3))
            sums = pairs.reshape(4, electrons, electrons - 1, chains).sum(axis=2)
            push = np.moveaxis(sums[:3], 0, -1)
            energy -= sums[3].sum(axis=0) / 2 + (push * (drift + push / 2)).sum(axis=(0, 2))
        if self._external is not None:
            energy += self._external(positions)
        return Local(energy + self._nuclear_repulsion, drift + push), drift

    def __call__(self, positions: np.ndarray, jastrow: Jastrow | None, whole: bool) -> Local:
        """For positions drawn from the `whole` psi^2, or else from D^2."""
        (energy, drift), without_jastrow = self.bare(positions, jastrow)
        return Local(
            energy + self.cusps.correction(positions, drift if whole else without_jastrow), drift
        )
