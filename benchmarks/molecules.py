"""Optimised Jastrow factors: their variance, and the error of the quadrature."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from common import WATER, launch
from pyscf import gto
from scipy.spatial.transform import Rotation

from stoch.integrals.quadrature.transcorrelate import reference_shift
from stoch.runtime.context import Context
from stoch.runtime.world import World
from stoch.workflow import job, planning
from stoch.workflow.stages.jastrow import find_jastrow
from stoch.workflow.stages.orbitals import find_orbitals

SYSTEMS: dict[str, dict[str, Any]] = {
    "Be": {"atom": "Be"},
    "Ne": {"atom": "Ne"},
    "LiH": {"atom": "Li 0 0 0; H 0 0 3.015", "unit": "bohr"},
    "water": {"atom": WATER},
}


class Study:
    """Optimised factors are kept in a folder, so that each is made once."""

    def __init__(self, folder: Path, ranks: int) -> None:
        self.folder, self.ranks = folder, ranks

    def _job(self, name: str) -> dict[str, Any]:
        """A job with this system's optimised factor, which is made if the folder lacks it."""
        path = self.folder.resolve() / f"{name}.h5"
        system = SYSTEMS[name] | {"basis": "cc-pVTZ"}
        if not path.exists():
            tables = {
                "system": system,
                "jastrow": {"optimise": True},
                "vmc": {"samples": 1024},
            }
            print(
                f"{name}: optimised in {launch(tables, self.ranks, keep=path).seconds:.0f} s on "
                f"{self.ranks} rank(s)"
            )
        return {"system": system, "jastrow": {"file": path}}

    def variance(self, name: str) -> None:
        for label, change in (("optimised", {}), ("SM17", {"jastrow": {"preset": "sm17"}})):
            found = launch(
                self._job(name) | change | {"vmc": {"samples": 4_000_000}}, self.ranks
            ).result
            print(f"{name}, {label}: energy {found['energy']}, variance {found['variance']}")

    def quadrature(self, name: str) -> None:
        """The reference energy on two grids, with the molecule turned, and by sampling."""
        tables = self._job(name)
        mol = gto.M(**tables["system"])
        turned = Rotation.from_rotvec([0.4, 1.1, 0.7]).apply(mol.atom_coords())
        atoms = "; ".join(
            f"{mol.atom_symbol(n)} {x:.12f} {y:.12f} {z:.12f}" for n, (x, y, z) in enumerate(turned)
        )
        energies = []
        for change, level in (({}, 3), ({}, 2), ({"atom": atoms, "unit": "bohr"}, 2)):
            plan = planning.plan(
                job.read(tables | {"system": tables["system"] | change, "vmc": {}}), None, 1
            )
            context = Context(World())
            orbitals = find_orbitals(plan, context).value
            factor = find_jastrow(plan.jastrow, orbitals, None, context).value.jastrow
            assert orbitals and factor
            energies.append(
                orbitals.scf_energy + reference_shift(orbitals, factor, level, context).sum()
            )
        sampled = launch(
            tables | {"vmc": {"distribution": "reference", "samples": 400_000}}, self.ranks
        ).result["reference_energy"]
        print(
            f"{name}: fine grid {energies[0]:.6f}; default, aligned and turned, "
            f"{np.round(1e3 * (energies[1:] - energies[0]), 4)} mEh from it; sampled "
            f"{sampled.value:.5f} +- {sampled.error:.5f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("variance", "quadrature"))
    parser.add_argument("names", nargs="+", choices=SYSTEMS)
    parser.add_argument("--folder", type=Path, default=Path("results"))
    parser.add_argument("--ranks", type=int, default=2)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in options.names:
        getattr(Study(options.folder, options.ranks), options.study)(name)


if __name__ == "__main__":
    main()
