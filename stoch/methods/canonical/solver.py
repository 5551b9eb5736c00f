"""The amplitude equations <[exp(-A) H exp(A), o]> = 0, by Newton's method with GMRES."""

from collections.abc import Callable

import numpy as np
from pyscf.lib.diis import DIIS
from scipy.sparse.linalg import LinearOperator, gmres

from stoch.methods.canonical.basis import Basis
from stoch.methods.canonical.commutators import Algebra
from stoch.methods.canonical.series import transformed
from stoch.methods.canonical.settings import Settings
from stoch.methods.canonical.vacuum import Operator
from stoch.runtime.errors import MethodError

_TOLERANCE = 1e-5  # of the residual's norm
# Fixed, since a change in the length of this series would upset DIIS.
_QUADRATIC_PRECISION = 1e-5
_LARGEST_AMPLITUDE = 1.0
_LONGEST_STEP = 0.3
_SOFTEST = 0.5  # Eh; guards the preconditioner
_PATIENCE = 10  # steps without a new least residual


def _failure(settings: Settings, cause: str) -> MethodError:
    cure = (
        "raise ct.intruder"
        if settings.variant == "sc-ctsd"
        else "raise ct.tau1, ct.tau2 or ct.intruder"
    )
    return MethodError(
        f"[ct] {cause}, which points to an intruder state; {cure}, or enlarge ct.active"
    )


def _newton_step(
    algebra: Algebra, basis: Basis, effective: Operator, residual: np.ndarray, quadratic: bool
) -> np.ndarray:
    """With the Jacobian <[[H, o_j], o_i]> of the effective Hamiltonian."""
    scale = np.maximum(np.abs(basis.curvatures), _SOFTEST) ** -0.5

    def act(vector: np.ndarray) -> np.ndarray:
        t = basis.excitation(scale * vector)
        change = basis.residual(algebra.gradient(algebra.commutator(effective, t)))
        if quadratic:
            change += basis.residual(algebra.gradient(effective, t))
        return scale * change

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
    amplitudes = np.zeros(len(basis.curvatures))
    norm = 1.0
    norms = []
    quadratic = settings.variant.startswith("q")
    history = DIIS(incore=True)
    history.verbose = 0
    for _ in range(settings.iterations):
        precision = _QUADRATIC_PRECISION if quadratic else max(1e-3 * min(norm, 0.1), 1e-8)
        t = basis.excitation(amplitudes)
        found = transformed(algebra, h, t, quadratic and bool(amplitudes.any()), precision)
        if found is None:
            raise _failure(settings, "has a commutator series that diverges")
        residual, last = basis.residual(found[1]), norm
        watch(found[0].zero, norm := float(np.linalg.norm(residual)))
        if norm < _TOLERANCE and (last < 30 * _TOLERANCE or not amplitudes.any()):
            return float(found[0].zero)
        norms.append(norm)
        if np.argmin(norms) < len(norms) - _PATIENCE:
            raise _failure(settings, f"has a residual that stays above {min(norms):.1e}")
        step = _newton_step(algebra, basis, found[0], residual, quadratic)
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
