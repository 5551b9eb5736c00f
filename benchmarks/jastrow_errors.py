"""The errors that a Jastrow factor causes, beside what the program says of them."""

import argparse
import shutil
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from common import NITROGEN, WATER
from pyscf import gto

import stoch
from stoch.jastrow import factor, optimisation
from stoch.jastrow.determinant import Determinant
from stoch.jastrow.sensitivity import products_of
from stoch.jastrow.terms import short_range
from stoch.runtime.context import Context
from stoch.runtime.world import World
from stoch.workflow import job, planning
from stoch.workflow.stages.orbitals import find_orbitals
from stoch.workflow.studies.atoms import ground_spin

GEOMETRIES = {
    "H2O": WATER,
    "N2": NITROGEN,
    "NH3": "N 0 0 .1162; H 0 .9397 -.2711; H .8138 -.4698 -.2711; H -.8138 -.4698 -.2711",
    "H2O2": "O 0 .7375 -.0528; O 0 -.7375 -.0528; H .819 .817 .422; H -.819 -.817 .422",
    "CH2": "C 0 0 0; H 0 .862 .699; H 0 -.862 .699",
    "BeH2": "Be 0 0 0; H 0 0 1.33; H 0 0 -1.33",
    "H4": "H 0 0 0; H 0 0 0.8; H 0 0 1.9; H 0 0 2.7",
    "H2+H2+H2": "; ".join(f"H {50 * n} 0 0; H {50 * n} 0 0.741" for n in range(3)),
}
TRIPLETS = ("N-H 1.036", "O-O 1.2075")
JOINT = {"N": 2, "O": 2, "H-H 0.741": 10, "N2": 1, "O-O 1.2075": 1, "O-H 0.97": 1, "NH3": 1}

# Each system, and the factors that are tried on it: a preset, a plain cusp, or another system's.
CALIBRATION = {
    "N": ["N2", "N-H 1.036", "cusp", "sm7", "sm17"],
    "Be-Be 2.45": ["Be"],
    "Ne 3": ["sm17"],
    "B": ["B-H 1.232", "cusp", "sm7", "sm17"],
    "C": ["CH2", "C-H 1.12", "sm17"],
    "F": ["F-H 0.917", "F -1", "sm17"],
    "C 2": ["C", "sm17"],
    "O 1": ["O", "sm17"],
    "B -1": ["B", "sm17"],
    "Be 1": ["Be", "BeH2"],
    "Be": ["BeH2"],
    "Li": ["Li-Li 2.673"],
    "B-H 1.35": ["B-H 1.232", "cusp"],
    "B-H 1.232": ["B-H 1.7"],
    "F-H 0.917": ["F-H 1.0", "F-H 1.3"],
    "C-H 1.12": ["CH2"],
    "Be-H 1.343": ["BeH2"],
    "Li-H 3.5": ["Li-H 1.595"],
    "Li-H 1.595": ["Li-H 2.5", "Li-H 3.5"],
    "Li-Li 3.0": ["Li-Li 2.673"],
    "H-H 2.5": ["H-H 0.741"],
    "H2+H2+H2": ["H-H 0.741", "H4"],
    "N-H 1.036": ["NH3", "joint"],
}
CROWDED = {"H2O2": ["joint"]}
HELD_OUT = {
    "B 1": ["B", "B-H 1.232", "cusp"],
    "C 1": ["C", "C-H 1.12", "cusp", "sm7"],
    "C": ["C 2", "cusp"],
    "O": ["O 1", "joint"],
    "F 2": ["F", "sm17"],
    "Na": ["Na 1", "Na-H 1.887"],
    "Li-H 1.9": ["Li-H 1.595", "Li-H 3.5", "cusp"],
    "Be-H 1.5": ["Be-H 1.343"],
    "He-H 2.0": ["cusp"],
    "H-H 0.741": ["H-H 2.5", "H4"],
}
SAMPLES = 250_000


