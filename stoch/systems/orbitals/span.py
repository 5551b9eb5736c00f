"""What a set of orbitals leaves out of its basis."""

from typing import Any

import numpy as np
from pyscf import gto
from scipy.linalg import block_diag

_DEPENDENT = 1e-6  # PySCF drops combinations whose overlap eigenvalue is less; others keep more


def missing_orbitals(mol: Any, coefficients: np.ndarray) -> np.ndarray:
    """[ao, n]: orthonormal orbitals that complete these."""
    overlap = mol.intor_symmetric("int1e_ovlp")
    if coefficients.shape[1] == mol.nao:
        return np.zeros((mol.nao, 0))
    functions = _functions_in_use(mol, coefficients)
    values, vectors = np.linalg.eigh(functions.T @ overlap @ functions)
    kept = values > _DEPENDENT
    basis = functions @ vectors[:, kept] / np.sqrt(values[kept])
    unused = np.linalg.svd(basis.T @ overlap @ coefficients)[0][:, coefficients.shape[1] :]
    return np.asarray(basis @ unused)


def _functions_in_use(mol: Any, coefficients: np.ndarray) -> np.ndarray:
    """[ao, function]. Some programs write the orbitals of a spherical basis over Cartesian shells."""
    if not mol.cart:
        return np.eye(mol.nao)
    angulars = [mol.bas_angular(n) for n in range(mol.nbas) for _ in range(mol.bas_nctr(n))]
    spherical = {angular: gto.cart2sph(angular, normalized="sp") for angular in angulars}
    rows = np.split(coefficients, np.cumsum([len(spherical[angular]) for angular in angulars])[:-1])
    cartesian = set()
    for angular, block in zip(angulars, rows, strict=True):
        within = spherical[angular] @ np.linalg.pinv(spherical[angular]) @ block
        if np.abs(block - within).max() > 1e-5:
            cartesian.add(angular)
    blocks = [np.eye(len(spherical[n])) if n in cartesian else spherical[n] for n in angulars]
    return np.asarray(block_diag(*blocks))
