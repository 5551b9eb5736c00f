"""The bond length, well depth and harmonic frequency of a diatomic molecule, from its curve.

Near the minimum the energy is fitted by a polynomial in 1/r, which suits a bond far better than one
in r (Simons, Parr and Finlan, J. Chem. Phys. 59, 3229 (1973)). Then omega = sqrt(E''(r) / mu).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy import constants

from stoch.runtime.notes import Noted
from stoch.runtime.outcome import Quantity

ANGSTROM = constants.value("Bohr radius") / constants.angstrom  # in a bohr
WAVENUMBERS = constants.value("hartree-inverse meter relationship") / 100  # in a hartree
_DALTON = 1 / constants.value("electron mass in u")
_NEAR = (0.75, 1.35)  # the fitted range, in units of the lowest point's distance
_DEGREE = 4
_APART = 2.5  # bond lengths, from which the last point may stand for two atoms


class Curve(NamedTuple):
    distances: np.ndarray  # bohr, rising
    energies: np.ndarray
    errors: np.ndarray  # independent ones
    covariance: np.ndarray | None = None  # of further errors, which the points may share

    def deviations(self) -> np.ndarray:
        """[source, point]: how one standard error of each independent source moves the energies."""
        own = np.diag(self.errors)
        if self.covariance is None or not self.covariance.any():
            return own
        variances, modes = np.linalg.eigh(self.covariance)
        return np.vstack([own, (modes * np.sqrt(np.maximum(variances, 0))).T])


def reduced_mass(mol: Any) -> float:
    """Of the commonest isotopes, in electron masses."""
    from pyscf.data.elements import COMMON_ISOTOPE_MASSES, charge  # PySCF is slow to import

    real = np.flatnonzero(mol.atom_charges())
    first, second = (COMMON_ISOTOPE_MASSES[charge(mol.atom_pure_symbol(n))] for n in real)
    return float(_DALTON * first * second / (first + second))


def _minimum(r: np.ndarray, energies: np.ndarray, degree: int, power: float = -1.0) -> np.ndarray:
    """r, E and sqrt(E'') at the minimum of a polynomial in x = r^power; NaN if it has none."""
    x = r**power
    fit: Any = Polynomial.fit(x, energies, degree)
    roots = [root.real for root in fit.deriv().roots() if abs(root.imag) < 1e-12]
    inside = [root for root in roots if x.min() < root < x.max() and fit.deriv(2)(root) > 0]
    if not inside:
        return np.full(3, np.nan)
    best = min(inside, key=fit)
    length = best ** (1 / power)
    return np.array([length, fit(best), np.sqrt(fit.deriv(2)(best)) * abs(power) * best / length])


def _fitted(curve: Curve, lowest: int) -> tuple[np.ndarray, np.ndarray]:
    """The values of `_minimum`, and errors that cover the points' own and the form of the fit."""
    ratios = curve.distances / curve.distances[lowest]
    near = (ratios > _NEAR[0]) & (ratios < _NEAR[1])
    near[lowest - 1 : lowest + 2] = True
    r, energies, steps = curve.distances[near], curve.energies[near], curve.deviations()[:, near]
    degree = min(len(r) - 1, _DEGREE)
    found = _minimum(r, energies, degree)
    shifted = [_minimum(r, energies + 1e-3 * step, degree) for step in steps]
    noise = 1e3 * np.linalg.norm(np.array(shifted) - found, axis=0)
    # The same fit in another variable differs by about the terms that both leave out.
    others = [_minimum(r, energies, degree, power) for power in (-2.0, 0.5)]
    form = np.abs(np.array(others) - found).max(axis=0)
    return found, np.hypot(noise, form)


def _asymptote(curve: Curve, length: float, depth: float) -> Noted[Quantity | None]:
    """The last point's energy, if the bond is broken there."""
    if curve.distances[-1] < _APART * length:
        return Noted(None)
    last = Quantity(curve.energies[-1], np.linalg.norm(curve.deviations()[:, -1]))
    if curve.distances[-1] > 4 * length or abs(np.diff(curve.energies[-2:])[0]) < 0.01 * depth:
        return Noted(last)
    warning = (
        "well_depth is counted from the last point, where the curve may not be level yet; add a "
        "longer distance, or [atomisation]"
    )
    return Noted(last, [warning])


def constants_of(curve: Curve, mass: float, atoms: Quantity | None) -> Noted[dict[str, Quantity]]:
    """`atoms` is the energy of the free atoms, if it is known."""
    lowest = int(np.argmin(curve.energies))
    if not 0 < lowest < len(curve.energies) - 1:
        return Noted({})
    values, errors = _fitted(curve, lowest)
    if not np.isfinite([values, errors]).all():
        return Noted({}, ["the curve is too rough near its minimum to give a bond length"])
    length, bottom, stiffness = values.tolist()
    scale = WAVENUMBERS / np.sqrt(mass)
    results = {
        "bond_length": Quantity(ANGSTROM * length, float(ANGSTROM * errors[0]), "angstrom"),
        "harmonic_frequency": Quantity(float(scale * stiffness), float(scale * errors[2]), "cm^-1"),
    }
    top = Noted(atoms) if atoms else _asymptote(curve, length, curve.energies[-1] - bottom)
    if top.value:
        error = float(np.hypot(errors[1], top.value.error or 0))
        results["well_depth"] = Quantity(float(top.value.value - bottom), error)
    return Noted(results, top.warnings)
