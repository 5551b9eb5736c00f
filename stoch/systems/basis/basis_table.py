"""A Gaussian basis and its orbitals as flat arrays, for the kernels in `basis_values`."""

from typing import Any, NamedTuple

import numpy as np
from pyscf import gto
from scipy import sparse

# PySCF folds the angular normalisation of s and p shells into its Cartesian functions.
_ANGULAR_NORM = {0: np.sqrt(1 / (4 * np.pi)), 1: np.sqrt(3 / (4 * np.pi))}


class OrbitalTable(NamedTuple):
    """Orbitals over Cartesian Gaussians. Each `first_*` array bounds one level in the next."""

    centres: np.ndarray  # (atoms, 3)
    first_exponent: np.ndarray  # per atom
    exponents: np.ndarray  # distinct within an atom, so shells share their exponentials
    reach: np.ndarray  # per exponent: the r^2 past which it is negligible
    first_shell: np.ndarray  # per atom
    angular: np.ndarray  # per shell
    first_term: np.ndarray  # per shell
    term_exponent: np.ndarray  # counted from the atom's first exponent
    term_weight: np.ndarray
    first_row: np.ndarray  # per shell: its first Cartesian function
    first_entry: np.ndarray  # per Cartesian function: its non-zero orbital coefficients
    entry_orbital: np.ndarray
    entry_weight: np.ndarray
    n_orbitals: int
    most_exponents: int
    highest_angular: int


def _over_cartesians(mol: Any, coefficients: np.ndarray | None) -> sparse.csr_matrix:
    """The orbitals' coefficients over Cartesian functions; with None, the basis functions' own."""
    matrix = sparse.csr_matrix(sparse.identity(mol.nao) if coefficients is None else coefficients)
    if not mol.cart:
        blocks = [
            gto.cart2sph(mol.bas_angular(shell), normalized="sp")
            for shell in range(mol.nbas)
            for _ in range(mol.bas_nctr(shell))
        ]
        matrix = sparse.csr_matrix(sparse.block_diag(blocks) @ matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def _reach(exponent: float, angular: int, size: float) -> float:
    """The r^2 beyond which size r^l exp(-exponent r^2) stays below one."""
    peak = angular / (2 * exponent)
    r2 = peak + 200 / exponent
    for _ in range(6):
        r2 = (np.log(size) + angular / 2 * np.log(r2)) / exponent
        if r2 <= peak:
            return 0.0
    return float(r2)


def orbital_table(
    mol: Any, coefficients: np.ndarray | None = None, tolerance: float = 1e-14
) -> OrbitalTable:
    """Tabulate the columns of `coefficients`, or with None the basis functions themselves.

    A primitive is skipped wherever it adds less than `tolerance` to every orbital.
    """
    matrix = _over_cartesians(mol, coefficients)
    largest = abs(matrix).max(axis=1).toarray().ravel()
    offsets = mol.ao_loc_nr(cart=True)
    exponents: list[float] = []
    reach: list[float] = []
    shells: list[tuple[int, int]] = []
    terms: list[tuple[int, float]] = []
    first_exponent, first_shell, first_term = [0], [0], [0]
    for atom in range(mol.natm):
        own: dict[float, int] = {}
        for shell in mol.atom_shell_ids(atom):
            angular, alphas = mol.bas_angular(shell), mol.bas_exp(shell)
            width = (angular + 1) * (angular + 2) // 2
            norms = gto.gto_norm(angular, alphas) * _ANGULAR_NORM.get(angular, 1.0)
            for number, weights in enumerate(mol.bas_ctr_coeff(shell).T * norms):
                row = offsets[shell] + number * width
                sizes = abs(weights) * largest[row : row + width].max() / tolerance
                for alpha, weight, size in zip(alphas, weights, sizes, strict=True):
                    if size > 0 and (extent := _reach(alpha, angular, size)) > 0:
                        if alpha not in own:
                            own[alpha] = len(own)
                            exponents.append(alpha)
                            reach.append(0.0)
                        place = first_exponent[-1] + own[alpha]
                        reach[place] = max(reach[place], extent)
                        terms.append((own[alpha], weight))
                shells.append((angular, row))
                first_term.append(len(terms))
        first_exponent.append(len(exponents))
        first_shell.append(len(shells))

    def whole(values: Any) -> np.ndarray:
        return np.array(values, dtype=np.int64)

    return OrbitalTable(
        centres=np.ascontiguousarray(mol.atom_coords(), dtype=float),
        first_exponent=whole(first_exponent),
        exponents=np.array(exponents, dtype=float),
        reach=np.array(reach, dtype=float),
        first_shell=whole(first_shell),
        angular=whole([angular for angular, _ in shells]),
        first_term=whole(first_term),
        term_exponent=whole([index for index, _ in terms]),
        term_weight=np.array([weight for _, weight in terms], dtype=float),
        first_row=whole([row for _, row in shells]),
        first_entry=whole(matrix.indptr),
        entry_orbital=whole(matrix.indices),
        entry_weight=np.array(matrix.data, dtype=float),
        n_orbitals=int(matrix.shape[1]),
        most_exponents=int(np.diff(first_exponent).max()),
        highest_angular=int(max(angular for angular, _ in shells)),
    )
