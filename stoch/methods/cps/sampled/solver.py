"""Optimise the wavefunction, then measure it, with progress and checkpoints."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stoch.methods.cps.ansatz import Ansatz
from stoch.methods.cps.sampled.chains import Chains, Tally
from stoch.methods.cps.sampled.reconfiguration import Derivatives, reconfigure
from stoch.methods.cps.sampled.trial import Trial, mean_field
from stoch.methods.cps.settings import CHAINS, Settings
from stoch.runtime.checkpoint import Checkpoint
from stoch.runtime.context import Context
from stoch.runtime.memory import Memory
from stoch.runtime.outcome import Outcome, Quantity
from stoch.runtime.sampling import run_to_end
from stoch.systems.lattices.lattice import Lattice

ITERATIONS = 200
# Sweeps of each chain in one round of the final measurement.
ROUND = 512
SERIES = ("iteration", "energy", "error", "variance", "seconds")


def memory(settings: Settings, ansatz: Ansatz, ranks: int) -> Memory:
    """A rank holds the derivatives of its own samples, and the solver's parameter vectors."""
    lattice, correlators = ansatz.lattice, ansatz.correlators
    modes = lattice.sites * (1 if lattice.model == "spinless" else 2)
    entries = 0 if ansatz.reference == "uniform" else modes * modes
    slopes = 0
    if ansatz.optimise_reference:
        slopes = entries // (2 if ansatz.reference == "pfaffian" else 4)
        slopes *= 2 if ansatz.reference == "slater" else 1
    tables = sum(correlators.table_sizes(lattice.species))
    parameters = slopes + (2 * tables if ansatz.is_complex else tables)
    busy_ranks = min(ranks, settings.chains or CHAINS)
    samples = settings.samples // busy_ranks * (4 * len(correlators.domains) + 4 * slopes + 48)
    return Memory(0, samples + 8 * (18 * parameters + 10 * entries))


def solve(settings: Settings, ansatz: Ansatz, context: Context) -> Outcome:
    run = _Run(settings, ansatz, context)
    context.say(f"{len(run.parameters)} parameters, {run.chains.count} chains")
    return run_to_end(run, settings, context)


def default_step(lattice: Lattice) -> float:
    """An explicit step is stable while it is short against the fastest local excitation."""
    neighbours = 2 * len(lattice.bonds) / lattice.sites
    repulsion = abs(lattice.coupling) * (2 if lattice.model == "hubbard" else neighbours)
    return 0.8 / (4 * abs(lattice.hopping) * neighbours + repulsion)


