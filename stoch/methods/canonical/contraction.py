"""Strong contraction: operators that are orthogonal with no overlap matrix."""

from dataclasses import replace

import numpy as np

from stoch.methods.canonical.basis import Family, dyall_jacobian
from stoch.methods.canonical.commutators import Algebra
from stoch.methods.canonical.excitations import KINDS, Plain
from stoch.methods.canonical.vacuum import Operator, Vacuum

_NO_NORM = 1e-14
_SMALL_NORM = 0.01  # of the state that an operator makes, over that of its coefficients
_MOST_SUSPECTS = 32


def strongly_contracted(hamiltonian: Operator, vacuum: Vacuum) -> list[Family]:
    """One operator for each set: the part of the Hamiltonian that makes those excitations."""
    plain = Plain(vacuum)
    without_core = replace(vacuum, core=0, natural=np.pad(vacuum.natural, (vacuum.core, 0)))
    factors = plain.from_integrals(
        hamiltonian.one - without_core.mean_field(hamiltonian.two), hamiltonian.two
    )
    overlap, families = plain.action(Algebra(vacuum, 2).overlap), []
    jacobian = dyall_jacobian(hamiltonian, vacuum, vacuum, np.diag(hamiltonian.one), 2)
    kinds = [list(plain.sets(kind)) for kind in KINDS]
    # Sets do not mix, so one action serves them all; but two parts of one set do.
    for turn in (0, 1):
        chosen = [parts[turn] for parts in kinds if turn < len(parts)]
        vector = np.zeros(plain.size)
        for entries in chosen:
            vector[entries] = factors[entries]
        norms = vector * overlap(vector)
        energies = vector * jacobian(vector)
        for entries in chosen:
            norm = norms[entries].sum(axis=1, keepdims=True)
            norm[norm < _NO_NORM] = np.nan
            mixtures = np.nan_to_num(factors[entries] / np.sqrt(norm))[..., None]
            families.append(
                Family(entries, mixtures, energies[entries].sum(axis=1, keepdims=True) / norm)
            )
    _recheck_small_norms(families, hamiltonian, plain)
    return families


def _recheck_small_norms(families: list[Family], hamiltonian: Operator, plain: Plain) -> None:
    """Lower each one's curvature to that with the whole Hamiltonian, at one commutator apiece.

    A small norm magnifies the decomposition's error in terms that Dyall's Hamiltonian lacks.
    """
    algebra = Algebra(plain.vacuum, 2)
    half = plain.action(lambda t: algebra.gradient(algebra.commutator(hamiltonian, t)))
    suspects = [
        (weight, number, row)
        for number, family in enumerate(families)
        for row, weight in enumerate(np.square(family.mixtures).sum(axis=(1, 2)))
        if weight * _SMALL_NORM > 1
    ]
    for _, number, row in sorted(suspects)[-_MOST_SUSPECTS:]:
        entries, mixtures, curvatures = families[number]
        vector = np.zeros(plain.size)
        vector[entries[row]] = mixtures[row, :, 0]
        curvatures[row] = np.minimum(curvatures[row], 2 * vector @ half(vector))
