"""H acting on a vector over every determinant: by a stored matrix, or by PySCF's contraction."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from stoch.determinants import bits, spin
from stoch.determinants.operator import Operator, whole_space
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.reference import irrep_of
from stoch.solvers import cost
from stoch.systems.summary import SystemSummary

_LARGEST_MATRIX = 5e6  # elements; a smaller one is quicker stored
_MOST_ORBITALS = 63  # in PySCF's strings
Product = Callable[[np.ndarray], np.ndarray]


class Action(NamedTuple):
    """Of H - reference_energy."""

    determinants: np.ndarray
    diagonal: np.ndarray
    times: Product
    transposed: Product


def is_direct(summary: SystemSummary) -> bool:
    if summary.lattice or summary.has_three_body or summary.active > _MOST_ORBITALS:
        return False
    both_spins = min(summary.alpha, summary.beta) > summary.frozen
    return both_spins and cost.determinants(summary) * cost.neighbours(summary) > _LARGEST_MATRIX


def stored(operator: Operator) -> Action:
    space = whole_space(operator)
    determinants = space.determinants
    matrix, diagonal = operator.matrix(determinants, space), operator.diagonals(determinants)
    return Action(
        determinants,
        diagonal,
        lambda x: diagonal * x + matrix @ x,
        lambda x: diagonal * x + matrix.T @ x,
    )


def _strings(n_orbitals: int, electrons: int, side: int) -> np.ndarray:
    """In PySCF's order, as our words."""
    from pyscf.fci import cistring

    numbers = cistring.make_strings(range(n_orbitals), electrons)
    occupied = np.zeros((len(numbers), 2, n_orbitals), bool)
    occupied[:, side] = numbers[:, None] >> np.arange(n_orbitals) & 1
    return bits.encode(occupied)


def _with_square(product: Product, root: sparse.csc_array, x: np.ndarray) -> np.ndarray:
    return product(x) + root.T @ (root @ x)


def direct(operator: Operator, held: Hamiltonian) -> Action:
    """The string-driven contraction of Knowles and Handy, Chem. Phys. Lett. 111, 315 (1984).

    Its quick forms need (pq|rs) = (qp|rs), which a spin penalty breaks; so that is applied apart.
    """
    from pyscf.fci import cistring, direct_nosym, direct_spin1, direct_spin1_symm  # slow to import

    penalty = held.two_body.spin_penalty
    hamiltonian = spin.penalised(held, -penalty)
    size, irreps = hamiltonian.n_orbitals, hamiltonian.irreps
    electrons = tuple(hamiltonian.reference.sum(axis=1).tolist())
    irrep = irrep_of(hamiltonian.reference, irreps)
    alpha, beta = (_strings(size, count, side) for side, count in enumerate(electrons))
    places = np.concatenate(direct_spin1_symm.sym_allowed_indices(electrons, irreps, irrep))
    determinants = alpha[places // len(beta)] | beta[places % len(beta)]
    constant = hamiltonian.constant - operator.reference_energy
    h, g = hamiltonian.one_body, hamiltonian.two_body.dense()

    def hermitian() -> Product:
        absorbed = direct_spin1.absorb_h1e(h, g, size, electrons, 0.5)
        links = [cistring.gen_linkstr_index_trilidx(range(size), count) for count in electrons]
        if len(places) == len(alpha) * len(beta):
            return scattered(
                lambda c: direct_spin1.contract_2e(absorbed, c, size, electrons, links)
            )
        return lambda x: (
            constant * x
            + np.asarray(
                direct_spin1_symm.contract_2e(absorbed, x, size, electrons, links, irreps, irrep)
            )
        )

    def general(one_body: np.ndarray, two_body: np.ndarray) -> Product:
        absorbed = direct_nosym.absorb_h1e(one_body, two_body, size, electrons, 0.5)
        return scattered(lambda c: direct_nosym.contract_2e(absorbed, c, size, electrons))

    def scattered(contract: Product) -> Product:
        """From a contraction that takes the determinants of every irrep."""

        def times(x: np.ndarray) -> np.ndarray:
            whole = np.zeros(len(alpha) * len(beta))
            whole[places] = x
            return constant * x + np.asarray(contract(whole)).ravel()[places]

        return times

    if hamiltonian.hermitian and hamiltonian.two_body.eightfold:
        products = [hermitian()] * 2
    else:
        products = [general(h, g), general(h.T, g.transpose(1, 0, 3, 2))]
    if penalty:
        raising = penalty**0.5 * spin.raising(determinants, size)
        products = [partial(_with_square, product, raising) for product in products]
    return Action(determinants, operator.diagonals(determinants), *products)
