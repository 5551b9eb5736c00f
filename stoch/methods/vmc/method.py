"""The `[vmc]` method. Chains are independent, so their scatter gives the error bars."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.hamiltonian.inputs import Inputs
from stoch.methods.vmc.chains import GROUP, Determinant, groups_of_rank
from stoch.methods.vmc.local_energy import LocalEnergy
from stoch.methods.vmc.settings import USUAL_SAMPLES, Settings
from stoch.runtime.context import Context
from stoch.runtime.memory import Memory
from stoch.runtime.outcome import Outcome, Quantity, with_energy
from stoch.systems.jastrow.factor import Jastrow
from stoch.systems.orbitals import Orbitals
from stoch.systems.outline import Outline

_SETTLING_SWEEPS = 100
_SWEEPS = 2  # between samples
_BATCH = 16  # samples of each chain between reports
_SERIES = ("samples", "energy", "error", "variance", "seconds")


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


class _Run:
    """This rank's groups of chains, and their sums. Every method but `outcome` is collective."""

    def __init__(
        self, settings: Settings, context: Context, orbitals: Orbitals, jastrow: Jastrow | None
    ) -> None:
        self.context, self.jastrow = context, jastrow
        self.whole = settings.distribution == "wavefunction"
        self.sampled = self.jastrow if self.whole else None
        self.zero = float(np.nan_to_num(orbitals.scf_energy))
        self.chains = -(-settings.chains // GROUP) * GROUP
        determinant = Determinant(orbitals)
        self.local = LocalEnergy(determinant)
        self.groups = groups_of_rank(determinant, self.chains, settings.seed, context.world)
        self.sums = np.zeros((len(self.groups), 2, GROUP))
        saved = context.checkpoint.load()
        self.rows: list[list[float]] = saved["rows"].tolist() if saved else []
        self.samples = int(self.rows[-1][0]) if saved else 0
        self.earlier_seconds = self.rows[-1][-1] if saved else 0.0
        for group, total in zip(self.groups, self.sums, strict=True):
            if saved:
                group.positions = saved["positions"][group.number].copy()
                group.moves = int(saved["moves"][group.number])
                total += saved["sums"][group.number]
            else:
                context.progress(None, "equilibrating")
                group.sweep(_SETTLING_SWEEPS, self.sampled)
        if saved:
            self._estimate()

    def _estimate(self) -> None:
        sums = np.hstack(list(self.context.world.in_turn(list(self.sums))))
        self.energy, self.variance = _estimates(sums / (self.samples // self.chains), self.zero)

    def advance(self, most: float) -> None:
        batch = int(np.ceil(min(_BATCH, (most - self.samples) / self.chains)))
        for group, total in zip(self.groups, self.sums, strict=True):
            for _ in range(batch):
                group.sweep(_SWEEPS, self.sampled)
                excess = self.local(group.positions, self.jastrow, self.whole).energy - self.zero
                total += excess, excess**2
        self.samples += batch * self.chains
        self._estimate()
        seconds = self.earlier_seconds + self.context.seconds
        self.rows.append(
            [self.samples, self.energy.value, self.energy.error, self.variance.value, seconds]
        )

    def state(self) -> dict[str, Any]:
        in_turn = self.context.world.in_turn
        return {
            "positions": in_turn([group.positions for group in self.groups]),
            "moves": in_turn([np.array(group.moves) for group in self.groups]),
            "sums": in_turn(list(self.sums)),
            "rows": np.array(self.rows),
        }

    def outcome(self, complete: bool = False) -> Outcome:
        known = {"variance": self.variance}
        if self.zero:
            known["scf_energy"] = Quantity(self.zero)
        of_reference = {"reference_energy": self.energy} | known
        results = with_energy(known, self.energy) if self.whole else of_reference
        series = dict(zip(_SERIES, np.transpose(self.rows), strict=True))
        return Outcome(results, series, {"samples": self.samples}, [], complete)


def run(settings: Settings, context: Context, inputs: Inputs) -> Outcome:
    endless = settings.target_error or settings.walltime
    most = settings.samples or (np.inf if endless else USUAL_SAMPLES)
    orbitals, jastrow = inputs.orbitals, inputs.jastrow
    with threadpool_limits(1):
        walk = _Run(settings, context, orbitals, jastrow)
        if not walk.samples:
            walk.advance(most)
        while True:
            energy, error = walk.energy.value, walk.energy.error
            done = max(walk.samples / most, ((settings.target_error or 0) / (error or 1e-99)) ** 2)
            text = f"{walk.samples} samples, energy {energy:.5f} +- {error:.5f}"
            context.progress(min(done, 1) or None, text)
            stop = done >= 1 or context.stop_requested(settings.walltime)
            if stop or context.checkpoint.due(settings.checkpoint_interval):
                context.checkpoint.save(walk.state())
            if stop:
                return walk.outcome(bool(done >= 1))
            context.publish(walk.outcome)
            walk.advance(most)
