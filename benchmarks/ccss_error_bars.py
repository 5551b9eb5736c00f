"""Are CCSS's error bars honest? 200 seeds against PySCF's analytic integrals of water."""

from typing import Any

import numpy as np
from common import WATER
from pyscf import ao2mo, gto, scf

import stoch

INTEGRALS = {"valence": [4, 4, 5, 5], "core": [0, 0, 0, 0], "exchange": [4, 5, 4, 5]}
SCHEMES: dict[str, dict[str, Any]] = {
    "adaptive": {"samples": 2**17},
    "published": {"scheme": "published", "samples": 200_000},
}


def main() -> None:
    mf = scf.RHF(gto.M(atom=WATER, basis="6-31g*", cart=True, verbose=0)).run()
    indices = list(INTEGRALS.values())
    exact = ao2mo.restore(1, ao2mo.full(mf.mol, mf.mo_coeff), mf.mol.nao)[
        tuple(np.transpose(indices))
    ]
    for scheme, options in SCHEMES.items():
        runs = [
            stoch.run({"ccss": {"indices": indices, "seed": seed, **options}}, mf=mf)["integrals"]
            for seed in range(200)
        ]
        misses = np.array([(run.value - exact) / run.error for run in runs])
        for name, column in zip(INTEGRALS, misses.T, strict=True):
            print(
                f"{scheme}, {name}: {np.mean(np.abs(column) < 2):.1%} within two sigma; mean miss "
                f"{column.mean():+.2f} sigma",
                flush=True,
            )


if __name__ == "__main__":
    main()
