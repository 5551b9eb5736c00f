"""Whether a Jastrow factor suits a system that it was not fitted to.

The factor lowers the energy of a real reference state by exactly

    S = 1/2 < sum over electrons of |grad tau|^2 >

which is called its strength here. The solver gives back any excess that the basis can describe. The
rest stays, and puts the energy below the exact one. So the strength is compared with that of a quick
fit to this very system, in two parts, since a basis undoes them to different degrees: the part that
a function of one electron can account for, which distorts the density, and the part of the pairs.
What lies in a 1s core counts twice, because the usual bases can undo little there.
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
_OF_PAIRS, _OF_DENSITY, _TOLERABLE = 1 / 2, 1 / 8, 0.010
_HARMFUL, _USELESS = 0.015, 0.04  # Eh: a misfit that noise must not hide, and too much noise
# Eh. A fit that has more in its density part is mending a poor basis, which excuses nothing.
_MOST_OWN_DENSITY = 0.02
_CORE = 2.5  # the radius of a 1s core, in bohr, times the nuclear charge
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
    core_pairs: float  # the parts of those two that lie in 1s cores
    core_density: float
    error: float  # that of `pairs`; the cores have about half of it, and the density little

    def misfit(self, deviations: float = 0.0) -> float:
        """Roughly how far it lowers the energy. A lack in one part does not excuse another."""
        shift = deviations * self.error
        pairs = max(self.pairs + shift, 0) + max(self.core_pairs + shift / 2, 0)
        density = max(self.density, 0) + max(self.core_density, 0)
        return _OF_PAIRS * pairs + _OF_DENSITY * density

    @property
    def suits(self) -> bool:
        """The noise grows with the system, and must not raise the alarm by itself."""
        return self.misfit(-1) <= _TOLERABLE

    @property
    def is_clear(self) -> bool:
        surely_small = self.misfit() <= _TOLERABLE and self.misfit(_CLEAR) <= _HARMFUL
        return surely_small or self.misfit(-_CLEAR) > _TOLERABLE

    @property
    def is_blind(self) -> bool:
        """Whether the fit is too noisy to pass a factor, as it may be in a minimal basis."""
        return self.suits and self.error > _USELESS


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


def _in_cores(nuclei: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """[electron, chain]."""
    heavy = nuclei[nuclei[:, 3] > 2]
    distances = np.linalg.norm(positions[:, :, None] - heavy[:, :3], axis=3)
    return (distances * heavy[:, 3] < _CORE).any(axis=2)


def _products(factors: tuple[Jastrow, Jastrow], batches: int, group: Group) -> np.ndarray:
    """Half the mean products of the factors' gradients and the radial fields, all with all.

    They are given for all electrons, and for those in cores.
    """
    nuclei, found = group.trial.nuclei, []
    for _ in range(batches):
        group.sweep(_SWEEPS, None)
        pushes = [_push(factor, group.positions) for factor in factors]
        fields = np.array([*pushes, *_radial_fields(nuclei, group.positions)])
        inner = fields[:, _in_cores(nuclei, group.positions)]
        both = [part.reshape(len(fields), -1) for part in (fields, inner)]
        found.append([rows @ rows.T for rows in both])
    return np.mean(found, axis=0) / (2 * GROUP)


def _excess(products: np.ndarray, noise: float) -> Excess:
    """From each group's `_products`, and the standard error in the strength of the fit."""
    if not np.isfinite(products).all():
        return Excess(np.inf, np.inf, np.inf, np.inf, 0.0)
    whole = products[:, 0].mean(axis=0)
    fitted = np.linalg.lstsq(whole[2:, 2:], whole[2:, :2], rcond=1e-12)[0]
    one_body = np.vstack([np.zeros((2, 2)), fitted])

    def excess(part: np.ndarray, most: float) -> np.ndarray:
        """[group, 2]: everywhere, and in the cores. `part` mixes the rows, for each factor."""
        given, own = np.einsum("af,grab,bf->fgr", part, products, part)
        return given - np.minimum(own, most)

    pairs = excess(np.eye(len(whole), 2) - one_body, np.inf)
    density = excess(one_body, _MOST_OWN_DENSITY)
    scatter = np.std(pairs[:, 0], ddof=1) / np.sqrt(len(products))
    means = np.column_stack([pairs.mean(axis=0), density.mean(axis=0)]).ravel().tolist()
    return Excess._make([*means, float(np.hypot(noise, scatter))])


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
            if found.is_clear or found.error * (effort / _EFFORTS[-1]) ** 0.5 > _USELESS:
                break
    return found
