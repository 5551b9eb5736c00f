"""Tables 2.2 to 2.7 of Neuscamman's thesis (Cornell, 2011), as Markdown beside our energies.

Published values are in mEh above the table's first column, which is FCI except in Table 2.5.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from pyscf import gto, mcscf, scf

import stoch
from stoch.methods.canonical.reference import active_by_irrep
from stoch.systems.mean_fields.mean_field import orbitals_of


class Table(NamedTuple):
    molecule: Callable[[float], Any]
    frozen: int
    active: tuple[int, dict[str, int]]  # electrons, and orbitals by irrep
    points: str
    standard: str
    columns: list[tuple[str, dict[str, Any], str]]  # a title, the [ct] keys, and the values


def hydride(element: str, length: float, d: float, p: float, cart: bool) -> Callable[[float], Any]:
    """The molecule as a function of R / Re, in a DZ basis with these d and p exponents added."""
    basis = {
        symbol: [*gto.load("dz", symbol), [angular, [exponent, 1]]]
        for symbol, angular, exponent in ((element, 2, d), ("H", 1, p))
    }
    return lambda x: gto.M(
        atom=f"{element} 0 0 0; H 0 0 {x * length}",
        unit="bohr",
        basis=basis,
        cart=cart,
        symmetry="C2v",
        verbose=0,
    )


def water(x: float) -> Any:
    y = x * 0.9929 * np.sin(np.radians(109.57 / 2))
    z = x * 0.9929 * np.cos(np.radians(109.57 / 2))
    return gto.M(
        atom=f"O 0 0 0; H 0 {y} {z}; H 0 {-y} {z}", basis="cc-pvdz", symmetry="C2v", verbose=0
    )


def nitrogen(r: float) -> Any:
    return gto.M(atom=f"N 0 0 0; N 0 0 {r}", basis="cc-pvdz", symmetry="D2h", verbose=0)


def ct(variant: str, tau1: float = 0.1, tau2: float = 0.01, **more: Any) -> dict[str, Any]:
    return {"variant": variant, "tau1": tau1, "tau2": tau2, **more}


WATER_CAS = (6, {"A1": 2, "B1": 1, "B2": 2})
N2_CAS = (6, dict.fromkeys(("Ag", "B1u", "B2u", "B3u", "B2g", "B3g"), 1))
N2_POINTS = "0.9525 1.0679 1.1208 1.1737 1.2700 1.4288 1.5875 1.7463 1.9050"
N2_FCI = "-109.167573 -109.270384 -109.278339 -109.271915 -109.238397 -109.160305 -109.086211 -109.03031 -108.99481"
# fmt: off
TABLES = {
    "2.2": Table(hydride("B", 2.329, 0.5, 1.0, True), 0, (4, {"A1": 3}), "1.0 1.1 1.2 1.3 1.4 1.5",
        "-25.227627 -25.223980 -25.214410 -25.202124 -25.188960 -25.175976", [
        ("LCTSD on HF", ct("lctsd"), "-5.225 -5.333 -5.595 -6.084 -6.930 -8.366"),
        ("QCTSD on HF", ct("qctsd"), "2.595 2.712 2.906 3.213 3.672 4.331"),
        ("LCTSD", ct("lctsd", 0.05, 0.05), "-4.274 -4.124 -3.987 -3.912 -3.752 -3.562"),
        ("QCTSD", ct("qctsd", 0.05, 0.05), "3.105 3.170 3.239 3.173 3.258 3.352")]),
    "2.3": Table(hydride("F", 1.733, 1.6, 0.75, False), 0, (2, {"A1": 2}), "1.0 1.1 1.2 1.3 1.4 1.5",
        "-100.264981 -100.257467 -100.240154 -100.218661 -100.196105 -100.174219", [
        ("LCTSD on HF", ct("lctsd"), "-0.881 -1.187 -1.666 -2.434 -3.700 -5.857"),
        ("QCTSD on HF", ct("qctsd"), "2.951 3.255 3.596 3.950 4.238 4.185"),
        ("LCTSD", ct("lctsd", 0.001, 0.001), "-0.712 -0.729 -0.727 -0.701 -0.648 -0.575"),
        ("QCTSD", ct("qctsd", 0.001, 0.001), "2.214 2.436 2.701 3.005 3.335 3.663")]),
    "2.4": Table(water, 1, WATER_CAS, "1.0 1.5 2.0 2.5 3.0",
        "-76.238851 -76.061811 -75.945588 -75.915266 -75.910028", [
        ("LCTSD", ct("lctsd", 0.01), "-0.768 -0.907 -1.279 -1.829 -1.919"),
        ("L3CTSD", ct("l3ctsd", 0.01), "-1.232 -1.783 -1.510 -1.865 -1.923"),
        ("QCTSD", ct("qctsd", 0.01), "2.680 3.509 1.933 0.733 0.371"),
        ("Q3CTSD", ct("q3ctsd", 0.01), "2.387 2.795 1.712 0.700 0.368")]),
    "2.5": Table(water, 0, WATER_CAS, "1.0 1.2 1.4 1.6 1.8 2.0 2.2 2.4 2.6 2.8 3.0",
        "-76.241466 -76.182723 -76.101419 -76.031316 -75.980391 -75.947828 -75.929506 -75.920239 -75.915748 -75.913526 -75.912381", [
        ("LCTSD, cumulant overlap", ct("lctsd", 0.2, 0.1, overlap="cumulant", norm="spin-free"), "0.866 1.638 1.900 3.741 2.477 2.402 -0.633 -0.869 -1.007 -1.065 -1.088"),
        ("LCTSD", ct("lctsd", norm="spin-free"), "0.034 0.145 -0.187 -0.541 -0.620 -0.643 -0.549 -0.824 -1.064 -1.102 -1.109"),
        ("SC-CTSD", ct("sc-ctsd"), "4.326 5.505 8.753 8.937 7.796 6.150 4.475 4.165 5.641 6.185 6.960")]),
    "2.6": Table(nitrogen, 2, N2_CAS, N2_POINTS, N2_FCI, [
        ("LCTSD, cumulant overlap", ct("lctsd", 0.3, 0.1, overlap="cumulant", norm="spin-free"), "1.883 2.423 2.448 1.801 2.940 5.776 5.019 1.709 0.339"),
        ("LCTSD", ct("lctsd", norm="spin-free"), "-0.073 -0.008 0.352 -0.519 -0.535 -0.015 -0.272 0.053 -0.482"),
        ("SC-CTSD", ct("sc-ctsd"), "5.850 5.668 5.723 5.713 5.497 5.428 4.344 5.837 4.202")]),
    "2.7": Table(nitrogen, 2, N2_CAS, N2_POINTS, N2_FCI, [
        ("LCTSD", ct("lctsd", 0.02), "-0.421 -0.576 -0.281 -0.178 0.342 0.613 0.474 0.070 -1.241"),
        ("L3CTSD", ct("l3ctsd", 0.02), "-1.781 -2.575 -2.582 -2.969 -2.852 -2.993 -2.873 -1.995 -1.891"),
        ("QCTSD", ct("qctsd", 0.02), "4.620 5.191 5.426 5.818 7.044 7.745 7.672 6.359 4.066"),
        ("Q3CTSD", ct("q3ctsd", 0.02), "3.387 3.257 3.043 2.913 3.387 3.280 3.485 3.473 3.086")]),
}
# fmt: on


def references(table: Table, x: float, previous: Any) -> tuple[Any, Any]:
    """Each CASSCF starts from the last point's orbitals, so that it follows one solution."""
    mf = scf.RHF(table.molecule(x)).run(conv_tol=1e-11)
    electrons, irreps = table.active
    cas = mcscf.CASSCF(mf, sum(irreps.values()), electrons).fix_spin_(ss=0)
    cas.conv_tol, cas.fcisolver.wfnsym = 1e-10, 0
    if previous is None:
        orbitals = orbitals_of(mf)
        cas.kernel(
            cas.sort_mo(active_by_irrep(orbitals, electrons, irreps), orbitals.coefficients, 0)
        )
    else:
        cas.kernel(mcscf.project_init_guess(cas, previous.mo_coeff))
    return mf, cas


