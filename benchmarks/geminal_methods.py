"""GP and PCTH on the ten-electron molecules: their energies, and their cost against PySCF's."""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from common import WATER, alternate
from pyscf import cc, ci, gto, mp, scf
from threadpoolctl import threadpool_limits

import stoch

# Experimental geometries; the papers do not give theirs.
MOLECULES = {
    "Ne": "Ne",
    "HF": "F 0 0 0; H 0 0 0.9168",
    "H2O": WATER,
    "NH3": "N 0 0 0; H 0 -0.9377 -0.3816; H 0.81207 0.46885 -0.3816; H -0.81207 0.46885 -0.3816",
    "CH4": "C 0 0 0; H .6276 .6276 .6276; H .6276 -.6276 -.6276; H -.6276 .6276 -.6276; H -.6276 -.6276 .6276",
}
METHODS: dict[str, tuple[dict[str, Any], Any]] = {
    "GP-MP2": ({"gp": {"method": "mp2"}}, mp.MP2),
    "GP-CI": ({"gp": {"method": "ci"}}, ci.CISD),
    "GP-CCSD": ({"gp": {"method": "ccsd"}}, cc.CCSD),
    "PCTH": ({"pcth": {}}, ci.CISD),
}


def molecule(name: str, basis: str = "6-31g*") -> Any:
    return gto.M(
        atom=MOLECULES[name],
        basis=basis,
        cart=True,
        symmetry="D2h" if name == "Ne" else True,
        verbose=0,
    )


def energies() -> None:
    for name in MOLECULES:
        mf = scf.RHF(molecule(name)).run(conv_tol=1e-11)
        pcth = stoch.run({"pcth": {"pios": True}}, mf=mf)
        print(
            f"{name}: HF {mf.e_tot:.6f}, PCTH {pcth['correlation_energy'].value:.6f}, PIOS "
            f"{pcth['pios_energy'].value - mf.e_tot:.6f}"
        )
        for method in ("ci", "mp2", "ccsd"):
            series = stoch.run(
                {"gp": {"method": method, "eta": [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 0]}}, mf=mf
            ).series
            print(
                f"  GP-{method}: {series['parameters']}", np.round(series["energy"] - mf.e_tot, 6)
            )


def _seconds(work: Callable[[], object], _: int) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _peak(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def costs() -> None:
    """Each side runs its own SCF, as a user's job would."""
    print(f"| time (memory) over PySCF's | {' | '.join(METHODS)} |\n{'|---' * (len(METHODS) + 1)}|")
    for name, basis in (*((name, "6-31g*") for name in MOLECULES), ("CH4", "6-311++g(3df,2pd)")):
        mol, cells = molecule(name, basis), []
        for table, solver in METHODS.values():
            rivals = {
                "PySCF": partial(lambda s, m: s(scf.RHF(m).run()).run(), solver, mol),
                "stoch": partial(lambda t, m: stoch.run(t, mf=scf.RHF(m).run()), table, mol),
            }
            memory = _peak(rivals["stoch"]) / _peak(rivals["PySCF"]) if mol.nao > 90 else None
            found = alternate(
                {label: partial(_seconds, work) for label, work in rivals.items()},
                1 if memory else 3,
            )
            cells.append(
                f"{np.median(found['stoch'] / found['PySCF']):.1f}"
                + (f" ({memory:.1f})" if memory else "")
            )
        print(f"| {name}, {mol.nao} functions | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("energies", "costs"))
    with threadpool_limits(1):
        (energies if parser.parse_args().what == "energies" else costs)()
