"""CASSCF orbitals from the integrals alone, by PySCF."""

from typing import Any, NamedTuple

import numpy as np
from pyscf import fci, gto, mcscf, scf

from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.reference import irrep_of
from stoch.integrals.two_body import TwoBody
from stoch.runtime.world import World
from stoch.systems.orbitals.window import Window


class Optimised(NamedTuple):
    rotation: np.ndarray
    density: np.ndarray  # over the window's active orbitals, once rotated
    energy: float
    converged: bool
    vector: Any  # from the exact solver, an array [alpha string, beta string] in PySCF's order


def _mean_field(hamiltonian: Hamiltonian) -> scf.hf.SCF:
    mol = gto.M(verbose=0)
    alpha, beta = hamiltonian.reference.sum(axis=1).tolist()
    mol.nelectron, mol.spin, mol.incore_anyway = alpha + beta, alpha - beta, True
    mf = scf.ROHF(mol) if mol.spin else scf.hf.RHF(mol)
    mf.get_hcore = lambda *_: hamiltonian.one_body
    mf.get_ovlp = lambda *_: np.eye(hamiltonian.n_orbitals)
    mf.energy_nuc = lambda: hamiltonian.constant
    # With no point group, our packing is PySCF's.
    g = hamiltonian.two_body
    mf._eri = TwoBody.tabulated(np.zeros_like(g.irreps), True, World(), g.lookup.at).values
    return mf


def optimise(
    hamiltonian: Hamiltonian, window: Window, guess: np.ndarray, solver: Any = None, states: int = 1
) -> Optimised:
    """For the lowest state of the reference's spin and irrep, from the rotation `guess`.

    `solver` takes the place of PySCF's exact one. With several `states` the orbitals and the density
    are those of their average, and the energy and the vector are those of the highest.
    """
    size, irreps, active = hamiltonian.n_orbitals, hamiltonian.irreps, window.active
    order = np.concatenate([window.frozen, active, window.dropped])
    alpha, beta = hamiltonian.reference[:, active].sum(axis=1).tolist()
    cas = mcscf.mc1step.CASSCF(_mean_field(hamiltonian), len(active), (alpha, beta))
    cas.fcisolver = solver or fci.direct_spin1_symm.FCI()
    cas.fcisolver.orbsym = irreps[active]
    cas.fcisolver.wfnsym = irrep_of(hamiltonian.reference, irreps)
    cas.fcisolver.verbose = 0
    cas.fix_spin_(ss=(alpha - beta) * (alpha - beta + 2) / 4)
    cas.extrasym, cas.canonicalization, cas.chkfile = irreps[order], False, None
    cas.conv_tol, cas.max_cycle_macro = 1e-6 if solver else 1e-9, 100
    if states > 1:
        cas.state_average_(np.full(states, 1 / states))
    cas.kernel(guess[:, order])
    rotation = np.empty((size, size))
    rotation[:, order] = cas.mo_coeff
    density = cas.fcisolver.make_rdm1(cas.ci, len(active), (alpha, beta))
    energy, vector = (cas.e_states[-1], cas.ci[-1]) if states > 1 else (cas.e_tot, cas.ci)
    return Optimised(rotation, density, float(energy), bool(cas.converged), vector)