def system_of(name: str, basis: str = "cc-pVTZ") -> dict[str, Any]:
    """From a name in `GEOMETRIES`, "A-B distance", "A", or "A charge"."""
    first, _, number = name.partition(" ")
    if "-" in first:
        atom = "{} 0 0 0; {} 0 0 {}".format(*first.split("-"), number)
        return {"atom": atom, "basis": basis} | ({"spin": 2} if name in TRIPLETS else {})
    return {"atom": GEOMETRIES.get(name, first), "basis": basis, "charge": int(number or 0)}


def joint_coefficients(charges: list[int]) -> np.ndarray:
    """The optimiser's steps, with the equations of several systems added up."""
    context, terms = Context(World()), short_range(charges)
    free, rows, systems = ~terms.sets_a_cusp, len(terms.coefficients) + 1, []
    restraint = np.zeros((rows - 1,) * 2)
    for name, weight in JOINT.items():
        plan = planning.plan(job.read({"system": system_of(name), "vmc": {}}), None, 1)
        orbitals = find_orbitals(plan, context).value
        assert orbitals
        trial, placed = Determinant(orbitals), factor._place(terms, orbitals.mol)
        sampler = optimisation._Sampler("reference", trial, products_of(placed))
        chains = optimisation.Chains(trial, 26, 0, context.world)
        independent = partial(sampler.independent_moments, placed)
        restraint += weight * chains.statistics(independent, rows, 32).covariance
        systems.append((weight, placed, sampler, chains, [orbitals.scf_energy, np.inf]))
    history = [terms.coefficients]
    for number, share in enumerate(optimisation._SHARES):
        total = np.zeros((rows, rows))
        for weight, placed, sampler, chains, so_far in systems:
            mean, variance = so_far
            moments = partial(
                sampler.moments, placed.with_coefficients(history[-1]), mean, variance
            )
            found = chains.statistics(moments, rows + 1, max(round(share * 120_000 / 128), 24))
            so_far[:] = mean + found.means[0], found.covariance[0, 0]
            total += weight * found.covariance
        summed = found._replace(covariance=total)
        history.append(
            optimisation._step(
                summed, restraint, history[-1], free, 0.03 * 0.2**number
            ).coefficients
        )
    return np.mean(history[-4:], axis=0)


def factor_of(name: str, folder: Path) -> dict[str, Any]:
    """Its keys of [jastrow]. A fitted factor is made if the folder lacks it."""
    if name in ("sm7", "sm17"):
        return {"preset": name}
    if name == "cusp":
        return {"terms": [[0, 0, 1, 0.5]]}
    path = folder / f"{name}.h5"
    if not path.exists() and name == "joint":
        terms = short_range([1, 7, 8])
        arrays = {"powers": terms.powers, "elements": terms.elements}
        arrays["coefficients"] = joint_coefficients([1, 7, 8])
        shutil.copy(factor_of("H2O", folder)["file"], path)
        with h5py.File(path, "a") as file:
            del file["details/optimisation"]
            for key, values in arrays.items():
                del file[f"details/jastrow/{key}"]
                file[f"details/jastrow/{key}"] = values
    elif not path.exists():
        tables = {"jastrow": {"optimise": True, "samples": SAMPLES}, "vmc": {"samples": 1024}}
        stoch.run(tables | {"system": system_of(name)}, output=path)
    return {"file": path}


def check(cases: dict[str, list[str]], folder: Path, basis: str, accuracy: float) -> None:
    """The energy with each factor less that with the system's own, and the check's verdict."""

    def solved(system: str, source: str) -> stoch.Result:
        jastrow = factor_of(source, folder) | {"grid": 1, "three_body": "normal-ordered"}
        tables = {"jastrow": jastrow, "fciqmc": {"accuracy": accuracy}}
        return stoch.run(tables | {"system": system_of(system, basis)})

    print("system | factor | error / mEh | misfit | excess of pairs, density | warned")
    for system, sources in cases.items():
        own = solved(system, system)["energy"]
        for source in sources:
            result = solved(system, source)
            misfit, pairs, density = (
                1e3 * result.details[f"jastrow_check/{key}"]
                for key in ("misfit", "pairs", "density")
            )
            error, bar = (
                result["energy"].value - own.value,
                np.hypot(own.error or 0, result["energy"].error or 0),
            )
            warned = any("does not suit" in text for text in result.warnings)
            print(
                f"{system} | {source} | {1e3 * error:+.1f} +- {1e3 * bar:.1f} | {misfit:.1f} | "
                f"{pairs:.0f}, {density:.0f} | {'yes' if warned else 'no'}",
                flush=True,
            )


