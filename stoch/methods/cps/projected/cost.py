"""What the projected solver would need, known before it starts."""

import numpy as np

from stoch.methods.cps.ansatz import Ansatz
from stoch.runtime.errors import InputError
from stoch.runtime.memory import Memory

MAX_CLUSTER_BITS = 28
MAX_DENSITY_BITS = 26  # lower, as each element of a density matrix has its own sum
MAX_CORRELATOR_BITS = 10
MAX_UNKNOWNS = 30_000
MAX_RDM2_SITES = 32


def memory(ansatz: Ansatz, density_matrices: int) -> Memory:
    """The memory for the largest cluster and for the Jacobian. Refuses a hopeless case."""
    lattice, correlators = ansatz.lattice, ansatz.correlators
    reach: list[set[int]] = [{site} for site in range(lattice.sites)]
    for domain in correlators.domains:
        for site in domain:
            reach[site].update(domain)
    bits = lattice.species * max(len(reach[x] | reach[y]) for x, y in lattice.bonds.tolist()) - 2
    widest = lattice.species * max(map(len, correlators.domains))
    # Neighbouring correlators share about a quarter of their monomials, or more.
    unknowns = 3 * sum(correlators.table_sizes(lattice.species)) // 4
    remedy = 'use smaller correlators, or solver = "vmc"'
    if bits > MAX_CLUSTER_BITS or widest > MAX_CORRELATOR_BITS:
        raise InputError(
            f"cps.correlators: too large for the projected solver: one has 2^{widest} amplitudes "
            f"(the limit is 2^{MAX_CORRELATOR_BITS}), and those round a bond have 2^{bits} "
            f"configurations (the limit is 2^{MAX_CLUSTER_BITS}); {remedy}"
        )
    if unknowns > MAX_UNKNOWNS:
        raise InputError(
            f"cps.correlators: about {unknowns} amplitudes are too many for the projected solver "
            f"(the limit is {MAX_UNKNOWNS}); tie them by translations, {remedy}"
        )
    if density_matrices:
        ends = 2 * density_matrices if lattice.fermions else 2 * (density_matrices - 1)
        sites = min(lattice.sites, ends * max(map(len, reach)))
        bits = max(bits, lattice.species * sites - ends)
        if bits > MAX_DENSITY_BITS:
            raise InputError(
                f"cps.density_matrices: order {density_matrices} needs sums over up to 2^{bits} "
                f"configurations (the limit is 2^{MAX_DENSITY_BITS}); ask for a lower order, or "
                "use smaller correlators"
            )
        if ends == 4 and lattice.sites > MAX_RDM2_SITES:
            raise InputError(f"cps.density_matrices: order 2 takes up to {MAX_RDM2_SITES} sites")
    word = np.dtype(complex if ansatz.is_complex else float).itemsize
    return Memory(0, word * (4 * 2**bits + 6 * unknowns**2))
