"""`fcisolver.wfnsym` tells apart the terms that share an abelian irrep."""

from functools import cache

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf
from term_oracle import Terms

import stoch

O2, N2, NH = "O 0 0 0; O 0 0 1.21", "N 0 0 0; N 0 0 1.1", "N 0 0 0; H 0 1 0.3"


@cache
def mean_field(atom, spin, symmetry=True, basis="6-31g"):
    return scf.RHF(gto.M(atom=atom, basis=basis, spin=spin, symmetry=symmetry, verbose=0)).run()


def solved(cas, wfnsym, states=1, orbitals=None):
    cas.fcisolver = stoch.FCISolver(accuracy=1e-5).set(wfnsym=wfnsym, nroots=states)
    cas.kernel(orbitals)
    return cas


@pytest.mark.parametrize(
    ("mf", "size", "electrons", "wfnsym", "irrep", "value", "states"),
    [
        ((O2, 2), 6, (4, 4), "A1g", 0, 0, 1),  # above a Delta
        ((O2, 2), 6, (4, 4), 11, 1, 4, 1),
        ((O2, 2), 6, (4, 4), "Φg", 2, 9, 1),  # above a Pi
        ((N2, 0), 6, (3, 3), "E2gx", 0, 4, 2),  # above a Sigma
        ((NH, 2), 5, (3, 3), "A1", 0, 0, 2),
        ((NH, 2, "C2v"), 5, (3, 3), "A1", 0, 4, 1),  # the lowest of C2v's A1
        (("N 0 0 0; N 1.1 0 0", 0, "D2h"), 6, (4, 2), "Delta_u", 7, 4, 1),
        (("C", 2, True, "sto-3g"), 4, (2, 2), "1S", 0, 0, 1),
    ],
)
def test_the_named_term_is_solved(mf, size, electrons, wfnsym, irrep, value, states):
    mf = mean_field(*mf)
    energies, vectors = Terms(mf, size, electrons, mf.mol.natm == 1).states(irrep, value)
    cas = solved(mcscf.CASCI(mf, size, electrons), wfnsym, states)
    assert np.ravel(cas.e_tot) == pytest.approx(energies[:states], abs=1e-6)
    first = cas.ci[0] if states > 1 else cas.ci
    assert abs(np.vdot(np.asarray(first), vectors[0])) == pytest.approx(1, abs=1e-5)
    assert not cas.fcisolver.warnings


def test_partners_may_have_any_signs():
    mf = mean_field(N2, 0)
    exact = Terms(mf, 6, (3, 3)).energies(0, 4)[0]
    cas = solved(mcscf.CASCI(mf, 6, (3, 3)), "E2gx")
    flipped = np.array(mf.mo_coeff)
    flipped[:, np.flatnonzero(mf.get_orbsym() == 2)[0]] *= -1
    assert cas.kernel(flipped)[0] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("wfnsym", ["A1g", "E2gx"])
def test_a_casscf_keeps_to_its_term(wfnsym):
    mf = mean_field(O2, 2)
    theirs = mcscf.CASSCF(mf, 6, (4, 4))
    theirs.fcisolver = fci.direct_spin0_symm.FCI(mf.mol).set(wfnsym=wfnsym)
    theirs.kernel()
    ours = solved(mcscf.CASSCF(mf, 6, (4, 4)), wfnsym)
    exact = Terms(mf, 6, (4, 4), coefficients=ours.mo_coeff).energies(0, 4 * (wfnsym != "A1g"))
    assert ours.converged
    assert ours.e_tot == pytest.approx(exact[0], abs=1e-6)
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-6)


@pytest.mark.parametrize(
    ("mf", "size", "wfnsym", "states", "words"),
    [
        ((O2, 2), 2, "Gamma_g", 1, "cannot hold a state of singlet Gamma_g"),
        ((O2, 2), 2, "Delta_g", 2, "cannot hold 2 states of singlet Delta_g"),
        ((N2, 0), 6, "Delta", 1, "needs a g or a u"),
        ((O2, 2), 2, "3Sigma_g-", 1, "multiplicity of 3"),
        (("O 0 0 0; H 0 .8 .6; H 0 -.8 .6", 0), 6, "Pi", 1, "rotations of a linear molecule"),
    ],
)
def test_a_term_that_cannot_be_had_is_refused(mf, size, wfnsym, states, words):
    with pytest.raises(stoch.InputError, match=words):
        solved(mcscf.CASCI(mean_field(*mf), size, (size // 2,) * 2), wfnsym, states)
