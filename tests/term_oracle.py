"""The terms of an active space, by dense diagonalisation with PySCF's contractions alone."""

import numpy as np
from pyscf import mcscf
from pyscf.fci import cistring, direct_nosym, direct_spin1, spin_op


class Terms:
    """`energies(irrep, value)` are those of the lowest spin, with this Lz^2 or L^2."""

    def __init__(self, mf, orbitals, electrons, total=False, coefficients=None):
        mol, cas = mf.mol, mcscf.CASCI(mf, orbitals, electrons)
        c = mf.mo_coeff if coefficients is None else coefficients
        h, self._constant = cas.get_h1eff(c)
        self._absorbed = direct_spin1.absorb_h1e(h, cas.get_h2eff(c), orbitals, electrons, 0.5)
        active = np.asarray(c)[:, cas.ncore : cas.ncore + orbitals]
        with mol.with_common_origin(mol.atom_coord(0)):
            moments = active.T @ mol.intor("int1e_cg_irxp") @ active
        bond = mol.atom_coord(-1) - mol.atom_coord(0) if mol.natm > 1 else np.array([0, 0, 1.0])
        self._moments = (
            moments if total else [np.tensordot(bond / np.linalg.norm(bond), moments, 1)]
        )
        overlap = mf.get_ovlp()
        weights = [np.linalg.norm(block.T @ overlap @ active, axis=0) for block in mol.symm_orb]
        irreps = np.array(mol.irrep_id)[np.argmax(weights, axis=0)] % 10
        alpha, beta = (
            np.bitwise_xor.reduce(irreps[cistring.gen_occslst(range(orbitals), n)], axis=1)
            for n in electrons
        )
        self._irreps, self._space = alpha[:, None] ^ beta, (orbitals, electrons)

    def squared(self, c):
        def turned(moment, c):
            return direct_nosym.contract_1e(np.ascontiguousarray(moment), c, *self._space)

        return -sum(turned(moment, turned(moment, c)) for moment in self._moments)

    def states(self, irrep, value):
        """Energies, and vectors [state, alpha, beta]."""
        inside = self._irreps == irrep
        units = np.zeros((inside.sum(), *inside.shape))
        units[:, inside] = np.eye(len(units))

        def matrix(acting):
            return np.array(
                [np.asarray(acting(unit)).reshape(inside.shape)[inside] for unit in units]
            )

        sz = (self._space[1][0] - self._space[1][1]) / 2
        spin = matrix(lambda c: spin_op.contract_ss(c, *self._space))
        wrong = [
            spin - sz * (sz + 1) * np.eye(len(units)),
            matrix(self.squared) - value * np.eye(len(units)),
        ]
        misfit, basis = np.linalg.eigh(sum(part @ part for part in wrong))
        basis = basis[:, misfit < 1e-6]
        h = matrix(lambda c: direct_spin1.contract_2e(self._absorbed, c, *self._space))
        energies, vectors = np.linalg.eigh(basis.T @ h @ basis)
        return self._constant + energies, np.tensordot((basis @ vectors).T, units, 1)

    def energies(self, irrep, value):
        return self.states(irrep, value)[0]
