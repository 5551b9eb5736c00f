"""The Hamiltonian contract for lattice models, in the basis of site occupations.

With a Gutzwiller factor g^D folded in, a hop has the element t g^(D(ket) - D(bra)).
"""

from typing import NamedTuple

import numpy as np

from stoch.hamiltonian import determinants as bits
from stoch.hamiltonian.determinants import Scratch
from stoch.runtime.jit import inline
from stoch.runtime.random import choose
from stoch.systems.lattice import Lattice


class Hopping(NamedTuple):
    start: np.ndarray  # [words]: the reference
    offset: float  # added to every diagonal element
    shares: np.ndarray  # every hop is a single
    particles: int
    hopping: float
    fermions: bool
    coupling: float
    gutzwiller: float
    neighbours: np.ndarray  # [mode, n]: where a particle may hop; -1 is padding
    partners: np.ndarray  # [mode, n]: the modes that it repels
    potential: np.ndarray  # [mode]


def _adjacency(links: np.ndarray, modes: int) -> np.ndarray:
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


def build(lattice: Lattice) -> tuple[Hopping, float]:
    """The operator, and the energy from which its diagonal elements are counted."""
    modes, interaction = lattice.species * lattice.sites, lattice.interaction
    bonds = np.concatenate([lattice.bonds + s * lattice.sites for s in range(lattice.species)])
    neighbours, partners = _adjacency(bonds, modes), _adjacency(interaction.pairs, modes)
    operator = Hopping(
        _reference(lattice, neighbours, partners), 0.0, np.array([1.0, 0.0, 0.0]), sum(lattice.particles), lattice.hopping,
        lattice.fermions, float(lattice.coupling), float(lattice.gutzwiller), neighbours, partners,
        interaction.potential,
    )  # fmt: skip
    return operator, lattice.coupling * interaction.constant


@inline
def _repelled(h: Hopping, determinant: np.ndarray, mode: int) -> int:
    count = 0
    for partner in h.partners[mode]:
        if partner >= 0:
            count += bits.is_set(determinant, partner)
    return count


@inline
def diagonal(h: Hopping, determinant: np.ndarray, work: Scratch) -> float:
    total, count = 0.0, 0
    for word in range(len(h.start)):
        count = bits.list_bits(determinant[word], 64 * word, work.changed, count)
    for mode in work.changed[:count]:
        total += h.potential[mode] + 0.5 * _repelled(h, determinant, mode)
    return h.offset + h.coupling * total


@inline
def _hop(h: Hopping, determinant: np.ndarray, source: int, target: int) -> float:
    """Move a particle in place, and return the element."""
    before = h.potential[source] + _repelled(h, determinant, source)
    value = h.hopping * bits.sign_of(bits.move(determinant, source, target) * h.fermions)
    if h.gutzwiller == 1.0:
        return value
    return value * h.gutzwiller ** (before - h.potential[target] - _repelled(h, determinant, target))


@inline
def draw(
    h: Hopping, parent: np.ndarray, work: Scratch, u: float, child: np.ndarray
) -> tuple[int, float, float]:
    place, u = choose(h.particles, u)
    source, width = work.occupied[place], h.neighbours.shape[1]
    target = h.neighbours[source, choose(width, u)[0]]
    if target < 0 or bits.is_set(parent, target):
        return 1, 0.0, 0.0
    bits.copy(parent, child, len(h.start))
    return 1, _hop(h, child, source, target), float(h.particles * width)


@inline
def element(h: Hopping, bra: np.ndarray, ket: np.ndarray, work: Scratch) -> float:
    rank = filled = 0
    for word in range(len(h.start)):
        rank = bits.list_bits(ket[word] & ~bra[word], 64 * word, work.moved[0], rank)
        filled = bits.list_bits(bra[word] & ~ket[word], 64 * word, work.moved[1], filled)
    if rank == 0:
        return diagonal(h, ket, work)
    for target in h.neighbours[work.moved[0, 0]]:
        if rank == 1 and target == work.moved[1, 0]:
            bits.copy(ket, work.copy, len(h.start))
            return _hop(h, work.copy, work.moved[0, 0], target)
    return 0.0


@inline
def neighbours(h: Hopping, parent: np.ndarray, work: Scratch, most: int, out: np.ndarray) -> int:
    bits.prepare(parent, len(h.start), work)
    count = 0
    for source in work.occupied[: h.particles]:
        for target in h.neighbours[source]:
            if target >= 0 and not bits.is_set(parent, target):
                if count < len(out):
                    bits.copy(parent, out[count], len(h.start))
                    bits.move(out[count], source, target)
                count += 1
    return count
