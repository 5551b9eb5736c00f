"""Metropolis chains that move one electron at a time. A group of chains moves in step."""

import numpy as np
from pyscf.dft import gen_grid

from stoch.jastrow.determinant import Determinant, Grid, Trial
from stoch.jastrow.factor import Jastrow
from stoch.jastrow.multideterminant import Multideterminant
from stoch.runtime import random
from stoch.runtime.jit import inline, kernel
from stoch.runtime.world import World
from stoch.systems.basis.basis_values import orbital_values
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.orbitals.trial_state import TrialState

GROUP = 128  # chains


def trial_of(orbitals: Orbitals, state: TrialState | None) -> Trial:
    """With no state, the SCF determinant."""
    return Multideterminant(orbitals, state) if state else Determinant(orbitals)


@inline
def _step_length(nuclei: np.ndarray, x: float, y: float, z: float) -> float:
    """Short near a nucleus, where the orbitals vary quickly."""
    length = 1.0
    for a in range(len(nuclei)):
        distance = np.sqrt(
            (x - nuclei[a, 0]) ** 2 + (y - nuclei[a, 1]) ** 2 + (z - nuclei[a, 2]) ** 2
        )
        length = min(length, 0.45 * distance + 0.25 / nuclei[a, 3])
    return length


@kernel
def _propose(
    nuclei: np.ndarray, old: np.ndarray, stream: np.uint64
) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian step for one electron of each chain: the new points, and the step's bias.

    Its width is s before the move and s' after it, so for a step d the logarithm of the
    reverse step's density over the forward one's is 3 ln(s / s') + d^2 (1 / s^2 - 1 / s'^2) / 2.
    """
    new, bias = np.empty_like(old), np.empty(len(old))
    for n in range(len(old)):
        there = _step_length(nuclei, old[n, 0], old[n, 1], old[n, 2])
        square = 0.0
        for x in range(3):
            shift = there * random.normal(stream, 4 * n + x)
            new[n, x], square = old[n, x] + shift, square + shift * shift
        back = _step_length(nuclei, new[n, 0], new[n, 1], new[n, 2])
        bias[n] = 3 * np.log(there / back) + square / 2 * (1 / there**2 - 1 / back**2)
    return new, bias


class Group:
    """It starts from the trial function's own distribution on a grid."""

    def __init__(self, trial: Trial, grid: Grid, seed: int, number: int) -> None:
        self.trial, self.number, self._seed, self.moves = trial, number, seed, 0
        rng = np.random.default_rng([seed, number])
        self.positions = grid.points[trial.start(grid, GROUP, rng)]  # [electron, chain, 3]
        self.positions += rng.normal(0, 1e-4, self.positions.shape)

    def _pair_terms(self, jastrow: Jastrow, points: np.ndarray, others: np.ndarray) -> np.ndarray:
        """[other, chain]: u between each chain's point and each of its `others` electrons."""
        first = np.tile(points, (len(others), 1))
        return jastrow.value(first, self.positions[others].reshape(-1, 3)).reshape(
            len(others), GROUP
        )

    def sweep(self, count: int, jastrow: Jastrow | None) -> None:
        """Try to move each electron `count` times, under the square of exp(tau) D."""
        table = self.trial.table
        electrons = np.arange(len(self.positions))
        pairs = np.zeros((len(electrons), len(electrons), GROUP))
        if jastrow:
            for i in electrons[1:]:
                terms = self._pair_terms(jastrow, self.positions[i], electrons[:i])
                pairs[i, :i] = pairs[:i, i] = terms
        for spin in self.trial.spins * count:
            accept = self.trial.mover(self.positions, spin)
            for i in electrons[spin]:
                self.moves += 1
                stream = np.uint64(random.key(self._seed, self.number, self.moves))
                points, gain = _propose(self.trial.nuclei, self.positions[i], stream)
                if jastrow:
                    others = electrons[electrons != i]
                    terms = self._pair_terms(jastrow, points, others)
                    gain += 2 * (terms - pairs[i, others]).sum(axis=0)
                accepted = accept(i - spin.start, orbital_values(table, points), gain, stream)
                np.copyto(self.positions[i], points, where=accepted[:, None])
                if jastrow:
                    pairs[i, others] = pairs[others, i] = np.where(
                        accepted, terms, pairs[i, others]
                    )


def groups_of_rank(trial: Trial, chains: int, seed: int, world: World) -> list[Group]:
    """This rank's groups. A group's number fixes its random stream, on whichever rank it is."""
    grid = gen_grid.Grids(trial.mol)
    grid.atom_grid, grid.prune = (30, 38), None
    points, weights = grid.get_partition(trial.mol, grid.gen_atomic_grids(trial.mol))
    values = (orbital_values(trial.table, points) * np.sqrt(np.abs(weights))).T
    numbers = range(world.rank, -(-chains // GROUP), world.size)
    return [Group(trial, Grid(points, values), seed, n) for n in numbers]
