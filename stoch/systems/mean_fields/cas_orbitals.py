"""A user's CAS object as a source of orbitals, for a method that takes a mean field."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyscf import ao2mo, mcscf, symm

from stoch.runtime.errors import InputError
from stoch.systems.mean_fields import dispersion
from stoch.systems.mean_fields.ao_hamiltonian import AOHamiltonian
from stoch.systems.mean_fields.cas_spin import cas_spin
from stoch.systems.mean_fields.mean_field import with_electrons
from stoch.systems.mean_fields.stated_energy import UNCONVERGED
from stoch.systems.molecules.molecule import irrep_name
from stoch.systems.molecules.terms import named_by

_HOOKS = ("ao2mo", "get_h1eff", "get_h2eff", "get_veff", "get_jk")
_SAME = 1e-6  # Eh, in an integral


class _Active(NamedTuple):
    """A Hamiltonian over the active orbitals."""

    constant: float
    one_body: np.ndarray
    two_body: np.ndarray  # packed fourfold


class _Recorder:
    """Stands in for a solver, to see what the CAS object gives it."""

    given: _Active

    def kernel(self, h1: Any, h2: Any, size: int, *_: Any, ecore: float, **__: Any) -> Any:
        self.given = _Active(ecore, np.asarray(h1), ao2mo.restore(4, np.asarray(h2), size))
        return 0.0, None


def _given_to_solver(cas: Any) -> _Active:
    probe = cas.copy()
    probe.fcisolver, probe.verbose = _Recorder(), 0
    if isinstance(cas, mcscf.mc1step.CASSCF):
        mcscf.mc1step.CASSCF.casci(probe, cas.mo_coeff, eris=cas.ao2mo(cas.mo_coeff))
    else:
        mcscf.casci.kernel(probe, cas.mo_coeff, verbose=0)
    given: _Active = probe.fcisolver.given
    return given._replace(constant=given.constant - dispersion.in_energy(cas))


def _own_terms(cas: Any, terms: AOHamiltonian) -> _Active | None:
    """What its overrides add to `terms` in the active space, if anything."""
    fitted = getattr(cas, "with_df", None) or getattr(cas._scf, "with_df", None)
    if fitted and not vars(cas).keys() & _HOOKS:
        return None  # the exact repulsion is used, as for a mean field
    inner, active, _ = np.split(np.asarray(cas.mo_coeff), np.cumsum([cas.ncore, cas.ncas]), axis=1)
    density = 2 * inner @ inner.T
    potential, given = terms.potential(density), _given_to_solver(cas)
    own = _Active(
        given.constant - terms.constant - float(np.vdot(density, terms.core + potential / 2)),
        given.one_body - active.T @ (terms.core + potential) @ active,
        given.two_body - ao2mo.restore(4, terms.transformed(*[active] * 4), cas.ncas),
    )
    rounding = _SAME + 1e-9 * abs(given.constant)
    return own if max(np.abs(part).max() for part in own) > rounding else None


def hamiltonian_of(cas: Any, within_active: bool) -> AOHamiltonian:
    """With all its overrides. Those of the active integrals say nothing of the other orbitals, so
    they can be honoured only if the job stays `within_active`, or there are no others.
    """
    terms = AOHamiltonian.of(cas)
    if (own := _own_terms(cas, terms)) is None:
        return terms
    if not (within_active or cas.ncas == cas.mo_coeff.shape[1]):
        raise InputError(
            f"the CAS object changes its active integrals, through one of {', '.join(_HOOKS)}, "
            "which says nothing of the other orbitals; put the change in its get_hcore, energy_nuc "
            f"or _scf._eri, or give [fci] or [fciqmc] system.active = [{sum(cas.nelecas)}, {cas.ncas}]"
        )
    dual = (cas._scf.get_ovlp(cas.mol) @ cas.mo_coeff[:, cas.ncore : cas.ncore + cas.ncas]).T
    eri = cas.mol.intor("int2e", aosym="s8") if terms.eri is None else terms.eri
    return replace(
        terms,
        constant=terms.constant + own.constant,
        core=terms.core + dual.T @ own.one_body @ dual,
        eri=eri + ao2mo.restore(8, ao2mo.full(own.two_body, dual), len(terms.core)),
    )


def _twice_spin(cas: Any) -> int:
    """With the sign of Sz."""
    solver = cas.fcisolver
    fixed = getattr(solver, "ss_value", None)
    (alpha, beta), twice = cas_spin(cas.nelecas, getattr(solver, "spin", None), fixed)
    return twice if alpha >= beta else -twice


def as_mean_field(cas: Any, within_active: bool) -> Any:
    """A mean field with its orbitals, their occupations, its spin and its Hamiltonian."""
    terms, spin = hamiltonian_of(cas, within_active), _twice_spin(cas)
    total = 2 * cas.ncore + int(np.sum(cas.nelecas))
    mol = with_electrons(cas, ((total + spin) // 2, (total - spin) // 2)).mol
    mf = replace(terms, mol=mol).mean_field(cas._scf.get_ovlp(cas.mol))
    for name in ("with_x2c", "mm_mol"):  # by which `external.local_form` knows those terms
        setattr(mf, name, getattr(cas._scf, name, None))
    occupations = np.zeros(cas.mo_coeff.shape[1])
    occupations[: cas.ncore] = 2
    density = cas.fcisolver.make_rdm1(cas.ci, cas.ncas, cas.nelecas)
    occupations[cas.ncore : cas.ncore + cas.ncas] = np.diag(density)
    mf.mo_coeff, mf.mo_occ, mf.from_cas = np.asarray(cas.mo_coeff), occupations, True
    mf.file_warnings = dispersion.left_out(dispersion.in_energy(cas))
    if not np.all(cas.converged):
        mf.file_warnings.append(UNCONVERGED)
    if state := getattr(cas.fcisolver, "state", 0):
        mf.file_warnings.append(
            f"the CAS object is that of excited state {state}, but it gives only the orbitals: "
            f"`energy` is the lowest state's, and states = {state + 1} reaches the other"
        )
    return mf


def named_irrep(cas: Any) -> str | None:
    """The irrep or the term that it was solved in, if its solver was given one."""
    irrep = getattr(cas.fcisolver, "wfnsym", None)
    if irrep is None or not cas.mol.symmetry:
        return None
    if term := named_by(irrep, cas.mol.groupname):
        return term
    number = symm.irrep_name2id(cas.mol.groupname, irrep) if isinstance(irrep, str) else int(irrep)
    return irrep_name(cas.mol, number % 10)  # PySCF's numbering of linear groups and atoms
