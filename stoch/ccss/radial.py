"""Kernels f(r12). Each turns an array of squared distances into its values, in place."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import erf

from stoch.runtime.errors import InputError
from stoch.runtime.jit import kernel
from stoch.systems.basis.fast_exp import single_decay

Radial = Callable[[np.ndarray], None]
_FAST = kernel(fastmath={"contract", "nnan", "ninf", "nsz", "arcp", "afn"})
_CLOSEST = 1e-20  # added to r^2


@_FAST
def squared_distances(first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
    """out[i, j], from first[i, 3] and second[3, j]. The differences are in double precision."""
    xs, ys, zs = second[0], second[1], second[2]
    for i in range(len(out)):
        x, y, z, row = first[i, 0], first[i, 1], first[i, 2], out[i]
        for j in range(len(row)):
            row[j] = (x - xs[j]) ** 2 + (y - ys[j]) ** 2 + (z - zs[j]) ** 2 + _CLOSEST


@_FAST
def _inverse_root(values: np.ndarray) -> None:
    for n in range(len(values)):
        values[n] = np.float32(1.0) / np.sqrt(values[n])


@_FAST
def _exponentials(values: np.ndarray, terms: np.ndarray, gaussian: bool, over_r: bool) -> None:
    """The sum over terms (c, gamma) of c exp(-gamma x), with x = r^2 or r; perhaps over r."""
    total = np.empty(1024, np.float32)
    for start in range(0, len(values), len(total)):
        part = values[start : start + len(total)]
        total[:] = 0
        for k in range(len(terms)):
            c, gamma = terms[k, 0], terms[k, 1]
            if gaussian:
                for n in range(len(part)):
                    total[n] += c * single_decay(gamma * part[n])
            else:
                for n in range(len(part)):
                    total[n] += c * single_decay(gamma * np.sqrt(part[n]))
        if over_r:
            for n in range(len(part)):
                part[n] = total[n] / np.sqrt(part[n])
        else:
            for n in range(len(part)):
                part[n] = total[n]


def coulomb(values: np.ndarray) -> None:
    _inverse_root(values.reshape(-1))


def exponentials(coefficients: Any, gammas: Any, gaussian: bool, over_r: bool) -> Radial:
    terms = np.column_stack([coefficients, gammas]).astype(np.float32)
    return lambda values: _exponentials(values.reshape(-1), terms, gaussian, over_r)


def from_function(function: Callable[[np.ndarray], Any]) -> Radial:
    """A function of an array of r. What it returns is checked each time."""

    def apply(values: np.ndarray) -> None:
        r = np.sqrt(values, dtype=float)
        try:
            with np.errstate(all="ignore"):
                found = np.asarray(function(r))
                np.copyto(values, found, "same_kind")
        except Exception as error:
            raise InputError(
                f"ccss.kernel must turn an array of r into real numbers: {error!r}"
            ) from error
        if not np.isfinite(values).all():
            where = r[~np.isfinite(values)][0]
            raise InputError(f"ccss.kernel returned NaN or infinity, at r = {where:.4g} bohr")

    return apply


def chosen(name: Any, gamma: Any, coefficients: list[float] | None, key: str = "gamma") -> Radial:
    """The kernel that a job asks for; `key` names its exponent in messages."""
    if callable(name) or name == "coulomb":
        if gamma is not None or coefficients is not None:
            raise InputError(f"ccss.{key} and ccss.coefficients have no meaning for this kernel")
        radial = from_function(name) if callable(name) else coulomb
        if callable(name):
            radial(np.geomspace(1e-6, 1e3, 64, dtype=np.float32).reshape(8, 8))
        return radial
    if gamma is None:
        raise InputError(f"the kernel '{name}' needs its exponent, ccss.{key}")
    gammas = np.atleast_1d(gamma)
    factors = np.ones(len(gammas)) if coefficients is None else np.array(coefficients)
    if len(factors) != len(gammas):
        raise InputError(
            f"ccss.coefficients has {len(factors)} entries, and ccss.gamma {len(gammas)}"
        )
    if name == "erf":
        return from_function(
            lambda r: sum(c * erf(g * r) for c, g in zip(factors, gammas, strict=True)) / r
        )
    return exponentials(
        factors, gammas, name.startswith("geminal"), name in ("geminal-coulomb", "yukawa")
    )
