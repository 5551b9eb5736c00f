"""The Hamiltonian contract for lattice models, in the basis of site occupations.

With a Gutzwiller factor g^D folded in, a hop has the element t g^(D(ket) - D(bra)).
"""

from typing import NamedTuple

import numpy as np

from stoch.determinants import bits
from stoch.determinants.bits import Scratch
from stoch.determinants.contract import Draws, Kernels
from stoch.determinants.operator import Operator
from stoch.runtime.jit import inline, lean_kernel
from stoch.runtime.random import choose
from stoch.systems.lattices.lattice import Lattice


class Hopping(NamedTuple):
    reference: np.ndarray  # [words]
    offset: float  # added to every diagonal element
    level_probabilities: np.ndarray  # every hop is a single
    particles: int
    hopping: float
    fermions: bool
    coupling: float
    gutzwiller: float
    neighbours: np.ndarray  # [mode, n]: where a particle may hop; -1 is padding
    partners: np.ndarray  # [mode, n]: the modes that it repels
    potential: np.ndarray  # [mode]


def _adjacency(links: np.ndarray, modes: int) -> np.ndarray:
    """[mode, k]: the modes that each is linked to, padded with -1."""
    both = np.concatenate([links, links[:, ::-1]])
    source, target = both[np.lexsort(both.T[::-1])].T
    column = np.arange(len(source)) - np.searchsorted(source, source)
    table = np.full((modes, column.max() + 1), -1)
    table[source, column] = target
    return table


def _reference(lattice: Lattice, neighbours: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """Particles placed one by one where they cost least, and are then most free to hop."""
    occupied = np.zeros(len(neighbours) + 1)  # the last stands for the padding
    sublattice = np.tile(lattice.positions.sum(axis=1) % 2, lattice.species)
    for species, count in enumerate(lattice.particles):
        modes = np.arange(lattice.sites) + species * lattice.sites
        for _ in range(count):
            empty = modes[occupied[modes] == 0]
            cost = lattice.coupling * occupied[partners[empty]].sum(axis=1)
            crowd = occupied[neighbours[empty]].sum(axis=1)
            occupied[empty[np.lexsort((crowd, sublattice[empty], cost))[0]]] = 1
    return bits.encode(occupied[None, :-1])


def build(lattice: Lattice) -> Operator:
    """The lattice's operator, about a reference configuration of low energy."""
    modes = lattice.species * lattice.sites
    interaction = lattice.interaction
    bonds = np.concatenate([lattice.bonds + s * lattice.sites for s in range(lattice.species)])
    reach = _adjacency(bonds, modes)
    partners = _adjacency(interaction.pairs, modes)
    tables = Hopping(
        _reference(lattice, reach, partners), 0.0, np.array([1.0, 0.0, 0.0]), sum(lattice.particles), lattice.hopping,
        lattice.fermions, float(lattice.coupling), float(lattice.gutzwiller), reach, partners,
        interaction.potential,
    )  # fmt: skip
    kernels = Kernels(diagonals, elements, neighbours, draw)
    energy = lattice.coupling * interaction.constant
    orbitals = lattice.sites if lattice.species == 2 else 0
    hermitian = lattice.gutzwiller == 1
    return Operator(
        tables, kernels, energy, hermitian, lattice.unit, lattice.sites, orbitals
    ).zeroed()


@inline
def _repelled(h: Hopping, determinant: np.ndarray, mode: int) -> int:
    count = 0
    for partner in h.partners[mode]:
        if partner >= 0:
            count += bits.is_set(determinant, partner)
    return count


@inline
def _diagonal(h: Hopping, determinant: np.ndarray, work: Scratch) -> float:
    total = 0.0
    for mode in work.occupied[: bits.list_particles(determinant, len(h.reference), work.occupied)]:
        total += h.potential[mode] + 0.5 * _repelled(h, determinant, mode)
    return h.offset + h.coupling * total


@inline
def _hop(h: Hopping, determinant: np.ndarray, source: int, target: int) -> float:
    """Move a particle in place, and return the element."""
    before = h.potential[source] + _repelled(h, determinant, source)
    value = h.hopping * bits.sign_of(bits.move(determinant, source, target) * h.fermions)
    if h.gutzwiller == 1.0:
        return value
    return value * h.gutzwiller ** (
        before - h.potential[target] - _repelled(h, determinant, target)
    )


@lean_kernel
def draw(h: Hopping, work: Scratch, draws: Draws, count: int) -> None:
    words, width = len(h.reference), h.neighbours.shape[1]
    for n in range(count):
        place, u = choose(h.particles, draws.numbers[n])
        source = bits.nth_particle(draws.parents[n], words, place)
        target = h.neighbours[source, choose(width, u)[0]]
        draws.excitation_levels[n] = 1
        draws.elements[n] = 0.0
        draws.inverse_p_gen[n] = h.particles * width
        if target >= 0 and not bits.is_set(draws.parents[n], target):
            bits.copy(draws.parents[n], draws.children[n], words)
            draws.elements[n] = _hop(h, draws.children[n], source, target)


@lean_kernel
def diagonals(h: Hopping, work: Scratch, determinants: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(determinants)):
        out[n] = _diagonal(h, determinants[n], work)


@lean_kernel
def elements(
    h: Hopping, work: Scratch, bras: np.ndarray, kets: np.ndarray, out: np.ndarray
) -> None:
    for n in range(len(bras)):
        excitation_level = bits.list_moves(bras[n], kets[n], len(h.reference), work.moved)
        out[n] = _diagonal(h, kets[n], work) if excitation_level == 0 else 0.0
        for target in h.neighbours[work.moved[0, 0]]:
            if excitation_level == 1 and target == work.moved[1, 0]:
                bits.copy(kets[n], work.copy, len(h.reference))
                out[n] = _hop(h, work.copy, work.moved[0, 0], target)


@lean_kernel
def neighbours(
    h: Hopping,
    work: Scratch,
    parents: np.ndarray,
    max_excitation: int,
    out: np.ndarray,
    counts: np.ndarray,
) -> int:
    words, used = len(h.reference), 0
    for n in range(len(parents)):
        before = used
        for source in work.occupied[: bits.list_particles(parents[n], words, work.occupied)]:
            for target in h.neighbours[source]:
                if target >= 0 and not bits.is_set(parents[n], target):
                    if used < len(out):
                        bits.copy(parents[n], out[used], words)
                        bits.move(out[used], source, target)
                    used += 1
        counts[n] = used - before
        if used > len(out):
            return n
    return len(parents)
