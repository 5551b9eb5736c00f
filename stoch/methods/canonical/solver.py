"""The amplitude equations <[exp(-A) H exp(A), o]> = 0, by Newton's method with GMRES."""

from collections.abc import Callable
from itertools import count

import numpy as np
from pyscf.lib.diis import DIIS
from scipy.sparse.linalg import LinearOperator, gmres

from stoch.methods.canonical.commutators import Algebra, Excitation
from stoch.methods.canonical.excitations import Basis
from stoch.methods.canonical.settings import Settings
from stoch.methods.canonical.vacuum import Operator
from stoch.runtime.errors import MethodError

_TOLERANCE = 1e-5  # of the residual's norm
_LARGEST_AMPLITUDE = 1.0
_LONGEST_STEP = 0.3
_SOFTEST = 0.5  # Eh; guards the preconditioner
_MOST_COMMUTATORS = 60


def _failure(settings: Settings, cause: str) -> MethodError:
    cure = (
        "raise ct.intruder"
        if settings.variant == "sc-ctsd"
        else "raise ct.tau1 and ct.tau2, set ct.intruder"
    )
    return MethodError(
        f"[ct] {cause}, which points to an intruder state; {cure}, or enlarge ct.active"
    )


def transformed(
    algebra: Algebra, h: Operator, t: Excitation, quadratic: bool, precision: float
) -> tuple[Operator, Excitation] | None:
    """The BCH series and the gradient that gives the residual; None if the series diverges.

    The quadratic variants decompose only after every second commutator.
    """
    total = term = even = evens = h
    for order in count(1):
        term = algebra.commutator(term, t).times(1 / order)
        if quadratic and order % 2 == 0:
            # What three-body terms add is a small part of an order, and can be left out sooner.
            if term.size > 10 * precision:
                term = term.plus(algebra.commutator(even, t, twice=True), 1 / (order * (order - 1)))
            even, evens = term, evens.plus(term, 1 / (order + 1))
        total = total.plus(term)
        if term.size < precision:
            break
        if order == _MOST_COMMUTATORS or not term.size < 1e6:
            return None
    gradient = algebra.gradient(total)
    if quadratic:
        gradient = Excitation(
            *(a + b for a, b in zip(gradient, algebra.gradient(evens, t), strict=True))
        )
    return total, gradient


def _newton_step(
    algebra: Algebra, basis: Basis, effective: Operator, residual: np.ndarray
) -> np.ndarray:
    """With the Jacobian <[[H, o_j], o_i]> of the effective Hamiltonian."""
    scale = np.maximum(np.abs(basis.curvatures), _SOFTEST) ** -0.5

    def act(vector: np.ndarray) -> np.ndarray:
        return scale * basis.residual(
            algebra.gradient(algebra.commutator(effective, basis.excitation(scale * vector)))
        )

    step = (
        scale
        * gmres(
            LinearOperator((len(scale),) * 2, act, dtype=float),
            -scale * residual,
            rtol=0.03,
            restart=30,
            maxiter=1,
        )[0]
    )
    return step * min(1.0, _LONGEST_STEP / np.abs(step).max())


def solve(
    h: Operator,
    algebra: Algebra,
    basis: Basis,
    settings: Settings,
    watch: Callable[[float, float], None],
) -> float:
    """The energy. `watch` sees each energy and residual."""
    amplitudes, norm = np.zeros(len(basis.curvatures)), 1.0
    history = DIIS(incore=True)
    history.verbose = 0
    for _ in range(settings.iterations):
        quadratic = settings.variant.startswith("q") and amplitudes.any()
        found = transformed(
            algebra,
            h,
            basis.excitation(amplitudes),
            bool(quadratic),
            max(1e-3 * min(norm, 0.1), 1e-8),
        )
        if found is None:
            raise _failure(settings, "has a commutator series that diverges")
        residual, last = basis.residual(found[1]), norm
        watch(found[0].zero, norm := float(np.linalg.norm(residual)))
        if norm < _TOLERANCE and (last < 30 * _TOLERANCE or not amplitudes.any()):
            return float(found[0].zero)
        step = _newton_step(algebra, basis, found[0], residual)
        # The Jacobian lacks terms of order A, so the last steps converge only linearly without DIIS.
        amplitudes = (
            amplitudes + step if norm > 0.1 else history.update(amplitudes + step, xerr=1e3 * step)
        )
        if not np.abs(amplitudes).max() < _LARGEST_AMPLITUDE:
            raise _failure(settings, f"has an amplitude of {np.abs(amplitudes).max():.2g}")
    raise _failure(
        settings,
        f"did not converge in {settings.iterations} steps (ct.iterations; the residual is "
        f"{norm:.1e})",
    )
