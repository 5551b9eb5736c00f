"""Are density matrices and excited states right, and what do the matrices cost?"""

import argparse
import time
from collections import defaultdict
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from common import NITROGEN, WATER, alternate, show
from pyscf import fci, gto, mcscf, scf

import stoch
from stoch.solvers.fciqmc.densities import DensityMatrices

ELECTRONVOLTS = 27.211386245988
SYSTEMS: dict[str, dict[str, Any]] = {
    "water": {"atom": WATER, "basis": "6-31g", "frozen": 1},
    "NH2": {"atom": "N 0 0 0; H 0 0.8 0.64; H 0 -0.8 0.64", "basis": "6-31g", "frozen": 1, "spin": 1},
    "stretched HF": {"atom": "F 0 0 0; H 0 0 1.6", "basis": "6-31g", "frozen": 1},
}  # fmt: skip
# Small enough for some thousands of walkers to need no initiator rule.
SMALL: dict[str, dict[str, Any]] = {
    "LiH": {"atom": "Li 0 0 0; H 0 0 2.2", "basis": "cc-pVDZ", "frozen": 0},
    "BeH": {"atom": "Be 0 0 0; H 0 0 1.34", "basis": "6-31g", "frozen": 0, "spin": 1},
}
# Theoretical best estimates in eV, from the QUEST database (Loos and co-workers, CC BY-SA 4.0).
_CARBON = {"atom": "C 0 0 0.624021; C 0 0 -0.624021", "frozen": 2}
_WATER = {"atom": "O 0 0 -0.069903; H 0 0.757532 0.518435; H 0 -0.757532 0.518435", "frozen": 1}
QUEST = {"C2 1Delta_g": 2.091, "C2 1Sigma_g+": 2.42, "water 1B1": 7.626, "water 1A1": 9.987}


def by_pyscf(system: dict[str, Any], states: int) -> dict[str, np.ndarray]:
    """Of the SCF's irrep and spin."""
    frozen = system["frozen"]
    mol = gto.M(**{k: v for k, v in system.items() if k != "frozen"}, symmetry="C2v", verbose=0)
    mf = scf.RHF(mol).run()
    cas = mcscf.CASCI(mf, mol.nao - frozen, mol.nelectron - 2 * frozen)
    cas.fcisolver.set(nroots=states + 2, conv_tol=1e-12)
    cas.fix_spin_(shift=0.6, ss=mf.spin_square()[0]).run()
    one_body = fci.direct_spin1.make_rdm1(cas.ci[0], cas.ncas, cas.nelecas)
    core, active = mf.mo_coeff[:, :frozen], mf.mo_coeff[:, frozen:]
    over_basis = 2 * core @ core.T + active @ one_body @ active.T
    return {
        "energy": cas.e_tot[0],
        "density_energy": cas.e_tot[0],
        "dipole": scf.hf.dip_moment(mol, over_basis, verbose=0),
        "natural_occupations": np.linalg.eigvalsh(one_body)[::-1],
        "excitation_energies": ELECTRONVOLTS * (cas.e_tot[1:states] - cas.e_tot[0]),
    }


def coverage(
    title: str, systems: dict[str, dict[str, Any]], settings: dict[str, Any], seeds: int
) -> None:
    print(f"\n{title}: two-sigma intervals that hold; rms and worst distance; median error bar")
    for name, system in systems.items():
        exact, start = by_pyscf(system, settings.get("states", 1)), time.process_time()
        distances: dict[str, list[float]] = defaultdict(list)
        errors: dict[str, list[float]] = defaultdict(list)
        for seed in range(1, seeds + 1):
            job = {"system": system, "fciqmc": settings | {"seed": seed, "density_matrices": 2}}
            results = stoch.run(job).results
            for key in exact.keys() & results.keys():
                value, error, right = np.atleast_1d(
                    results[key].value, results[key].error, exact[key]
                )
                free = np.abs(right) > 1e-7  # symmetry fixes the others
                distances[key] += list(np.abs(value - right)[free] / error[free])
                errors[key] += list(error[free])
        print(f"  {name}, {(time.process_time() - start) / seeds:.1f} s for each run")
        for key, sizes in sorted((key, np.array(found)) for key, found in distances.items()):
            print(
                f"    {key:22} {np.mean(sizes <= 2):4.0%} {np.mean(sizes**2) ** 0.5:5.2f} "
                f"{sizes.max():5.2f} {np.median(errors[key]):9.1e}",
                flush=True,
            )


def excitations(molecule: str, accuracy: float) -> None:
    def solve(system: dict[str, Any], **settings: Any) -> stoch.Result:
        job = {
            "system": system | {"basis": "aug-cc-pVTZ"},
            "fciqmc": {"accuracy": accuracy, **settings},
        }
        return stoch.run(job, progress=True)

    start = time.process_time()
    found = solve(_CARBON, states=3) if molecule == "C2" else solve(_WATER, states=2)
    gaps = list(
        np.transpose([found["excitation_energies"].value, found["excitation_energies"].error])
    )
    if molecule == "water":
        ground, other = found["energy"], solve(_WATER | {"irrep": "B1"})["energy"]
        gap = other.value - ground.value, np.hypot(other.error, ground.error)
        gaps.insert(0, ELECTRONVOLTS * np.array(gap))
    names = [name for name in QUEST if name.startswith(molecule)]
    for name, (value, error) in zip(names, gaps, strict=True):
        print(f"{name:14} {value:.3f} +- {error:.3f} eV; QUEST has {QUEST[name]}")
    print(f"{time.process_time() - start:.0f} CPU seconds")


def step_seconds(system: dict[str, Any], bodies: int, seed: int) -> float:
    """Over the last steps of two replicas. With no `bodies` they are not contracted."""
    settings = {
        "walkers": 20_000,
        "iterations": 1500,
        "density_matrices": bodies or 1,
        "seed": seed,
    }
    contract = DensityMatrices.before_step if bodies else lambda *_: None
    # The work behind `initiator_error` would hide some of the cost.
    with (
        patch.object(DensityMatrices, "before_step", contract),
        patch("stoch.solvers.fciqmc.bias.Gauge", lambda *_: None),
    ):
        series = stoch.run({"system": system, "fciqmc": settings}).series
    return float(np.diff(series["seconds"])[-61:-1].mean() / 10)


def cost() -> None:
    for name, atom, basis in (("water", WATER, "cc-pVTZ"), ("N2", NITROGEN, "cc-pVDZ")):
        measure = partial(step_seconds, {"atom": atom, "basis": basis})
        kinds = {"two replicas": 0, "with one-body matrices": 1, "with two-body matrices": 2}
        rivals = {kind: partial(measure, bodies) for kind, bodies in kinds.items()}
        show(f"{name}/{basis}, 20,000 walkers: seconds for each step", alternate(rivals, 3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["walkers", "sci", "C2", "water", "cost"])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--accuracy", type=float, default=1e-3)
    options = parser.parse_args()
    if options.part == "walkers":
        settings = {"walkers": 3000, "iterations": 6000, "initiator": 0, "deterministic": 20}
        coverage("Two replicas, no initiators", SMALL, settings, options.seeds)
    elif options.part == "sci":
        coverage(
            "Three states", SYSTEMS, {"states": 3, "accuracy": options.accuracy}, options.seeds
        )
    elif options.part == "cost":
        cost()
    else:
        excitations(options.part, options.accuracy)


if __name__ == "__main__":
    main()