def above(standard: float, frozen: int, reference: Any, keys: dict[str, Any]) -> tuple[float, bool]:
    """The energy in mEh, or NaN if the run fails; and whether it dropped intruders."""
    try:
        result = stoch.run({"system": {"frozen": frozen}, "ct": keys}, mf=reference)
    except stoch.MethodError:
        return np.nan, False
    return 1e3 * (result["energy"].value - standard), bool(result.warnings)


def cell(run: Callable[..., tuple[float, bool]], keys: dict[str, Any], published: float) -> str:
    """Where a linear variant misses, also its energies with more operators and with fewer."""
    ours, dropped = run(keys)
    text = f"{ours:.3f}{'*' * dropped} ({published:.3f})"
    if keys["variant"] == "sc-ctsd" and not abs(ours - published) < 0.5:
        with mock.patch("stoch.methods.canonical.contraction._recheck_small_norms"):
            more = run(keys)[0]
        text += f" [{more:.2f}, {run(keys | {'intruder': 1.0})[0]:.2f}]"
    elif keys["variant"].startswith("l") and not abs(ours - published) < 0.5:
        moved = (run(keys | {tau: f * keys[tau] for tau in ("tau1", "tau2")})[0] for f in (0.5, 2))
        text += " [{:.2f}, {:.2f}]".format(*moved)
    return text.replace("nan", "fails")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=TABLES)
    parser.add_argument("--variants", nargs="+", default=["lctsd", "sc-ctsd"])
    parser.add_argument("--equilibrium", action="store_true", help="only that point")
    options = parser.parse_args()
    for name in options.tables:
        table, cas = TABLES[name], None
        columns = [column for column in table.columns if column[1]["variant"] in options.variants]
        print(
            f"\nTable {name}: ours (thesis), in mEh\n\n| R | CASSCF | "
            f"{' | '.join(c[0] for c in columns)} | seconds |\n{'|---' * (len(columns) + 3)}|"
        )
        for n, (x, standard) in enumerate(
            zip(table.points.split(), map(float, table.standard.split()), strict=True)
        ):
            if options.equilibrium and x not in ("1.0", "1.1208"):
                continue
            mf, cas = references(table, float(x), cas)
            cells = []
            seconds = []
            for title, keys, published in columns:
                start = time.perf_counter()
                run = partial(above, standard, table.frozen, mf if "on HF" in title else cas)
                cells.append(cell(run, keys, float(published.split()[n])))
                seconds.append(f"{time.perf_counter() - start:.0f}")
            print(
                f"| {x} | {1e3 * (cas.e_tot - standard):.3f} | {' | '.join(cells)} | "
                f"{', '.join(seconds)} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
