"""What a Markov chain knows: the model, the wavefunction and its own running sums."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoch.methods.cps.sampled import ratios
from stoch.methods.cps.sampled.jastrow import Jastrow, Layout, find_addresses
from stoch.methods.cps.sampled.ratios import Electrons, hot
from stoch.methods.cps.sampled.references import UNIFORM, Reference
from stoch.systems.lattices.lattice import Lattice

Array = NDArray[np.float64]
Sites = NDArray[np.uint8]


class Operator(NamedTuple):
    """The Hamiltonian. hops[b] is the element that multiplies the ratio when a particle moves
    from bonds[b, 0] to bonds[b, 1]; the diagonal is the sum of on_site[state] and on_bond[pair].

    `strings` asks for the fermions' sign, where no determinant gives it. With `spins`, each move
    of an up electron carries a down electron the other way.
    """

    bonds: NDArray[np.uint32]
    hops: NDArray[np.complex128]
    on_site: Array
    on_bond: Array
    strings: bool
    spins: bool


class Wavefunction(NamedTuple):
    layout: Layout
    jastrow: Jastrow
    reference: Reference


class Walker(NamedTuple):
    """What a chain keeps up to date as it moves."""

    addresses: NDArray[np.uint32]
    field: Array
    electrons: Electrons


def model_of(lattice: Lattice, phases: NDArray[np.complex128], kind: int) -> Operator:
    """The lattice's Hamiltonian for a reference of this `kind`, with the site phases in its hops."""
    spins = not lattice.fermions and kind != UNIFORM
    # S+_x S-_y = -(a+_x a_y)(b+_y b_x) for electrons a (up) and b (down).
    hopping = -lattice.hopping if spins else lattice.hopping
    hops = hopping * phases[lattice.bonds[:, 1]] / phases[lattice.bonds[:, 0]]
    on_site, on_bond = np.zeros(4), np.zeros((4, 4))
    if lattice.model == "hubbard":
        on_site[3] = lattice.coupling
    else:
        level = np.array([0, 1]) - (0 if lattice.fermions else 0.5)
        on_bond[:2, :2] = lattice.coupling * np.outer(level, level)
    strings = lattice.fermions and kind == UNIFORM
    return Operator(lattice.bonds.astype(np.uint32), hops, on_site, on_bond, strings, spins)


def walker_for(psi: Wavefunction) -> Walker:
    addresses = np.zeros(len(psi.layout.offsets), np.uint32)
    return Walker(addresses, psi.jastrow.field.copy(), ratios.electrons_for(psi.reference))


@hot
def settle(model: Operator, psi: Wavefunction, walker: Walker, state: Sites) -> None:
    """Rebuild all that the walker keeps from the configuration."""
    sites, electrons = len(state), walker.electrons
    if len(walker.field):
        for x in range(sites):
            total = psi.jastrow.field[x]
            for y in range(sites):
                total += psi.jastrow.coupling[x, y] * state[y]
            walker.field[x] = total
    else:
        find_addresses(psi.layout, state, walker.addresses)
    if psi.reference.kind == UNIFORM:
        return
    filled_modes = sites * (2 if model.spins else psi.layout.species)
    count = 0
    for mode in range(len(electrons.on_mode)):
        spin = mode // sites
        bits = 2 - state[mode % sites] if model.spins else state[mode % sites]
        electrons.on_mode[mode] = -1
        if mode >= filled_modes or bits >> spin & 1:
            electrons.on_mode[mode], electrons.mode[count] = count, mode
            count += 1
    ratios.invert(psi.reference, electrons)
