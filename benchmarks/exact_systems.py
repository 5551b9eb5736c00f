"""Systems whose exact energies are known without stoch.

Run this file to recompute those that come from PySCF's FCI.
"""

from typing import Any, NamedTuple

import numpy as np
from pyscf import fci, gto, mcscf, scf

from stoch.systems.lattices import lattice
from stoch.systems.lattices import settings as lattice_settings


class System(NamedTuple):
    tables: dict[str, Any]
    exact: float
    source: str = "PySCF"
    doubt: float = 1e-6  # of the exact energy
    accuracies: tuple[float, float] = (1e-3, 2e-4)


def _molecule(atom: str, basis: str, **more: Any) -> dict[str, Any]:
    return {"system": {"atom": atom, "basis": basis, **more}}


def _atom(element: str, basis: str) -> dict[str, Any]:
    return _molecule(element, basis) | {"jastrow": {"preset": "sm17"}}


def _hubbard(kind: str, shape: list[int], u: float, **more: Any) -> dict[str, Any]:
    return {"system": {"lattice": kind, "shape": shape, "u": u, "periodic": False, **more}}


_WATER = "O 0 0 -0.004762593; H 0 0.80184232855 -0.56034446694; H 0 -0.80184232855 -0.56034446694"
_CDFCI = "Wang, Li and Lu, J. Chem. Theory Comput. 15, 3558 (2019)"
_PARTIAL_WAVES = "tests/data/exact_st_energies.csv"

# The constants of the error model were fixed on these.
FITTED = {
    "water": System(_molecule(_WATER, "cc-pVDZ"), -76.2418601, _CDFCI),
    "N2": System(_molecule("N 0 0 0; N 0 0 2.118", "cc-pVDZ", unit="bohr"), -109.2821730, _CDFCI),
    "N2 at 4.2 bohr": System(
        _molecule("N 0 0 0; N 0 0 4.2", "cc-pVDZ", unit="bohr"),
        -108.9701,
        "Dice",
        1e-4,
        (3e-3, 1e-3),
    ),
    "OH": System(_molecule("O 0 0 0; H 0 0 0.97", "cc-pVDZ", spin=1, frozen=1), -75.55969917),
    "triplet CH2": System(
        _molecule("C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", "cc-pVDZ", spin=2, frozen=1),
        -39.04165865,
    ),
    "H12 chain": System(
        _molecule("; ".join(f"H 0 0 {1.5 * n}" for n in range(12)), "sto-3g"),
        -5.99558273,
        accuracies=(3e-3, 5e-4),
    ),
    "transcorrelated Be": System(_atom("Be", "cc-pVTZ"), -14.6679354, _PARTIAL_WAVES, 2e-5),
    "Hubbard chain of 12": System(_hubbard("chain", [12], 4), -6.52624338, accuracies=(1e-2, 1e-3)),
}
HELD_OUT = {
    "C2": System(_molecule("C 0 0 0; C 0 0 1.24253", "cc-pVDZ"), -75.7319604, _CDFCI),
    "N2, cc-pVTZ": System(
        _molecule("N 0 0 0; N 0 0 1.0977", "cc-pVTZ"), -109.4014, "Haupt et al.", 2e-4, (4e-3, 2e-3)
    ),
    "stretched water": System(
        _molecule("O 0 0 0; H 0 1.6 -1.1; H 0 -1.6 -1.1", "6-31g"), -75.87574334
    ),
    "CN": System(_molecule("C 0 0 0; N 0 0 1.17", "6-31g", spin=1, frozen=2), -92.36446734),
    "bent NH3": System(
        _molecule("N 0 0 0; H 1.5 0 0.3; H -0.5 0.9 0.4; H -0.5 -0.8 0.3", "6-31g", frozen=1),
        -56.20599478,
    ),
    "transcorrelated B": System(_atom("B", "cc-pVDZ"), -24.6453099, _PARTIAL_WAVES, 2e-5),
    "Hubbard chain of 8": System(_hubbard("chain", [8], 3), -5.09040859),
    "Hubbard 3 x 4, doped": System(
        _hubbard("square", [3, 4], 6, electrons=10), -8.92258558, accuracies=(1e-2, 1e-3)
    ),
}


def by_pyscf(table: dict[str, Any]) -> float:
    """The lowest state of the SCF's irrep, which is the lowest of all for these systems."""
    if "lattice" in table:
        model = lattice.from_settings(lattice_settings.Settings(**table))
        sites = np.arange(model.sites)
        h, g = np.zeros((model.sites,) * 2), np.zeros((model.sites,) * 4)
        h[tuple(model.bonds.T)] = -1
        g[sites, sites, sites, sites] = model.coupling
        size = fci.cistring.num_strings(model.sites, model.electrons[0])
        start = np.random.default_rng(0).normal(size=(size, size))
        return float(
            fci.direct_spin1.kernel(
                h + h.T, g, model.sites, model.electrons, start, max_cycle=2000, max_space=30
            )[0]
        )
    frozen = table.get("frozen", 0)
    mol = gto.M(
        **{key: value for key, value in table.items() if key != "frozen"}, symmetry=True, verbose=0
    )
    if abelian := {"Dooh": "D2h", "Coov": "C2v"}.get(mol.groupname):
        mol.build(symmetry=abelian)
    cas = mcscf.CASCI(scf.RHF(mol).run(), mol.nao - frozen, mol.nelectron - 2 * frozen)
    cas.fcisolver.max_cycle = 300
    return float(cas.kernel()[0])


if __name__ == "__main__":
    for name, system in (FITTED | HELD_OUT).items():
        if system.source == "PySCF":
            print(
                f"{name:24} {by_pyscf(system.tables['system']):.8f} {system.exact:.8f}", flush=True
            )