class _Run:
    """A round is one step of the optimisation, or one batch of the final measurement."""

    def __init__(self, settings: Settings, ansatz: Ansatz, context: Context) -> None:
        self.settings, self.context, self.lattice = settings, context, ansatz.lattice
        self.iterations = ITERATIONS if settings.iterations is None else settings.iterations
        world = context.world
        self.trial = Trial(ansatz, world.on_root(lambda: mean_field(ansatz)))
        saved = context.checkpoint.load() or {}
        count = len(saved["states"]) if saved else settings.chains or CHAINS
        self.chains = Chains(self.trial, world, settings.seed, count, saved.get("states"))
        self.round = int(saved.get("round", 0))
        self.parameters = saved.get("parameters", self.trial.guess)
        self.average = saved.get("average", self.trial.guess)
        self.averaged = int(saved.get("averaged", 0))
        self.tally = Tally(saved.get("tally", np.zeros((count, 3))))
        self.rows: list[list[float]] = saved["rows"].tolist() if saved else []
        self.earlier_seconds = self.rows[-1][-1] if self.rows else 0.0

    def advance(self) -> None:
        if self.round < self.iterations:
            self.optimise()
        else:
            self.measure()
        self.round += 1

    def finished(self) -> bool:
        target = self.settings.target_error or np.inf
        return self.tally.samples >= self.settings.final_samples and self.tally.error <= target

    def optimise(self) -> None:
        """One step of stochastic reconfiguration, on fresh samples."""
        settings, trial = self.settings, self.trial
        burn = 2 if self.round else self._equilibration()
        record, tally = self.chains.sample(
            self.parameters, self.round, settings.samples, burn, True
        )
        derivatives = Derivatives(record, trial.layout.size, tally.samples, self.context.world)
        step = settings.step or default_step(self.lattice)
        change = reconfigure(derivatives, trial.ansatz.is_complex, step, settings.shift)
        self.parameters = self.parameters + change
        # The mean over the last quarter of the steps has less noise than any one of them.
        self.averaged = self.averaged + 1 if 4 * self.round >= 3 * self.iterations else 0
        self.average = self.average + (self.parameters - self.average) / max(1, self.averaged)
        self.tally = Tally(np.zeros_like(self.tally.sums))
        seconds = self.earlier_seconds + self.context.seconds
        self.rows.append([self.round + 1, tally.energy, tally.error, tally.variance, seconds])
        text = f"step {self.round + 1}: energy {tally.energy:.6f} +- {tally.error:.6f}"
        self.context.progress((self.round + 1) / self.iterations, text)

    def measure(self) -> None:
        """One more batch of samples, with the averaged parameters."""
        wanted = self.settings.final_samples
        samples = min(wanted, ROUND * self.chains.count)
        burn = 0 if self.tally.samples else self._equilibration()
        _, batch = self.chains.sample(self.average, self.round, samples, burn, False)
        self.tally = tally = Tally(self.tally.sums + batch.sums)
        excess = (tally.error / (self.settings.target_error or np.inf)) ** 2
        text = f"{tally.samples} samples: energy {tally.energy:.6f} +- {tally.error:.6f}"
        self.context.progress(1 / max(1.0, wanted / tally.samples, excess), text)

    def save(self, checkpoint: Checkpoint) -> None:
        state = {
            "round": np.array(self.round),
            "states": self.chains.gather(self.chains.states),
            "parameters": self.parameters,
            "average": self.average,
            "averaged": np.array(self.averaged),
            "tally": self.tally.sums,
            "rows": np.reshape(self.rows, (-1, len(SERIES))),
        }
        checkpoint.save(state)

    def outcome(self, complete: bool) -> Outcome:
        """Until the final measurement begins, the energy is that of the last step."""
        unit, sites, tally = self.lattice.unit, self.lattice.sites, self.tally
        series = dict(zip(SERIES, np.reshape(self.rows, (-1, len(SERIES))).T, strict=True))
        series["iteration"] = series["iteration"].astype(np.int64)
        energy, error = (tally.energy, tally.error) if tally.samples else self.rows[-1][1:3]
        results = {
            "energy": Quantity(energy, error, unit),
            "energy_per_site": Quantity(energy / sites, error / sites, unit),
        }
        details: dict[str, Any] = {
            f"wavefunction/{name}": array for name, array in self.trial.stored(self.average).items()
        }
        if tally.samples:
            results["variance"] = Quantity(tally.variance, tally.variance_error, f"{unit}^2")
            details |= {"samples": tally.samples, "inefficiency": tally.inefficiency}
        if self.trial.field and self.lattice.fermions:
            results["reference_energy"] = Quantity(self.trial.field.energy, None, unit)
        warnings = diagnose(series["energy"], tally) if complete else []
        return Outcome(results, series, details, warnings, complete)

    def _equilibration(self) -> int:
        """Sweeps for a particle to diffuse over the lattice, or over a good part of a long one."""
        return 100 + min(max(self.lattice.shape) ** 2, 1000)


def diagnose(energies: NDArray[np.float64], tally: Tally) -> list[str]:
    """Warnings about an optimisation that has not settled, or chains that do not mix."""
    warnings = []
    if len(energies) >= 8:
        quarters = np.array_split(energies, 4)
        noise = np.std(np.diff(quarters[3])) / np.sqrt(len(quarters[3])) + 1e-9
        fall = quarters[2].mean() - quarters[3].mean()
        if fall > 4 * noise:
            warnings.append(
                f"the optimisation has not converged: the energy fell by {fall:.2g} between its "
                "last two quarters; raise cps.iterations"
            )
        lowest = min(quarter.mean() for quarter in quarters[:3])
        if tally.energy - min(lowest, energies[0]) > 4 * (
            noise * np.sqrt(len(energies)) + tally.error
        ):
            warnings.append(
                "the optimisation is unstable: it ended above an earlier energy; lower cps.step, "
                "or raise cps.samples or cps.shift"
            )
    elif len(energies):
        warnings.append("too few steps to tell whether the optimisation has converged")
    if 10 * tally.inefficiency > tally.samples / len(tally.sums):
        warnings.append(
            f"the chains mix slowly: {tally.inefficiency:.0f} sweeps give one independent sample, "
            "so the energy may remember their starts; raise cps.final_samples"
        )
    return warnings
