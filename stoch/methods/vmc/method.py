"""The `[vmc]` method. Chains are independent, so their scatter gives the error bars."""

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.hamiltonian.inputs import Inputs
from stoch.methods.vmc.chains import GROUP, Determinant, groups_of_rank
from stoch.methods.vmc.local_energy import LocalEnergy
from stoch.methods.vmc.settings import USUAL_SAMPLES, Settings
from stoch.runtime.context import Context
from stoch.runtime.memory import Memory
from stoch.runtime.outcome import Outcome, Quantity, with_energy
from stoch.systems.outline import Outline

_SETTLING_SWEEPS = 100
_SWEEPS = 2  # between samples


def plan(settings: Settings, outline: Outline, ranks: int) -> Memory:
    outline.molecule("vmc", frozen=False, ecp=False)
    electrons = outline.alpha + outline.beta
    return Memory(0, 24 * electrons * (settings.chains + 8 * GROUP * electrons))


def _estimates(moments: np.ndarray, zero: float) -> tuple[Quantity, Quantity]:
    """The energy and its variance, from each chain's means of E - zero and its square."""
    mean, root = moments[0].mean(), np.sqrt(moments.shape[1])
    spreads = moments[1] - 2 * mean * moments[0] + mean**2
    return (
        Quantity(float(zero + mean), float(moments[0].std(ddof=1) / root)),
        Quantity(float(spreads.mean()), float(spreads.std(ddof=1) / root), "Eh^2"),
    )


def run(settings: Settings, context: Context, inputs: Inputs) -> Outcome:
    orbitals, jastrow, world = inputs.orbitals, inputs.jastrow, context.world
    whole, zero = settings.distribution == "wavefunction", float(np.nan_to_num(orbitals.scf_energy))
    most = settings.samples or (None if settings.target_error else USUAL_SAMPLES)
    chains, taken, rows = -(-settings.chains // GROUP) * GROUP, 0, []
    with threadpool_limits(1):
        determinant = Determinant(orbitals)
        local, groups = (
            LocalEnergy(determinant),
            groups_of_rank(determinant, chains, settings.seed, world),
        )
        context.progress(None, "equilibrating")
        for group in groups:
            group.sweep(_SETTLING_SWEEPS, jastrow if whole else None)
        sums = np.zeros((len(groups), 2, GROUP))
        while True:
            batch = min(max(16, taken // 16), -(-most // chains) - taken if most else 10**9)
            for group, total in zip(groups, sums, strict=True):
                for _ in range(batch):
                    group.sweep(_SWEEPS, jastrow if whole else None)
                    excess = local(group.positions, jastrow, whole).energy - zero
                    total += excess, excess**2
            taken += batch
            energy, variance = _estimates(np.hstack(list(world.in_turn(list(sums)))) / taken, zero)
            rows.append(
                (taken * chains, energy.value, energy.error, variance.value, context.seconds)
            )
            done = max(
                taken * chains / (most or np.inf),
                ((settings.target_error or 0) / (energy.error or 1e-99)) ** 2,
            )
            context.progress(
                min(done, 1),
                f"{taken * chains} samples, energy {energy.value:.5f} +- {energy.error:.5f}",
            )
            if done >= 1:
                break
    known = {"variance": variance} | ({"scf_energy": Quantity(zero)} if zero else {})
    series = dict(
        zip(("samples", "energy", "error", "variance", "seconds"), np.transpose(rows), strict=True)
    )
    results = with_energy(known, energy) if whole else {"reference_energy": energy, **known}
    return Outcome(results, series, {"samples": taken * chains})
