"""Is a run with `accuracy` as close to the exact energy as it says? And is `initiator_error` right?"""

import argparse
import time
from collections.abc import Mapping
from typing import Any
from unittest.mock import patch

import numpy as np
from exact_systems import FITTED, HELD_OUT, System

import stoch
from stoch.solvers.fciqmc.bias import Gauge


def accuracy(title: str, systems: Mapping[str, System], seeds: range) -> None:
    print(f"\n{title}: accuracy, mean seconds, and each seed's distance from exact in error bars")
    within, deviations = [], []
    for name, system in systems.items():
        for wanted in system.accuracies:
            start, row = time.process_time(), []
            for seed in seeds:
                energy = stoch.run(system.tables | {"fciqmc": {"accuracy": wanted, "seed": seed}})[
                    "energy"
                ]
                within.append(abs(energy.value - system.exact) <= wanted)
                row.append((energy.value - system.exact) / np.hypot(energy.error, system.doubt))
            seconds = (time.process_time() - start) / len(seeds)
            print(
                f"  {name:22} {wanted:6.0e} {seconds:6.1f}", *(f"{d:6.1f}" for d in row), flush=True
            )
            deviations += row
    sizes = np.abs(deviations)
    print(
        f"  {len(sizes)} runs: {np.mean(within):.0%} within the accuracy, {np.mean(sizes <= 2):.0%} "
        f"within two error bars; the worst is {sizes.max():.1f}, and the rms {np.mean(sizes**2) ** 0.5:.2f}"
    )


def initiator_error(systems: Mapping[str, System], walkers: int, iterations: int) -> None:
    print(
        f"\n{walkers} walkers, {iterations} iterations: true bias, error bar and initiator_error, "
        "in thousandths; and the time that it adds"
    )
    spent, keep_up = [], Gauge.keep_up

    def timed(*arguments: Any) -> None:
        start = time.process_time()
        keep_up(*arguments)
        spent.append(time.process_time() - start)

    for name, system in systems.items():
        stoch.run(
            system.tables | {"fciqmc": {"walkers": 100, "iterations": 20}}
        )  # loads the kernels
        spent.clear()
        start = time.process_time()
        with patch.object(Gauge, "keep_up", timed):
            result = stoch.run(
                system.tables | {"fciqmc": {"walkers": walkers, "iterations": iterations}}
            )
        added = sum(spent) / (time.process_time() - start - sum(spent))
        energy, estimate = result["energy"], result["initiator_error"].value
        figures = (energy.value - system.exact, energy.error or np.nan, estimate)
        print(f"  {name:22}", *(f"{1e3 * x:9.3f}" for x in figures), f"{added:5.0%}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["fitted", "held-out", "initiator"])
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    if options.part == "initiator":
        initiator_error(FITTED | HELD_OUT, 10_000, 5000)
    else:
        systems = FITTED if options.part == "fitted" else HELD_OUT
        accuracy(options.part, systems, range(1, options.seeds + 1))


if __name__ == "__main__":
    main()
