"""Whether a Jastrow factor suits a system that it was not fitted to.

The factor lowers the energy of a real reference state by exactly

    S = 1/2 < sum over electrons of |grad tau|^2 >

which is called its strength here. The solver gives back any excess that the basis can describe. The
rest stays, and puts the energy below the exact one. So the strength is compared with that of a quick
fit to this very system, in two parts, since a basis undoes them to different degrees: the part that
a function of one electron can account for, which distorts the density, and the part of the pairs.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.jastrow.chains import GROUP, Group
from stoch.jastrow.determinant import Trial
from stoch.jastrow.factor import Jastrow
from stoch.jastrow.optimisation import Chains, fit
from stoch.jastrow.terms import short_range
from stoch.runtime.context import Context

# The shares of each excess that stay in the energy, in cc-pVTZ, and the most that may stay, in Eh.
# docs/validation/jastrow.md has the evidence.
_OF_PAIRS, _OF_DENSITY, TOLERABLE = 1 / 2, 1 / 8, 0.010
_BATCHES, _SHUFFLES = np.array([8] * 6 + [16] * 4), 16  # of the quickest fit
_MEASURED = 16  # batches
_EFFORTS = (1, 4, 16)  # multiples of all these, tried until the verdict is clear
_CLEAR = 2.5  # standard errors
_GROUPS = 8  # for the least effort; they grow with its root
_SEED = 2**61 + 1  # so that a factor is not judged on the samples that it was fitted to
_SWEEPS = 2


class Excess(NamedTuple):
    """Of a factor's strength over that of the system's own, in Eh."""

    pairs: float
    density: float
    error: float  # that of `pairs`, beside which the other's is small

    def misfit(self, deviations: float = 0.0) -> float:
        """Roughly how far it lowers the energy. A lack in one part does not excuse the other."""
        parts = np.maximum([self.pairs + deviations * self.error, self.density], 0)
        return float(parts @ [_OF_PAIRS, _OF_DENSITY])

    @property
    def suits(self) -> bool:
        return self.misfit() <= TOLERABLE

    @property
    def is_clear(self) -> bool:
        return not self.misfit(-_CLEAR) <= TOLERABLE < self.misfit(_CLEAR)


def _push(jastrow: Jastrow, positions: np.ndarray) -> np.ndarray:
    """grad tau as [electron, chain, 3]."""
    electrons = len(positions)
    i, j = np.nonzero(~np.eye(electrons, dtype=bool))
    pairs = jastrow.gradient(positions[i].reshape(-1, 3), positions[j].reshape(-1, 3))
    return pairs.reshape(electrons, electrons - 1, -1, 3).sum(axis=1)


def _radial_fields(nuclei: np.ndarray, positions: np.ndarray) -> list[np.ndarray]:
    """Gradients of Slater functions about each nucleus, from diffuse ones to its 1s shell."""
    fields = []
    for *centre, charge in nuclei:
        offsets = positions - centre
        r = np.linalg.norm(offsets, axis=2, keepdims=True)
        exponents = 0.3 * 2.0 ** np.arange(np.ceil(np.log2(charge)) + 4)
        fields += [np.exp(-exponent * r) / r * offsets for exponent in exponents]
    return fields


def _products(factors: tuple[Jastrow, Jastrow], batches: int, group: Group) -> np.ndarray:
    """Half the mean products of the factors' gradients and the radial fields, all with all."""
    total = np.zeros(())
    for _ in range(batches):
        group.sweep(_SWEEPS, None)
        pushes = [_push(factor, group.positions) for factor in factors]
        rows = np.array([*pushes, *_radial_fields(group.trial.nuclei, group.positions)])
        rows = rows.reshape(len(rows), -1)
        total = total + rows @ rows.T
    return total / (2 * batches * GROUP)


def _excess(products: np.ndarray, noise: float) -> Excess:
    """From each group's `_products`, and the standard error in the strength of the fit."""
    if not np.isfinite(products).all():
        return Excess(np.inf, np.inf, 0.0)
    mean = products.mean(axis=0)
    one_body = np.linalg.lstsq(mean[2:, 2:], mean[2:, :2], rcond=1e-12)[0]
    rest = np.vstack([np.eye(2), -one_body])
    given, own = np.einsum("af,gab,bf->fg", rest, products, rest)
    density = np.sum(one_body * mean[2:, :2], axis=0)
    scatter = np.std(given - own, ddof=1) / np.sqrt(len(products))
    return Excess(
        float(np.mean(given - own)), float(density[0] - density[1]), float(np.hypot(noise, scatter))
    )


def measure(jastrow: Jastrow, trial: Trial, energy: float, context: Context) -> Excess:
    """Collective. `energy` need only be rough."""
    world, charges = context.world, jastrow.charges
    start = Jastrow(short_range(charges.tolist()), charges, jastrow.nuclei, jastrow.electrons)
    with threadpool_limits(1), np.errstate(all="ignore"):
        for effort in _EFFORTS:
            groups = _GROUPS * round(effort**0.5)
            chains = Chains(trial, groups, _SEED + effort, world)
            batches = (effort * _BATCHES).tolist()
            own = fit(start, "reference", chains, batches, effort * _SHUFFLES, energy, context)
            both = jastrow, own.jastrow
            products = chains.each(partial(_products, both, effort * _MEASURED // groups))
            found = world.on_root(partial(_excess, products, own.noise))
            if found.is_clear:
                break
    return found
