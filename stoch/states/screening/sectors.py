"""All the candidates of one spin, for each symmetry that the integrals have."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stoch.determinants import bits, spin
from stoch.determinants.molecular import tables
from stoch.determinants.routing import fingerprints
from stoch.determinants.vector import Vector
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.reference import lowest_determinant
from stoch.integrals.two_body import TwoBody
from stoch.runtime.world import World
from stoch.solvers.sci.second_order import Spawner
from stoch.solvers.sci.states import SelectedCI
from stoch.states.screening.candidates import TOLERANCE, Candidate
from stoch.states.screening.couplings import spin_coupled
from stoch.states.screening.seeds import lowest_determinants
from stoch.states.screening.symmetry import hidden_irreps, irreps_of

WRONG_SPIN = 1.0  # of `spin.mean_excess`; the next spin up has 2 or more
# Several roots are needed where the symmetry is more than a change of sign, as it is for atoms,
# or is hidden by the mixing of degenerate orbitals.
_ROOTS_IN_ALL, _FEWEST_ROOTS, _MOST_ROOTS = 16, 2, 10
_LEAST_WEIGHT = 0.03  # of a guess, in a symmetry that it is tried in
_CONFIGURATIONS, _NEAR = 27, 0.1  # that are spin-coupled, within so many Eh of the lowest
_LEVELS, _LEVEL = 4, 0.02  # candidates that they make, and the Eh that one of those spans
_COUPLED, _COUPLED_ROUGHLY = 6000, 1500  # determinants
_FOR_COUPLINGS = 2e-5  # the residual; it bounds the error, however close two couplings lie
_ADMIXTURE = 0.05  # the norm of the random part of a spin-coupled guess


def _with_hidden_symmetry(hamiltonian: Hamiltonian, labels: np.ndarray) -> Hamiltonian:
    """With zeros where these labels forbid an integral, and no irreps of its own."""
    g, product, none = hamiltonian.two_body, labels[:, None] ^ labels, np.zeros_like(labels)
    two_body = TwoBody.tabulated(
        none,
        g.eightfold,
        World(),
        lambda p, q, r, s: g[p, q, r, s] * (product[p, q] == product[r, s]),
    )
    one_body = hamiltonian.one_body * (product == 0)
    return replace(hamiltonian, one_body=one_body, two_body=two_body, irreps=none)


class SymmetrySectors:
    """The lowest few states among each symmetry's lowest determinants, and any `guesses`.

    For one process. `penalty` keeps each candidate at the lowest spin that its Sz allows.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, penalty: float, guesses: Sequence[Vector] = ()
    ) -> None:
        world = World()
        self.hamiltonian, self.penalty, self._guesses = hamiltonian, penalty, guesses
        self.irreps = hidden_irreps(hamiltonian)
        held = spin.penalised(_with_hidden_symmetry(hamiltonian, self.irreps), penalty)
        right = tables.build(held, world)
        left = right if held.hermitian else tables.transpose(right, world)
        self._spawner = Spawner(right, left)

    def sector(self, candidate: Candidate) -> int:
        """Its irrep, among all those of the integrals."""
        return int(irreps_of(candidate.vector.determinants[0], self.irreps))

    def doubt(self, candidate: Candidate) -> float:
        """What its estimate may lack beyond what that of a higher spin does."""
        return 0.0

    def of_spin(self, more: int) -> list[Candidate]:
        """With S this much above the reference's. Empty if the orbitals do not allow that.

        A higher spin gets fewer candidates, and rougher ones.
        """
        h = self.hamiltonian
        alpha, beta = sorted(h.reference.sum(axis=1).tolist(), reverse=True)
        if more > beta or alpha + more > h.n_orbitals:
            return []
        starts = [
            lowest_determinant(h.one_body, h.two_body, h.irreps, (alpha + more, beta - more), None)
        ]
        if more == 0:
            starts.append(h.reference)
        twice_spin = alpha - beta + 2 * more
        spawner = self._spawner.paired() if twice_spin == 0 else self._spawner
        offset = spawner.right.reference_energy
        offset -= self.penalty * (spin.squared(twice_spin) - spin.squared(alpha - beta))
        return self._candidates(spawner, np.array(starts), offset, rough=more > 0)

    def _candidates(
        self, spawner: Spawner, starts: np.ndarray, offset: float, rough: bool
    ) -> list[Candidate]:
        sectors = lowest_determinants(spawner.right, bits.encode(starts), self.irreps)
        count = int(np.clip(_ROOTS_IN_ALL // len(sectors), _FEWEST_ROOTS, _MOST_ROOTS))
        found = []
        for seeds in sectors:
            ci = SelectedCI(spawner, seeds, World())
            ci.diagonalise(1 if rough else count)
            for root in ci.roots:
                own = SelectedCI(spawner, seeds, World())
                own.roots = [root]
                found.append(Candidate(own, offset))
        for guess in () if rough else self._guesses:
            for part in self._by_symmetry(guess):
                ci = SelectedCI(spawner, part.determinants, World())
                start = ci.matrix.coefficients(part)[None]
                ci.solve(start, start, TOLERANCE)
                found.append(Candidate(ci, offset))
        return found

    def _by_symmetry(self, guess: Vector) -> list[Vector]:
        sectors, weights = irreps_of(guess.determinants, self.irreps), guess.coefficients**2
        masks = [sectors == label for label in np.unique(sectors)]
        return [
            Vector(guess.determinants[mask], guess.coefficients[mask])
            for mask in masks
            if weights[mask].sum() > _LEAST_WEIGHT * weights.sum()
        ]


class LocalisedSectors(SymmetrySectors):
    """For localised open shells: the best coupling of the spins in each low configuration.

    Configurations of one level and symmetry make one candidate, as the orientations of an oxygen
    atom do. A selected CI that started in one of them would hardly mix in the others.
    """

    def doubt(self, candidate: Candidate) -> float:
        """A low spin has far more determinants, and second order finds half of what they add."""
        return abs(candidate.second_order)

    def _levels(self, spawner: Spawner, starts: np.ndarray) -> list[list[np.ndarray]]:
        """The lowest determinant of each configuration, with the last start's first."""
        h, own = self.hamiltonian, bits.encode(starts)
        low = np.vstack([own[::-1], *lowest_determinants(spawner.right, own, self.irreps)])
        # The penalty adds to a diagonal element for each lone electron of the minority spin.
        lone = np.minimum(*spin.unpaired(low, h.n_orbitals))
        energies = spawner.right.diagonals(low) - self.penalty * lone
        order = np.argsort(energies.round(8), kind="stable")
        order = np.append(0, order[energies[order] < energies.min() + _NEAR])
        occupied, sectors = bits.decode(low, h.n_orbitals), irreps_of(low, self.irreps)
        firsts = np.unique(occupied[order].sum(axis=1), axis=0, return_index=True)[1]
        levels: list[list[int]] = []
        for n in order[np.sort(firsts)[:_CONFIGURATIONS]]:
            for level in levels:
                if sectors[n] == sectors[level[0]] and energies[n] < energies[level[0]] + _LEVEL:
                    level.append(n)
                    break
            else:
                levels.append([n])
        return [list(occupied[level]) for level in levels[:_LEVELS]]

    def _candidates(
        self, spawner: Spawner, starts: np.ndarray, offset: float, rough: bool
    ) -> list[Candidate]:
        found = []
        size, tolerance = (_COUPLED_ROUGHLY, TOLERANCE) if rough else (_COUPLED, _FOR_COUPLINGS)
        for level in self._levels(spawner, starts):
            each = int(size / len(level) ** 0.5)
            seeds = [
                spin_coupled(self.hamiltonian, determinant, self.irreps, self.penalty, each)
                for determinant in level
            ]
            ci = SelectedCI(spawner, np.vstack([own.determinants for own in seeds]), World())
            # The model's states may have a symmetry that the lowest one lacks.
            noise = fingerprints(ci.matrix.determinants) * 2.0**-64 - 0.5
            start = noise * (0 if rough else _ADMIXTURE / np.linalg.norm(noise))
            for n, own in enumerate(seeds):
                start += ci.matrix.coefficients(own.guess) / (n + 1)
            ci.solve(start[None], start[None], tolerance)
            found.append(Candidate(ci, offset, tolerance))
        return found
