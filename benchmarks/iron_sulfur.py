"""Is the singlet of a [2Fe-2S] cluster within its error bar, wherever the run stops?

The model has 30 electrons in 20 orbitals, and is due to Li and Chan. Its
FCIDUMP is Fe2S2_and_Fe4S4/Fe2S2/fe2s2, in
github.com/zhendongli2008/Active-space-model-for-Iron-Sulfur-Clusters.
"""

import argparse

import numpy as np

import stoch

EXACT = -116.6056091  # spin-adapted DMRG


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fcidump")
    parser.add_argument("--accuracy", type=float, nargs="+", default=[0.3, 0.03])
    parser.add_argument("--walltime", type=float, default=600)
    options = parser.parse_args()
    for accuracy in options.accuracy:
        table = {"accuracy": accuracy, "walltime": options.walltime}
        result = stoch.run({"system": {"fcidump": options.fcidump}, "fciqmc": table})
        series = result.series
        print(
            f"accuracy {accuracy:g}: <S^2> = {result['spin_squared'].value:.2f}", *result.warnings
        )
        # A shorter walltime would have ended at one of these iterations.
        errors = np.hypot(series["noise"], series["bias"])
        for size, energy, error in zip(
            series["determinants"], series["energy"], errors, strict=True
        ):
            above = f"{1e3 * (energy - EXACT):6.1f} +- {1e3 * error:5.1f} mEh above exact"
            print(f"{size:10.0f} determinants: {above}", flush=True)


if __name__ == "__main__":
    main()
