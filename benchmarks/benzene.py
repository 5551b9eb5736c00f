"""Benzene/cc-pVDZ (30e, 108o) for a fixed time, and a projection of what 1 mEh would cost.

The geometry and the published figures are those of the blind test of Eriksen et al., J. Phys. Chem.
Lett. 11, 8922 (2020).
"""

import argparse
from pathlib import Path

import numpy as np
from common import launch

from stoch.solvers.sci import budget

CORRELATION = -0.863  # Eh, on which the methods agree to about 1 mEh
CORE_HOURS = {"SHCI": 2800, "adaptive-shift FCIQMC": 60_000}
ACCURACY = 1e-3
ATOMS = "; ".join(
    f"{element} {radius * np.cos(angle):.10f} {radius * np.sin(angle):.10f} 0"
    for element, radius in (("C", 1.396792), ("H", 2.484212))
    for angle in np.arange(6) * np.pi / 3
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="where to put the result file")
    options = parser.parse_args()
    job = {
        "system": {"atom": ATOMS, "basis": "cc-pVDZ", "frozen": 6},
        "fciqmc": {"accuracy": ACCURACY, "walltime": 60 * options.minutes},
    }
    result, seconds, peak = launch(job, options.ranks, watch_memory=True, keep=options.keep)
    scf, energy, series = result["scf_energy"].value, result["energy"], result.series
    print(f"RHF {scf:.6f} Eh; {seconds / 60:.1f} minutes; peak memory {peak / 1e9:.1f} GB")
    print("| minutes | determinants | variational | with second order | extrapolated | error |")
    print("|---" * 6 + "|")
    energies = [1e3 * (series[name] - scf) for name in ("uncorrected", "corrected", "energy")]
    errors = 1e3 * np.hypot(series["noise"], series["bias"])
    for row in zip(series["seconds"] / 60, series["determinants"], *energies, errors, strict=True):
        print("| {:.1f} | {:,.0f} | {:.1f} | {:.1f} | {:.1f} | {:.1f} |".format(*row))
    distance = abs(energy.value - scf - CORRELATION) / energy.error
    print(f"That is {distance:.1f} standard errors from {1e3 * CORRELATION:.0f} mEh.")

    print(*result.warnings, sep="\n")

    iterations = np.append(np.diff(series["determinants"]) > 0, True)  # each one's last sample
    sizes, corrections = series["determinants"], series["corrected"] - series["uncorrected"]
    measured = budget.measured_fall(sizes[iterations], corrections[iterations])
    hours = options.ranks * (series["seconds"][-1] - series["seconds"][0]) / 3600
    print("Projected, not measured, for 1 mEh at 95%:")
    for name, fall in (("small molecules", budget.FALL), ("this run", measured)):
        growth = budget.growth_for(energy.error, ACCURACY / 2, fall)
        # The matrix grows as the space to the power 1.25, and comes to take most of the time.
        print(
            f"  with the error falling as N^-{fall:.2f}, as in {name}: "
            f"{growth * sizes[-1]:.1g} determinants and {hours * growth**1.25:.1g} core-hours"
        )
    print("Published core-hours:", ", ".join(f"{k} {v:,}" for k, v in CORE_HOURS.items()))


if __name__ == "__main__":
    main()
