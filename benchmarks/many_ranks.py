"""A projection, not a measurement: a real step's walkers and spawns, dealt out to many ranks.

Work is counted as tries at spawning plus spawns received. The figures are the busiest rank's
share over the mean, and the bytes that an average rank sends in one step.
"""

import argparse

import numpy as np
from common import NITROGEN

from stoch.app import job, planning
from stoch.fciqmc import walkers as w
from stoch.fciqmc.routing import Post, owners
from stoch.fciqmc.simulation import Simulation
from stoch.hamiltonian.inputs import Inputs
from stoch.runtime.context import Context
from stoch.runtime.world import World


class RecordingPost(Post):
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
    simulation = Simulation(
        Inputs(plan.system, plan.outline, context).model, parsed.settings, context
    )
    while not simulation.choices:
        simulation.advance(None)
    engine = simulation.engine
    engine._post = post = RecordingPost(context.world, 1, 2)
    simulation.advance(simulation.iteration + 1)
    table = sum(part.nbytes for part in (*engine.walkers.table[1:], engine.walkers.free))
    print(
        f"The walker table takes {table / len(engine.walkers.live):.1f} bytes for each determinant"
    )
    rows = engine.rows()[engine.walkers.live]
    core = len(engine.spaces.core)
    tries = np.abs(rows[:, 1].view(np.int64)) * (engine.tuning.attempts / w.ONE)
    print(
        f"{len(rows)} determinants, {core} in the core, {len(post.spawns)} spawns; the heaviest "
        f"makes {tries.max() / tries.sum():.1%} of the tries"
    )
    print(
        "| ranks | imbalance, core not split | imbalance | spawns sent / kB | core amplitudes / kB "
        "|\n|---|---|---|---|---|"
    )
    for ranks in (64, 1024, 16_384):
        owner = owners(rows, 1, ranks)
        received = np.bincount(owners(post.spawns, 1, ranks), minlength=ranks)
        whole = received + np.bincount(owner, tries, ranks)
        split = (
            received + np.bincount(owner[core:], tries[core:], ranks) + tries[:core].sum() / ranks
        )
        print(
            f"| {ranks:,} | {whole.max() / whole.mean():.2f} | {split.max() / split.mean():.2f} | "
            f"{post.spawns.nbytes / ranks / 1e3:.1f} | {8 * core / 1e3:.0f} |"
        )


if __name__ == "__main__":
    main()
