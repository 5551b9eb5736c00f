"""The exact energy from the iterations of a selected CI, with an error that covers the extrapolation.

An iteration has a variational energy v and a second-order correction x, which is sampled. The model is

    v + x = E + |x| s(ln |x|) + noise

so that E is the intercept of the usual straight line if s, the ratio of the higher orders to the
second, is constant. Here s is a Gaussian process in ln |x|, so it may change as the space grows.
Its scale is not known beforehand, since a stretched bond has a larger s than a closed shell and a
lattice a larger one still; so several scales are averaged, each weighted by its likelihood.
"""

from typing import NamedTuple

import numpy as np

ITERATIONS = 4  # the last few are used
FEWEST_ITERATIONS = 3
_APART = 1.2  # the least ratio of their corrections
# The constants were fixed on half of the systems of `benchmarks/exact_systems.py`.
# Of s at scale one: the spread of its level, of its wandering in one unit of ln |x|, and of its
# jitter from iteration to iteration. Each further unit of scale also adds `_LEVEL` to its mean.
_LEVEL, _WANDER, _JITTER = 0.03, 0.015, 0.004
_SCALES = 2.0 ** np.arange(9)
_CHANCE_OF_DOUBLING = 0.3
_OUTLIER, _CHANCE_OF_OUTLIER = 0.2, 0.1  # its spread in s, and its chance on each iteration
LATTICE_SCALE = 64.0  # the least in a basis of sites, where second order finds little of the rest
OPEN_SHELL_SCALE = 16.0  # the least for many open shells, which are nearly a lattice
_OF_THE_DISTANCE = 0.5  # the least bias, as a share of how far the energy was extrapolated
_OF_THREE_ITERATIONS = (
    0.15  # and of the last correction, while there are too few iterations to see a bend
)


class Extrapolation(NamedTuple):
    value: float
    noise: float  # the standard error from sampling
    bias: float  # and that from not knowing s

    @property
    def error(self) -> float:
        return float(np.hypot(self.noise, self.bias))


def _at_scale(
    totals: np.ndarray, sizes: np.ndarray, noises: np.ndarray, scale: float
) -> tuple[float, ...]:
    """By generalised least squares: E, its two variances, and the log-likelihood of the iterations."""
    # s is a random walk that starts from the last iteration.
    back = np.abs(np.log(sizes / sizes[-1]))
    shares = _LEVEL**2 + _WANDER**2 * np.minimum.outer(back, back) + _JITTER**2 * np.eye(len(sizes))
    systematic = scale**2 * shares * np.outer(sizes, sizes)
    covariance = systematic + np.diag(noises**2)
    spreads = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(spreads, spreads)
    inverse = np.linalg.inv(correlation) / np.outer(spreads, spreads)
    weights = inverse.sum(axis=0) / inverse.sum()
    shifted = totals - totals[-1] - _LEVEL * (scale - 1) * sizes
    value = weights @ shifted
    misfit = (shifted - value) @ inverse @ (shifted - value)
    likelihood = (
        -(misfit + np.linalg.slogdet(correlation)[1] + np.log(inverse.sum())) / 2
        - np.log(spreads).sum()
    )
    return totals[-1] + value, weights**2 @ noises**2, weights @ systematic @ weights, likelihood


def _spaced(sizes: np.ndarray) -> list[int]:
    """The last iterations that are far enough apart to show a slope, or else simply the last."""
    used = [len(sizes) - 1]
    for iteration in reversed(range(len(sizes) - 1)):
        if sizes[iteration] >= _APART * sizes[used[0]]:
            used.insert(0, iteration)
    return (used if len(used) >= ITERATIONS else list(range(len(sizes))))[-ITERATIONS:]


def extrapolate(
    variational: np.ndarray, corrections: np.ndarray, noises: np.ndarray, least_scale: float = 1.0
) -> Extrapolation:
    """The iterations come in order of growth."""
    used = _spaced(np.abs(corrections))
    totals, noises = (variational + corrections)[used], noises[used] + 1e-12
    sizes = np.hypot(corrections[used], noises)
    if len(totals) < FEWEST_ITERATIONS:
        unknown = max(1.5, 2 * _LEVEL * least_scale) * sizes[-1]
        return Extrapolation(float(totals[-1]), float(noises[-1]), float(unknown))
    # An earlier iteration may be an outlier, where second order overshot for a low determinant.
    variants = [(1.0, noises)]
    for iteration in range(len(totals) - 1):
        wider = noises.copy()
        wider[iteration] = np.hypot(noises[iteration], _OUTLIER * sizes[iteration])
        variants.append((_CHANCE_OF_OUTLIER, wider))
    fits = [
        (chance * _CHANCE_OF_DOUBLING**doublings, *_at_scale(totals, sizes, widths, scale))
        for doublings, scale in enumerate(_SCALES[least_scale <= _SCALES])
        for chance, widths in variants
    ]
    priors, values, noise, bias, likelihood = np.transpose(fits)
    chances = priors * np.exp(likelihood - likelihood.max())
    chances /= chances.sum()
    value = chances @ values
    bias = max(
        (chances @ (bias + (values - value) ** 2)) ** 0.5,
        _OF_THE_DISTANCE * abs(value - totals[-1]),
    )
    if len(totals) == FEWEST_ITERATIONS:
        bias = max(bias, _OF_THREE_ITERATIONS * sizes[-1])
    return Extrapolation(float(value), float(chances @ noise) ** 0.5, float(bias))
