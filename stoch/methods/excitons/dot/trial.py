"""Choosing the trial function g(r) phi_e phi_h, and the kernels that measure its binding energy."""

from typing import NamedTuple

import numpy as np
from pyscf import gto
from scipy.optimize import minimize

from stoch.ccss import radial, replicates, shaping
from stoch.ccss.densities import Densities
from stoch.methods.excitons.dot.wells import Dot
from stoch.runtime.jit import kernel
from stoch.systems.basis.fast_exp import single_decay

_BINS = np.linspace(np.log(1e-8), np.log(1e3), 2000)  # of ln r^2
_SQUARES = np.exp(_BINS)
_STRIP = 1024  # pairs of points at a time


class Trial(NamedTuple):
    """g = sum b exp(-gamma r^2), and each orbital is exp(-exponent x^2)."""

    b: np.ndarray
    gamma: np.ndarray
    exponents: np.ndarray


def orbital_densities(exponents: np.ndarray) -> Densities:
    mol = gto.M(atom="He", basis={"He": [[0, [exponent, 1]] for exponent in exponents]}, verbose=0)
    return Densities(mol, np.eye(2), np.array([[0, 0, 1, 1]]))


def _sampled_separations(exponents: np.ndarray, seed: int) -> np.ndarray:
    """A pilot's probability of each of the `_SQUARES`."""
    densities = orbital_densities(exponents)
    counts = np.zeros(len(_BINS))
    squares = np.empty((512, 512), np.float32)
    points = replicates.Points(densities, shaping.fitted(densities), seed, 512)
    for electron, hole in points.pilot(64):
        radial.squared_distances(electron.points, np.ascontiguousarray(hole.points.T), squares)
        bins = np.clip(
            np.rint((np.log(squares) - _BINS[0]) / (_BINS[1] - _BINS[0])), 0, len(_BINS) - 1
        )
        counts += np.bincount(
            bins.astype(int).ravel(),
            np.outer(electron.charges[0], hole.charges[1]).ravel(),
            len(_BINS),
        )
    return counts / counts.sum()


def _exact_separations(exponents: np.ndarray) -> np.ndarray:
    """The same from Maxwell's distribution, which follows the exponents smoothly."""
    chances = _SQUARES**1.5 * np.exp(-2 * _SQUARES / np.sum(1 / exponents))
    return np.asarray(chances / chances.sum())


def _best(
    dot: Dot, exponents: np.ndarray, chances: np.ndarray, logs: np.ndarray, gaussians: int
) -> tuple[float, Trial]:
    """Minus the largest binding energy, from a generalised eigenproblem in b.

    The gammas are even-tempered; `logs` are those of the first and of their ratio.
    """
    gamma = np.append(0, np.exp(logs[0] + logs[1] * np.arange(gaussians)))
    values = np.exp(-np.outer(gamma, _SQUARES))
    slopes = 2 * gamma[:, None] * values * np.sqrt(_SQUARES)
    constant, curvature = dot.relaxation_cost(exponents)
    attraction = (values * chances / np.sqrt(_SQUARES)) @ values.T
    kinetic = (slopes * chances) @ slopes.T / (2 * dot.size)
    strain = (values * chances * (constant + curvature * _SQUARES)) @ values.T
    norms, vectors = np.linalg.eigh((values * chances) @ values.T)
    basis = vectors[:, norms > 1e-9] / np.sqrt(norms[norms > 1e-9])
    energies, states = np.linalg.eigh(basis.T @ (attraction - kinetic - strain) @ basis)
    b = basis @ states[:, -1]
    return -energies[-1], Trial(b * np.sign(b.sum()), gamma, exponents)


def optimised(dot: Dot, gaussians: int, relax: bool, seed: int) -> Trial:
    """With `relax` the orbitals' exponents are optimised too; otherwise they are the wells' own."""
    start = [0.0, 0.8]
    bounds = [(-3.0, 3.0), (0.7, min(2.0, 6 / max(gaussians - 1, 1)))]
    if relax:
        start += [0.2, 0.2]
        bounds += [(-2.0, 5.0)] * 2
    else:
        chances = _sampled_separations(dot.exponents, seed)

    def best(logs: np.ndarray) -> tuple[float, Trial]:
        if not relax:
            return _best(dot, dot.exponents, chances, logs, gaussians)
        exponents = dot.exponents * np.exp(logs[2:])
        return _best(dot, exponents, _exact_separations(exponents), logs, gaussians)

    found = minimize(lambda logs: best(logs)[0], start, bounds=bounds, method="Nelder-Mead")
    return best(found.x)[1]


@kernel(fastmath={"contract", "nnan", "ninf", "nsz", "arcp", "afn"})
def _binding(values: np.ndarray, terms: np.ndarray, costs: np.ndarray) -> None:
    """Turns r^2 into g^2 (1 / r - c0 - c2 r^2) - c g'^2, for `costs` = (c0, c2, c).

    `terms` are g's (b, gamma), of which the first is its constant.
    """
    g, slope = np.empty(_STRIP, np.float32), np.empty(_STRIP, np.float32)  # slope = -g' / r
    constant, curvature, kinetic = costs[0], costs[1], costs[2]
    for start in range(0, len(values), _STRIP):
        squares = values[start : start + _STRIP]
        g[:] = terms[0, 0]
        slope[:] = 0
        for k in range(1, len(terms)):
            b, gamma = terms[k, 0], terms[k, 1]
            for n in range(len(squares)):
                term = b * single_decay(gamma * squares[n])
                g[n] += term
                slope[n] += (gamma + gamma) * term
        for n in range(len(squares)):
            r2 = squares[n]
            potential = np.float32(1) / np.sqrt(r2) - constant - curvature * r2
            squares[n] = g[n] * g[n] * potential - kinetic * slope[n] * slope[n] * r2


def kernels(trial: Trial, dot: Dot) -> list[radial.Radial]:
    """The numerator of the binding energy, and its denominator g^2."""
    g = radial.exponentials(trial.b, trial.gamma, True, False)
    terms = np.column_stack([trial.b, trial.gamma]).astype(np.float32)
    costs = np.array([*dot.relaxation_cost(trial.exponents), 1 / (2 * dot.size)], np.float32)

    def norm(values: np.ndarray) -> None:
        g(values)
        values *= values

    return [lambda values: _binding(values.reshape(-1), terms, costs), norm]
