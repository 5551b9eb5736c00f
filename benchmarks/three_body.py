"""The three-body term at large sizes, on two ranks; and the error of normal ordering."""

import argparse
from typing import Any

from common import NITROGEN, launch

import stoch

SM17 = {"preset": "sm17"}
# The cost of the integrals does not depend on the coefficients.
PLAIN_TERMS = [[0, 0, 1, 0.5], [0, 0, 2, -0.4], [2, 0, 0, -0.03], [2, 2, 0, -0.1], [2, 2, 2, 0.2]]
LARGE: dict[str, dict[str, Any]] = {
    "qz": {
        "system": {"atom": "Ne", "basis": "cc-pVQZ"},
        "jastrow": SM17,
        "fciqmc": {"walkers": 20_000, "target_error": 3e-4},
    },
    "5z": {
        "system": {"atom": "Ne", "basis": "cc-pV5Z"},
        "jastrow": SM17,
        "fciqmc": {"walkers": 2000, "iterations": 200},
    },
    "n2": {
        "system": {"atom": NITROGEN, "basis": "cc-pVQZ"},
        "jastrow": {"terms": PLAIN_TERMS, "three_body": "normal-ordered"},
        "fciqmc": {"iterations": 10},
    },
}


def normal_ordering() -> None:
    for atom, basis in (
        ("Li", "cc-pVTZ"),
        ("Be", "cc-pVTZ"),
        ("B", "cc-pVDZ"),
        ("N", "cc-pVDZ"),
        ("O", "cc-pVDZ"),
        ("Ne", "cc-pVDZ"),
    ):
        job = {"system": {"atom": atom, "basis": basis}, "fciqmc": {"target_error": 5e-5}}
        full, ordered = (
            stoch.run(job | {"jastrow": SM17 | {"three_body": kind}})["energy"]
            for kind in ("full", "normal-ordered")
        )
        error = (full.error**2 + ordered.error**2) ** 0.5
        print(
            f"{atom}/{basis}: normal-ordered less full = {1e3 * (ordered.value - full.value):+.3f} "
            f"+- {1e3 * error:.3f} mEh",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=[*LARGE, "normal-ordering"])
    for name in parser.parse_args().names:
        if name == "normal-ordering":
            normal_ordering()
            continue
        run = launch(LARGE[name], 2, watch_memory=True)
        first = run.result.series["seconds"][0]
        energy = run.result["energy"]
        print(
            f"{name}: first steps after {first:.0f} s, done in {run.seconds:.0f} s, peak "
            f"{run.peak / 1e9:.1f} GB, energy {energy.value:.5f} +- {energy.error}",
            flush=True,
        )


if __name__ == "__main__":
    main()
