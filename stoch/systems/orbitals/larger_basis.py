"""A reference state, optimised again in a larger basis.

The repulsion is fitted, with the larger basis's auxiliary functions for both bases, so that the
error of the fit cancels between them.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import ao2mo, df, fci, gto, mcscf, scf
from scipy.linalg import null_space

from stoch.runtime.errors import InputError
from stoch.runtime.notes import Noted
from stoch.systems.basis.core_potentials import holds_core
from stoch.systems.mean_fields.ao_hamiltonian import AOHamiltonian
from stoch.systems.molecules.atom_labels import element_of, is_ghost
from stoch.systems.molecules.molecule import basis_functions
from stoch.systems.orbitals.trial_state import TrialState

_DEPENDENT = 1e-8  # an eigenvalue of the overlap
_SAME_STATE = 0.3  # electrons, by which the two densities may differ in any orbital


def larger_molecule(small: gto.Mole, basis: str | dict[str, Any]) -> gto.Mole:
    """The same nuclei, electrons and point group, in `jastrow.reference_basis`."""
    mol = small.copy()
    mol.atom, mol.unit, mol.verbose = small._atom, "bohr", 0
    try:
        mol.basis = basis_functions(basis, sorted({label for label, _ in small._atom}))
    except InputError as error:
        raise InputError(str(error).replace("system.basis", "jastrow.reference_basis")) from None
    mol.build(False, False)
    for label, shells in mol.basis.items():
        if not (is_ghost(label) or holds_core(shells, element_of(label))):
            raise InputError(f"jastrow.reference_basis cannot describe the core of {label}")
    sizes = [np.diff(m.aoslice_by_atom()[:, 2:]).ravel() for m in (small, mol)]
    if mol.nao <= small.nao or (sizes[1] < sizes[0]).any():
        raise InputError("jastrow.reference_basis must be larger than the basis of the orbitals")
    return mol


def is_plain(mf: Any) -> bool:
    """Whether its Hamiltonian follows from the nuclei and the basis alone."""
    terms, mol = AOHamiltonian.of(mf), mf.mol
    return bool(
        terms.repels_by_coulombs_law()
        and np.allclose(terms.core, scf.hf.get_hcore(mol), rtol=0, atol=1e-8)
        and abs(terms.constant - mol.energy_nuc()) < 1e-8
    )


def auxiliary_basis(large: gto.Mole) -> Any:
    with warnings.catch_warnings(action="ignore"):  # PySCF's advice where it has no fitting set
        return df.make_auxbasis(large)


def fitted(mol: gto.Mole, auxiliary: Any) -> Any:
    """A mean field that has not been run."""
    mf = scf.RHF(mol).density_fit(auxiliary)
    mf.chkfile, mf.verbose = None, 0
    return mf


def integrals_over(state: TrialState, mf: Any) -> tuple[np.ndarray, np.ndarray]:
    """The one- and two-body integrals over the state's orbitals."""
    c = state.coefficients
    return c.T @ mf.get_hcore() @ c, ao2mo.restore(1, mf.with_df.ao2mo(c), c.shape[1])


def _blocks(mol: gto.Mole) -> list[tuple[int, np.ndarray]]:
    """Orthonormal functions of each irrep."""
    overlap, blocks = mol.intor_symmetric("int1e_ovlp"), []
    adapted = (
        zip(mol.irrep_id, mol.symm_orb, strict=True) if mol.symmetry else [(0, np.eye(mol.nao))]
    )
    for irrep, functions in adapted:
        values, vectors = np.linalg.eigh(functions.T @ overlap @ functions)
        kept = values > _DEPENDENT
        blocks.append((irrep, functions @ vectors[:, kept] / np.sqrt(values[kept])))
    return blocks


def _projected(state: TrialState, small: gto.Mole, mol: gto.Mole) -> list[np.ndarray]:
    """The state's orbitals in the larger basis, and then the rest of each irrep."""
    cross = gto.intor_cross("int1e_ovlp", mol, small) @ state.coefficients
    occupied, empty = np.zeros((mol.nao, len(state.irreps))), []
    for irrep, functions in _blocks(mol):
        if (own := state.irreps == irrep).any():
            left, _, right = np.linalg.svd(functions.T @ cross[:, own], full_matrices=False)
            occupied[:, own] = functions @ left @ right
            functions = functions @ null_space(left.T)
        empty.append(functions)
    return [occupied, *empty]


def _determinant(mf: Any, state: TrialState, guess: list[np.ndarray]) -> TrialState:
    """Newton's method keeps the electrons of each irrep, and stays with the nearest solution."""
    coefficients, count = np.hstack(guess), len(state.irreps)
    occupations = np.pad(np.diag(state.density()).round(), (0, coefficients.shape[1] - count))
    solver = mf.newton()
    solver.conv_tol, solver.canonicalization = 1e-9, False
    solver.kernel(coefficients, occupations)
    mf.converged = solver.converged
    return replace(state, coefficients=np.array(solver.mo_coeff[:, :count]))


def _casscf(mf: Any, state: TrialState, guess: list[np.ndarray], irreps: np.ndarray) -> TrialState:
    alpha, beta = state.electrons.tolist()
    cas = mcscf.df.density_fit(mcscf.mc1step.CASSCF(mf, state.active, (alpha, beta)))
    cas.fcisolver = fci.direct_spin1.FCI()
    cas.fcisolver.verbose, cas.fcisolver.davidson_only = 0, True  # which keeps the start's irrep
    cas.fix_spin_(ss=(alpha - beta) * (alpha - beta + 2) / 4)
    cas.extrasym, cas.canonicalization, cas.chkfile = irreps, False, None
    cas.conv_tol, cas.max_cycle_macro = 2e-6, 50
    cas.kernel(np.hstack(guess), state.vector)
    mf.converged = cas.converged
    coefficients = np.array(cas.mo_coeff[:, : len(state.irreps)])
    return replace(state, coefficients=coefficients, vector=np.array(cas.ci))


def optimised(state: TrialState, small: gto.Mole, mf: Any) -> Noted[TrialState]:
    """The state of the molecule `small`, with its orbitals relaxed in the basis of `mf`."""
    mol = mf.mol
    occupied, *empty = _projected(state, small, mol)
    total = occupied @ state.density() @ occupied.T
    coulomb, exchange = mf.get_jk(mol, total)
    fock = mf.get_hcore() + coulomb - exchange / 2
    guess = [occupied, *(c @ np.linalg.eigh(c.T @ fock @ c)[1] for c in empty)]
    if state.is_determinant:
        found = _determinant(mf, state, guess)
    else:
        labels = [[irrep] * c.shape[1] for (irrep, _), c in zip(_blocks(mol), empty, strict=True)]
        found = _casscf(mf, state, guess, np.concatenate([state.irreps, *labels]).astype(int))
    change = found.coefficients @ found.density() @ found.coefficients.T - total
    moved = np.abs(np.linalg.eigvals(change @ mf.get_ovlp())).max()
    if mf.converged and moved < _SAME_STATE:
        return Noted(found)
    fault = "became another state" if mf.converged else "did not converge"
    return Noted(found, [f"limit_energy cannot be trusted: when relaxed, its reference {fault}"])
