"""The `[vmc]` method. Chains are independent, so their scatter gives the error bars."""

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.jastrow.chains import GROUP, groups_of_rank, trial_of
from stoch.jastrow.local_energy import LocalEnergy
from stoch.methods.vmc.settings import USUAL_SAMPLES, Settings
from stoch.runtime.checkpoint import Checkpoint
from stoch.runtime.context import Context
from stoch.runtime.memory import Memory
from stoch.runtime.outcome import Outcome, Quantity, with_energy
from stoch.runtime.sampling import run_to_end
from stoch.solvers.problem import Problem
from stoch.systems.summary import SystemSummary

_SETTLING_SWEEPS = 100
_SWEEPS = 2  # between samples
_BATCH = 16  # samples of each chain between reports
_SERIES = ("samples", "energy", "error", "variance", "seconds")


def plan(settings: Settings, summary: SystemSummary, ranks: int) -> Memory:
    summary.molecule("vmc", frozen=False, ecp=False)
    electrons = summary.alpha + summary.beta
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

    def __init__(self, settings: Settings, context: Context, problem: Problem) -> None:
        assert problem.orbitals
        self.context, self.jastrow, orbitals = context, problem.jastrow, problem.orbitals
        endless = settings.target_error or settings.walltime
        self.max_samples = settings.samples or (np.inf if endless else USUAL_SAMPLES)
        self.target = settings.target_error or 0.0
        self.whole = settings.distribution == "wavefunction"
        self.sampled = self.jastrow if self.whole else None
        self.zero = float(np.nan_to_num(orbitals.scf_energy))
        self.chains = -(-settings.chains // GROUP) * GROUP
        trial = trial_of(orbitals, problem.trial_state)
        self.local = LocalEnergy(trial)
        self.groups = groups_of_rank(trial, self.chains, settings.seed, context.world)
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
        else:
            self.advance()

    def _estimate(self) -> None:
        sums = np.hstack(list(self.context.world.in_turn(list(self.sums))))
        self.energy, self.variance = _estimates(sums / (self.samples // self.chains), self.zero)

    def advance(self) -> None:
        """One batch of samples from every chain. Energies are summed about `zero`, for precision."""
        batch = int(np.ceil(min(_BATCH, (self.max_samples - self.samples) / self.chains)))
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

    def finished(self) -> bool:
        energy, error = self.energy.value, self.energy.error
        done = max(self.samples / self.max_samples, (self.target / (error or 1e-99)) ** 2)
        text = f"{self.samples} samples, energy {energy:.5f} +- {error:.5f}"
        self.context.progress(min(done, 1) or None, text)
        return bool(done >= 1)

    def save(self, checkpoint: Checkpoint) -> None:
        in_turn = self.context.world.in_turn
        state = {
            "positions": in_turn([group.positions for group in self.groups]),
            "moves": in_turn([np.array(group.moves) for group in self.groups]),
            "sums": in_turn(list(self.sums)),
            "rows": np.array(self.rows),
        }
        checkpoint.save(state)

    def outcome(self, complete: bool) -> Outcome:
        known = {"variance": self.variance}
        if self.zero:
            known["scf_energy"] = Quantity(self.zero)
        of_reference = {"reference_energy": self.energy} | known
        results = with_energy(known, self.energy) if self.whole else of_reference
        series = dict(zip(_SERIES, np.transpose(self.rows), strict=True))
        return Outcome(results, series, {"samples": self.samples}, [], complete)


def run(settings: Settings, problem: Problem, context: Context) -> Outcome:
    with threadpool_limits(1):
        return run_to_end(
            _Run(settings, context, problem),
            settings,
            context,
            begun=not context.checkpoint.has_state,
        )