def presets(basis: str) -> None:
    """The largest misfit of each preset, over all its atoms and their cations."""
    for preset in ("sm7", "sm17"):
        misfits = {}
        for symbol in ("He", "Li", "Be", "B", "C", "N", "O", "F", "Ne"):
            for charge in range(gto.charge(symbol) - 1):
                name = f"{symbol} {charge}"
                tables = {"jastrow": {"preset": preset}, "vmc": {"samples": 128, "chains": 128}}
                result = stoch.run(tables | {"system": system_of(name, basis)})
                misfits[name] = 1e3 * result.details["jastrow_check/misfit"]
        worst = max(misfits, key=misfits.__getitem__)
        print(
            f"{preset}, {len(misfits)} atoms and ions: at most {misfits[worst]:.1f} mEh, for {worst}"
        )


def apart(groups: list[str], basis: str, seeds: int, samples: int) -> None:
    """The atomisation energy of atoms 100 angstrom apart, which should be zero."""
    for group in groups:
        symbols = group.split("-")
        atom = "; ".join(f"{symbol} 0 0 {100 * n}" for n, symbol in enumerate(symbols))
        spin, found = sum(ground_spin(gto.charge(symbol)) for symbol in symbols), []
        for seed in range(seeds):
            tables = {
                "system": {"atom": atom, "basis": basis, "spin": spin},
                "jastrow": {"optimise": True, "seed": seed, "samples": samples, "grid": 1},
                "fciqmc": {"accuracy": 1e-4},
                "atomisation": {},
            }
            energy = stoch.run(tables)["atomisation_energy"]
            found.append(f"{1e3 * energy.value:+.2f} +- {1e3 * energy.error:.2f}")
        print(f"{group}, {basis}, mEh: {', '.join(found)}", flush=True)


def curve(basis: str, seeds: int, samples: int) -> None:
    """The scatter of LiH's curve from seed to seed, beside its stated errors."""
    tables = {
        "system": {"atom": "Li 0 0 0; H 0 0 {r}", "basis": basis},
        "fciqmc": {"accuracy": 1e-5},
        "scan": {"r": [1.35, 1.5, 1.6, 1.75, 1.95]},
    }
    jastrow = {"optimise": True, "samples": samples, "grid": 1}
    runs = [stoch.run(tables | {"jastrow": jastrow | {"seed": seed}}) for seed in range(seeds)]
    for name in ("relative_energy", "bond_length", "harmonic_frequency"):
        scatter = np.std([run[name].value for run in runs], axis=0, ddof=1)
        print(
            f"{name}: scatter {scatter}, stated {np.mean([run[name].error for run in runs], axis=0)}"
        )


def main() -> None:
    sets = {"calibration": CALIBRATION, "crowded": CROWDED, "held-out": HELD_OUT}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=(*sets, "presets", "apart", "curve"))
    parser.add_argument("groups", nargs="*", help="for apart: atoms, such as He-Li")
    parser.add_argument("--folder", type=Path, default=Path("results"))
    parser.add_argument("--basis", default="cc-pVTZ")
    parser.add_argument("--accuracy", type=float, default=3e-3)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--samples", type=int, default=2_000_000)
    options = parser.parse_args()
    if options.study in sets:
        options.folder.mkdir(parents=True, exist_ok=True)
        check(sets[options.study], options.folder.resolve(), options.basis, options.accuracy)
    elif options.study == "presets":
        presets(options.basis)
    elif options.study == "apart":
        apart(options.groups, options.basis, options.seeds, options.samples)
    else:
        curve(options.basis, options.seeds, options.samples)


if __name__ == "__main__":
    main()
