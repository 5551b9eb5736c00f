"""A projection, not a measurement: a real step's walkers and spawns, dealt out to many ranks.

Work is counted as attempts at spawning plus spawns received. An imbalance is the busiest rank's
share over the mean. Traffic is that of one rank in one step. whole_job.py treats the other stages.
"""

import argparse
from dataclasses import replace

import numpy as np
from common import NITROGEN

from stoch.determinants.routing import SpawnExchange, owners
from stoch.runtime.context import Context
from stoch.runtime.world import World
from stoch.solvers.building import operator_of
from stoch.solvers.fciqmc import walkers as w
from stoch.solvers.fciqmc.deterministic import FEWEST_KNOWN
from stoch.solvers.fciqmc.simulation import Simulation
from stoch.workflow import job, planning
from stoch.workflow.pipeline import prepare


class RecordingExchange(SpawnExchange):
    def deliver(self, rows: np.ndarray) -> np.ndarray:
        self.spawns = rows.copy()
        return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--walkers", type=int, default=1_000_000)
    parsed = job.read(
        {
            "system": {"atom": NITROGEN, "basis": "cc-pVDZ"},
            "fciqmc": {"walkers": parser.parse_args().walkers, "trial": 0},
        }
    )
    plan, context = planning.plan(parsed, None, 1), Context(World())
    operator = operator_of(prepare(plan, context).value, context)
    simulation = Simulation([replace(operator, paired=True)], parsed.settings, context)
    while not simulation.choices:
        simulation.advance(None)
    (population,) = simulation.populations
    population.propagator.exchange = exchange = RecordingExchange(context.world, 1, 2)
    simulation.advance(simulation.iteration + 1)
    table = sum(part.nbytes for part in (*population.walkers.table[1:], population.walkers.free))
    print(
        f"The walker table takes {table / len(population.walkers.live):.1f} bytes for each determinant"
    )
    rows = population.rows()[population.walkers.live]
    shared = len(simulation.spaces.deterministic)
    attempts = np.abs(rows[:, 1].view(np.int64)) * (simulation.tuning.attempts / w.ONE)
    print(
        f"{len(rows)} determinants, {shared} deterministic, {len(exchange.spawns)} spawns; the heaviest "
        f"makes {attempts.max() / attempts.sum():.1%} of the attempts"
    )
    matrix = population.propagator.part.matrix
    lengths = np.diff(matrix.starts).astype(np.int64)
    print(
        "| ranks | imbalance of spawning | of the deterministic matrix | spawns sent / kB | "
        "amplitudes received / kB, mean | most | summed over all ranks / kB |\n" + "|---" * 7 + "|"
    )
    for ranks in (64, 1024, 16_384):
        owner, known = owners(rows, 1, ranks), min(shared, max(FEWEST_KNOWN, ranks))
        received = np.bincount(owners(exchange.spawns, 1, ranks), minlength=ranks)
        work = (
            received
            + np.bincount(owner[known:], attempts[known:], ranks)
            + attempts[:known].sum() / ranks
        )
        elements = np.bincount(owner[:shared], lengths, ranks)
        needs = np.unique(np.repeat(owner[:shared].astype(int), lengths) * shared + matrix.columns)
        amplitudes = 8e-3 * np.bincount(needs // shared, minlength=ranks) * (known < shared)
        print(
            f"| {ranks:,} | {work.max() / work.mean():.2f} | {elements.max() / elements.mean():.1f} | "
            f"{exchange.spawns.nbytes / ranks / 1e3:.1f} | {amplitudes.mean():.0f} | "
            f"{amplitudes.max():.0f} | {8e-3 * known:.0f} |"
        )


if __name__ == "__main__":
    main()
