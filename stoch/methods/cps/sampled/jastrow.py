"""The correlator product in a form that a walker can update in a few look-ups.

A site's state is a small integer with one bit per species. A move swaps the chosen species
between the two ends of a bond, which flips the same bits, `change`, at both ends.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoch.methods.cps.correlators import Correlators
from stoch.runtime.jit import inline
from stoch.systems.lattices.lattice import Lattice

Array = NDArray[np.float64]
Indices = NDArray[np.uint32]
Sites = NDArray[np.uint8]


class Layout(NamedTuple):
    """Where each correlator reads its amplitude, and which correlators each bond touches.

    Correlator c covers members[starts[c]:starts[c + 1]] and its table begins at offsets[c], a
    multiple of its length. Bond b touches touched[bond_starts[b]:bond_starts[b + 1]], and flips
    the bits flips * change of their addresses.
    """

    size: int
    species: int
    offsets: Indices
    starts: Indices
    members: Indices
    bond_starts: Indices
    touched: Indices
    flips: Indices


class Jastrow(NamedTuple):
    """ln C = sum_c logs[address_c] + i phases[address_c]; phases is empty if C is real.

    Real pair correlators on two-state sites are a quadratic form, field . n + n . coupling . n / 2,
    whose ratios cost O(1) however many pairs there are. Otherwise those two are empty.
    """

    logs: Array
    phases: Array
    field: Array
    coupling: Array


def lay_out(correlators: Correlators, lattice: Lattice) -> Layout:
    """The largest tables come first, so that each begins at a multiple of its length."""
    sizes = np.array(correlators.table_sizes(lattice.species), np.int64)
    order = np.argsort(-sizes, kind="stable")
    offsets = np.zeros_like(sizes)
    offsets[order] = np.cumsum(sizes[order]) - sizes[order]
    at_site: list[dict[int, int]] = [{} for _ in range(lattice.sites)]
    for c, domain in enumerate(correlators.domains):
        for place, site in enumerate(domain):
            at_site[site][c] = 1 << lattice.species * place
    at_bond = [
        {c: at_site[x].get(c, 0) | at_site[y].get(c, 0) for c in at_site[x] | at_site[y]}
        for x, y in lattice.bonds.tolist()
    ]
    arrays = (
        offsets[correlators.tables],
        np.cumsum([0, *map(len, correlators.domains)]),
        [site for domain in correlators.domains for site in domain],
        np.cumsum([0, *map(len, at_bond)]),
        [c for bond in at_bond for c in bond],
        [flip for bond in at_bond for flip in bond.values()],
    )
    return Layout(int(sizes.sum()), lattice.species, *(np.array(a, np.uint32) for a in arrays))


def jastrow_of(layout: Layout, sites: int, logs: Array, phases: Array) -> Jastrow:
    """The tables, and their quadratic form if they have one and it is quicker."""
    widths = np.diff(layout.starts)
    # For a few neighbours, look-ups beat the O(sites) update of the quadratic form.
    crowded = len(widths) * 64 >= sites * sites
    if layout.species > 1 or len(phases) or not crowded or np.any(widths != 2):
        return Jastrow(logs, phases, np.zeros(0), np.zeros((0, 0)))
    empty, first, second, both = (logs[layout.offsets + pattern] for pattern in range(4))
    i, j = layout.members[::2], layout.members[1::2]
    field = np.bincount(i, first - empty, sites) + np.bincount(j, second - empty, sites)
    coupling = np.zeros((sites, sites))
    np.add.at(coupling, (i, j), both - first - second + empty)
    return Jastrow(logs, phases, field.astype(float), coupling + coupling.T)


@inline
def find_addresses(layout: Layout, state: Sites, addresses: Indices) -> None:
    """The entry that each correlator reads in this configuration."""
    for c in range(len(addresses)):
        pattern, shift = 0, 0
        for k in range(layout.starts[c], layout.starts[c + 1]):
            pattern |= state[layout.members[np.uint64(k)]] << shift
            shift += layout.species
        addresses[c] = layout.offsets[c] + pattern


@inline
def table_change(layout: Layout, table: Array, addresses: Indices, bond: int, change: int) -> float:
    """How much the sum of a table over the correlators changes with a move."""
    total = 0.0
    for i in range(layout.bond_starts[bond], layout.bond_starts[bond + 1]):
        k = np.uint64(i)
        address = addresses[layout.touched[k]]
        total += table[np.uint32(address ^ layout.flips[k] * change)] - table[address]
    return total


@inline
def move_addresses(layout: Layout, addresses: Indices, bond: int, change: int) -> None:
    for i in range(layout.bond_starts[bond], layout.bond_starts[bond + 1]):
        addresses[layout.touched[np.uint64(i)]] ^= layout.flips[np.uint64(i)] * change
