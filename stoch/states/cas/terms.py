"""The term that `fcisolver.wfnsym` names, and its operators in a solver's active space."""

from contextlib import suppress
from typing import Any

import numpy as np

from stoch.determinants.angular.momentum import Momentum
from stoch.integrals.angular.complex_orbitals import come_in_pairs
from stoch.integrals.angular.inference import breaking, generator_from
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.runtime.errors import InputError
from stoch.runtime.notes import Noted
from stoch.systems.molecules import terms
from stoch.systems.molecules.terms import Frame, Term

_KEY = "fcisolver.wfnsym"
# Eh, in a commutator. A CASSCF of one component of Pi breaks the symmetry, but less than the last.
_EXACT, _NOTABLE, _BROKEN = 1e-6, 1e-3, 0.1


def group_of(orbsym: Any, mol: Any) -> str | None:
    """PySCF does not tell a solver the point group, but its labels give away a linear one."""
    if mol:
        return str(mol.groupname)
    if np.max(orbsym) >= 100:
        return "SO3"
    if hasattr(orbsym, "degen_mapping") or np.max(orbsym) >= 10:
        return "Dooh" if np.max(np.asarray(orbsym) % 10) >= 4 else "Coov"
    return None


def _read(name: str, axis: int, labels: np.ndarray) -> tuple[Term, ...]:
    """Orbitals that are all even could be of either group, and then the name tells."""
    if np.max(labels % 10) < 4:
        with suppress(InputError):
            return terms.read(name, Frame(False), _KEY)
    return terms.read(name, Frame(True, axis, True), _KEY)


def _generators(
    hamiltonian: Hamiltonian, labels: np.ndarray, axes: tuple[int, ...], total: bool
) -> tuple[int, np.ndarray, float]:
    """The axis that fits best, the generators, and how far the integrals break their symmetry."""
    integrals = hamiltonian.one_body, hamiltonian.two_body.dense()
    found = {axis: generator_from(*integrals, labels, Frame(True, axis).irrep(1)) for axis in axes}
    misfits = {axis: breaking(*integrals, found[axis]) for axis in axes if found[axis].any()}
    if total:
        return 2, np.array(list(found.values())), max(misfits.values(), default=0.0)
    axis = min(misfits, key=lambda axis: max(misfits[axis], _EXACT), default=2)
    return axis, found[axis][None], misfits.get(axis, 0.0)


def momenta_of(
    name: str, hamiltonian: Hamiltonian, labels: np.ndarray, group: str | None, optional: bool
) -> Noted[list[Momentum]]:
    """The ways to hold each parity that the name allows.

    An `optional` term, such as PySCF names by itself, gives none where it has no meaning.
    """
    total = terms.is_atomic(name)
    lies_along_z = group in ("Dooh", "Coov", "SO3", "C2v") or np.max(labels % 10) < 4
    axes = (2,) if lies_along_z and not total else (2, 0, 1)
    axis, generators, broken = _generators(hamiltonian, labels, axes, total)
    if broken > _BROKEN:
        text = (
            f"{_KEY}: {name} needs an active space that is symmetric under the rotations of "
            f"{'an atom' if total else 'a linear molecule'}, with whole degenerate levels"
        )
        if optional:
            return Noted([], [f"{text}; the lowest state of its irrep in D2h or C2v was solved"])
        raise InputError(text)
    momenta = []
    for term in _read(name, axis, labels):
        terms.check_spin(term, int(-np.diff(hamiltonian.reference.sum(axis=1))[0]), _KEY)
        real = Momentum(term.name, term.quantum, generators, hamiltonian.irreps, term.irreps[0])
        may_pin = term.quantum > 1 and come_in_pairs(generators[0])
        # Complex orbitals average an asymmetry out, so then they are the second choice.
        if broken > _NOTABLE or not may_pin:
            momenta.append(real)
        if may_pin:
            momenta.append(real._replace(pinned=True))
    warning = (
        f"the active space is not symmetric under rotations, so holding it to {name} may move the "
        "energy by some mEh; use the orbitals of a state average over its components"
    )
    return Noted(momenta, [warning] if broken > _NOTABLE else [])
