"""From a CASSCF, the user's or our own, to the vacuum and the Hamiltonian."""

from collections import Counter
from typing import Any

import numpy as np
from pyscf import ao2mo, fci, mcscf

from stoch.methods.canonical.settings import Settings
from stoch.methods.canonical.vacuum import Operator, Vacuum, from_densities
from stoch.runtime.errors import InputError, MethodError
from stoch.systems.mean_fields.ao_hamiltonian import AOHamiltonian
from stoch.systems.mean_fields.cas_orbitals import hamiltonian_of
from stoch.systems.molecules.molecule import irrep_number
from stoch.systems.orbitals.molecular import Orbitals, canonical


def active_by_irrep(orbitals: Orbitals, electrons: int, irreps: dict[str, int]) -> list[int]:
    """The highest occupied orbitals of these irreps that hold the electrons, then the lowest empty."""
    left = Counter({irrep_number(orbitals.mol, name): count for name, count in irreps.items()})
    occupied = int(np.count_nonzero(orbitals.occupations))
    chosen = []
    for p in (*range(occupied - 1, -1, -1), *range(occupied, len(orbitals.irreps))):
        if left[orbitals.irreps[p]] and orbitals.occupations[p] <= electrons:
            left[orbitals.irreps[p]] -= 1
            electrons -= orbitals.occupations[p]
            chosen.append(p)
    if electrons or left.total():
        raise InputError("ct.irreps asks for orbitals that this molecule and basis lack")
    return sorted(chosen)


def casscf(orbitals: Orbitals, settings: Settings) -> Any:
    """A converged CASSCF of the molecule's spin, started from these orbitals."""
    assert settings.active
    mol, (electrons, size) = orbitals.mol, settings.active
    cas = mcscf.CASSCF(orbitals.mean_field, size, electrons)
    start = orbitals.mean_field.mo_coeff
    cas.conv_tol, cas.conv_tol_grad, cas.chkfile, cas.max_cycle_macro = 1e-10, 1e-5, None, 100
    cas.fcisolver.conv_tol = 1e-12
    cas.fix_spin_(ss=abs(mol.spin) / 2 * (abs(mol.spin) / 2 + 1))
    if settings.irreps:
        start = cas.sort_mo(active_by_irrep(orbitals, electrons, settings.irreps), start, base=0)
    cas.kernel(start)
    if not cas.converged:
        raise MethodError(
            "the CASSCF did not converge; choose ct.irreps, or converge it in PySCF and pass it as "
            "mf"
        )
    return cas


def _densities(cas: Any, three: bool) -> list[np.ndarray]:
    """The normal-ordered density matrices of the active space, for up to two or `three` bodies."""
    solver = cas.fcisolver
    arguments = (cas.ci, cas.ncas, cas.nelecas)
    if not three:
        return list(solver.make_rdm12(*arguments))
    if not hasattr(solver, "make_rdm123"):
        raise InputError(
            'this solver has no make_rdm123; use ct.variant = "sc-ctsd" or ct.overlap = "cumulant"'
        )
    found = [np.array(density) for density in solver.make_rdm123(*arguments)]
    # DMRG solvers give products of E_pq, and PySCF's own give them normal-ordered.
    if abs(np.einsum("ppqq", found[1]) - np.trace(found[0]) ** 2) < 0.1:
        return list(fci.rdm.reorder_dm123(*found))
    return found


def _semicanonical(coefficients: np.ndarray, fock: np.ndarray) -> np.ndarray:
    """Only a block that is not yet diagonal is turned, so that symmetry labels survive."""
    block = coefficients.T @ fock @ coefficients
    if np.abs(block - np.diag(np.diag(block))).max(initial=0) < 1e-6:
        return coefficients[:, np.argsort(np.diag(block), kind="stable")]
    energies, vectors = np.linalg.eigh(block)
    return canonical(coefficients @ vectors, energies, 0 * energies, np.zeros(len(energies), int))[
        0
    ]


def prepared(reference: Any, frozen: int, settings: Settings) -> tuple[Vacuum, Operator]:
    """The vacuum of a CAS object or a closed-shell mean field, and H normal-ordered to it.

    Active orbitals are made natural and the others semicanonical; the frozen ones are folded in.
    """
    mol = reference.mol
    coefficients = np.asarray(reference.mo_coeff)
    if hasattr(reference, "ncas"):
        terms, core = hamiltonian_of(reference, within_active=False), reference.ncore
        densities = _densities(reference, settings.needs_three_body)
    else:
        terms, core = AOHamiltonian.of(reference), mol.nelectron // 2
        densities = [np.zeros((0,) * 2 * bodies) for bodies in (1, 2)]
    inner, active, outer = np.split(coefficients, [core, core + len(densities[0])], axis=1)
    natural = np.linalg.eigh(-densities[0])[1]
    for bodies, density in enumerate(densities):
        for _ in range(density.ndim):
            densities[bodies] = np.tensordot(densities[bodies], natural, (0, 0))
    active, bare = active @ natural, terms.core
    fock = bare + terms.potential(2 * inner @ inner.T + active @ densities[0] @ active.T)
    still, inner = np.split(_semicanonical(inner, fock), [frozen], axis=1)
    c = np.hstack([inner, active, _semicanonical(outer, fock)])
    density = 2 * still @ still.T
    potential = terms.potential(density)
    vacuum = from_densities(core - frozen, outer.shape[1], densities)
    constant = terms.constant + np.vdot(density, bare + potential / 2)
    return vacuum, vacuum.ordered(
        constant,
        c.T @ (bare + potential) @ c,
        ao2mo.restore(1, terms.transformed(c, c, c, c), c.shape[1]),
    )
