"""A closed-shell molecule as the geminal methods see it. They work on rank 0 alone."""

from functools import cached_property

import numpy as np

from stoch.ccss import radial
from stoch.ccss.densities import Densities
from stoch.ccss.integrands import TwoElectron
from stoch.ccss.replicates import Replicates
from stoch.ccss.settings import Sampling
from stoch.integrals.geminal.integrals import geminal_integrals
from stoch.methods.geminal.amplitudes import Amplitudes, from_spin_free
from stoch.methods.geminal.repulsion import Repulsion
from stoch.methods.geminal.settings import GeminalTable
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.memory import Memory
from stoch.runtime.method import Unused
from stoch.runtime.world import World
from stoch.systems.mean_fields.ao_hamiltonian import AOHamiltonian
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.summary import SystemSummary


def unused(settings: GeminalTable) -> Unused:
    if settings.integrals != "ccss":
        yield ("samples", "seed"), 'without integrals = "ccss"'


def plan(
    summary: SystemSummary, table: str, doubles: int, repulsion: bool, **allowed: bool
) -> Memory:
    """For a method that holds this many sets of `doubles`, and perhaps all `repulsion` integrals."""
    mol = summary.molecule(table, open_shell=False, jastrow=False, **allowed)
    holes, size = summary.alpha, summary.n_orbitals
    if holes == size:
        raise InputError(f"[{table}] needs empty orbitals; use a larger basis")
    geminal = 4 * mol.nao_cart() ** 2 * holes * size + 16 * (holes * size) ** 2
    solver = 8 * doubles * (holes * size) ** 2
    if repulsion:
        solver += 4 * size**4
    return Memory(max(geminal, solver), advice="use a smaller basis")


class ClosedShell:
    """The reference determinant, with its energy and its Fock matrix over the correlated orbitals."""

    def __init__(self, orbitals: Orbitals, settings: GeminalTable, context: Context) -> None:
        self.mol = orbitals.mol
        self.coefficients = orbitals.coefficients
        self.frozen = orbitals.frozen
        self.holes = self.mol.nelectron // 2
        self.occupied = self.coefficients[:, : self.holes]
        self._irreps, self._settings, self._context = orbitals.irreps, settings, context
        # The Fock matrix is built afresh, since the orbitals may come from DFT or from a file.
        self.terms = AOHamiltonian.of(orbitals.mean_field)
        density = 2 * self.occupied @ self.occupied.T
        core, field = self.terms.core, self.terms.potential(density)
        self.energy = float(np.vdot(density, core + field / 2) + self.terms.constant)
        active = self.coefficients[:, self.frozen :]
        self.fock = active.T @ (core + field) @ active

    @cached_property
    def repulsion(self) -> Repulsion:
        return Repulsion(
            self.terms.transformed(*[self.coefficients[:, self.frozen :]] * 4),
            self.fock,
            self.holes - self.frozen,
        )

    @cached_property
    def mean_square_distance(self) -> float:
        """<r12^2> over all pairs of electrons."""
        c, electrons = self.occupied, 2 * self.holes
        r = c.T @ self.mol.intor("int1e_r") @ c
        square = np.trace(c.T @ self.mol.intor("int1e_r2") @ c)
        products = 4 * np.sum(np.einsum("xii->x", r) ** 2) - 2 * np.sum(r**2)
        return float((2 * (electrons - 1) * square - products) / (electrons * (electrons - 1) / 2))

    def geminal(self, gamma: float) -> np.ndarray:
        """[i, p, j, q]: (ip|exp(-gamma r^2)|jq), for occupied i and j."""
        if self._settings.integrals == "ccss":
            return self._sampled(gamma)
        return geminal_integrals(self.mol, gamma, self.occupied, self.coefficients)

    def _sampled(self, gamma: float) -> np.ndarray:
        """The same integrals by CCSS."""
        found = np.zeros((self.holes, len(self._irreps)) * 2)
        indices = np.indices(found.shape).reshape(4, -1).T
        indices = indices[np.bitwise_xor.reduce(self._irreps[indices], axis=1) == 0]
        densities = Densities(self.mol, self.coefficients, indices)
        samples = self._settings.samples
        integrand = TwoElectron(densities, [radial.exponentials([1], [gamma], True, False)], 1)
        sampler = Replicates(
            densities,
            integrand,
            Sampling(samples=samples, seed=self._settings.seed),
            Context(World()),
        )
        while sampler.samples < samples:
            sampler.advance(samples)
        found[tuple(indices.T)], errors = sampler.estimates()
        self._context.say(f"Sampled geminal integrals, with errors up to {errors.max():.0e}")
        return found

    def excitations(self, geminal: np.ndarray) -> tuple[float, Amplitudes]:
        """The sum of g over pairs, acting on the reference: its mean, and its singles and doubles."""
        o = slice(self.holes)
        active = slice(self.frozen, self.holes)
        v = slice(self.holes, None)
        field = 2 * np.einsum("ipkk->ip", geminal[..., o]) - np.einsum("ikkp->ip", geminal[:, o])
        return float(np.trace(field)), from_spin_free(
            field[active, v], geminal[active, v, active, v].swapaxes(1, 2)
        )
