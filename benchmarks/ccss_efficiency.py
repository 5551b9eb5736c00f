"""The efficiency of CCSS, 1 / (error^2 x CPU seconds), against its own parts and against vegas.

The error is the root mean square of the relative errors of the HOMO-LUMO Coulomb and exchange
integrals. The times leave out the SCF, and include pilots and adaptation. Needs `pip install vegas`.
"""

import argparse
import time
from functools import partial
from typing import Any

import numpy as np
import vegas
from common import WATER, alternate, launch, show
from pyscf import gto, scf
from threadpoolctl import threadpool_limits

import stoch
from stoch.ccss.densities import Densities
from stoch.runtime.jit import kernel

PUBLISHED = {"scheme": "published", "samples": 1_000_000}
SCHEMES: dict[str, dict[str, Any]] = {
    "plain Monte Carlo": PUBLISHED | {"divisions": 1, "control_variates": []},
    "strata": PUBLISHED | {"control_variates": []},
    "strata, overlap": PUBLISHED | {"control_variates": ["overlap"]},
    "strata, diagonal": PUBLISHED | {"control_variates": ["diagonal"]},
    "published: strata and both": PUBLISHED,
    "adaptive, no control variate": {"control_variates": []},
    "adaptive, overlap": {"control_variates": ["overlap"]},
    "adaptive, overlap and dipole (default)": {},
}


def polyene(carbons: int) -> list[tuple[str, tuple[float, float, float]]]:
    """All-trans, with alternating bonds of 1.35 and 1.45 angstrom."""
    atoms, x = [], 0.0
    for n in range(carbons):
        side = (-1) ** n
        atoms += [("C", (x, 0.35 * side, 0.0)), ("H", (x, 1.44 * side, 0.0))]
        if n in (0, carbons - 1):
            atoms.append(("H", (x + (0.94 if n else -0.94), -0.2 * side, 0.0)))
        x += 1.27 if n % 2 else 1.154
    return atoms


def efficiency(values: np.ndarray, errors: np.ndarray, seconds: float) -> float:
    return float(1 / (np.mean((errors / values) ** 2) * seconds))


def ours(mf: Any, indices: list[list[int]], options: dict[str, Any], seed: int) -> float:
    start = time.process_time()
    found = stoch.run({"ccss": {"indices": indices, "seed": seed, **options}}, mf=mf)["integrals"]
    return efficiency(found.value, found.error, time.process_time() - start)


@kernel(fastmath=True)
def _positions(
    t: np.ndarray, centre: np.ndarray, scale: np.ndarray, spherical: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Both electrons [2, n, 3] from the unit cube, and the Jacobian over r12."""
    points, factor = np.empty((2, len(t), 3)), np.ones(len(t))
    for n in range(len(t)):
        for e in range(2):
            if spherical:
                r = t[n, 3 * e] / (1 - t[n, 3 * e])
                z = 2 * t[n, 3 * e + 1] - 1
                phi = 2 * np.pi * t[n, 3 * e + 2]
                across = r * np.sqrt(1 - z * z)
                points[e, n] = (
                    centre[0] + across * np.cos(phi),
                    centre[1] + across * np.sin(phi),
                    centre[2] + r * z,
                )
                factor[n] *= 4 * np.pi * (r * (1 + r)) ** 2
            else:
                for x in range(3):
                    points[e, n, x] = centre[x] + scale[x] * (2 * t[n, 3 * e + x] - 1)
                    factor[n] *= 2 * scale[x]
        square = 0.0
        for x in range(3):
            square += (points[0, n, x] - points[1, n, x]) ** 2
        factor[n] /= np.sqrt(square)
    return points, factor


def theirs(mf: Any, indices: list[list[int]], spherical: bool, seed: int) -> float:
    """With our own compiled orbitals, in batches, adapting to the sum of both integrands."""
    start, mol = time.process_time(), mf.mol
    densities = Densities(mol, np.asarray(mf.mo_coeff), np.array(indices))
    at = mol.atom_coords()
    centre = np.average(at, axis=0, weights=mol.atom_charges())
    a, b = densities.of_integral.T

    @vegas.rbatchintegrand
    def integrand(t: np.ndarray) -> np.ndarray:
        points, factor = _positions(
            np.ascontiguousarray(t.T), centre, np.abs(at - centre).max(axis=0) + 7, spherical
        )
        values = densities.at(points[0])[a] * densities.at(points[1])[b] * factor
        return np.vstack([values.sum(axis=0), values])

    integrator = vegas.Integrator(
        6 * [[0, 1]], ran_array_generator=np.random.default_rng(seed).random
    )
    integrator(integrand, nitn=8, neval=100_000)
    found = integrator(integrand, nitn=3, neval=1_000_000)[1:]
    values, errors = np.transpose([(x.mean, x.sdev) for x in found])
    return efficiency(values, errors, time.process_time() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    for name, mol in (
        ("water, 6-31G*", gto.M(atom=WATER, basis="6-31g*", cart=True, verbose=0)),
        ("C14H16, 30 atoms, 6-31G", gto.M(atom=polyene(14), basis="6-31g", verbose=0)),
    ):
        mf, i = scf.RHF(mol).run(), mol.nelectron // 2 - 1
        indices = [[i, i, i + 1, i + 1], [i, i + 1, i, i + 1]]
        rivals = {
            f"vegas, {kind}": partial(theirs, mf, indices, kind == "spherical")
            for kind in ("Cartesian", "spherical")
        }
        rivals |= {
            scheme: partial(ours, mf, indices, options) for scheme, options in SCHEMES.items()
        }
        with threadpool_limits(1):
            for options in ({"samples": 8192}, {"scheme": "published", "samples": 8192}):
                ours(mf, indices, options, 0)  # so that no timing includes loading the kernels
            _positions(np.full((1, 6), 0.5), np.zeros(3), np.ones(3), True)
            show(f"Efficiency: {name}", alternate(rivals, rounds))

    def seconds(ranks: int, seed: int) -> float:
        job = {
            "system": {"atom": WATER, "basis": "6-31g*"},
            "ccss": {"samples": 2**23, "seed": seed},
        }
        series = launch(job, ranks).result.series["seconds"]
        return float(series[-1] - series[0])

    show(
        "Seconds of sampling: water",
        alternate({"2 ranks": partial(seconds, 2), "1 rank": partial(seconds, 1)}, 3),
    )


if __name__ == "__main__":
    main()
