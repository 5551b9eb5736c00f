"""Is the energy of many open shells right, or else warned of?

Each system of `open_shell_systems.py` is solved by `[fci]`, and with `accuracy` at 1e-2 and 1e-3:
from its geometry where that is the whole system, and otherwise from an FCIDUMP.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from open_shell_systems import System, exact_energy, system
from pyscf.tools import fcidump

import stoch

EXACT = 1e-5  # Eh, for [fci]
METHODS: dict[str, dict[str, Any]] = {
    "fci": {"fci": {}},
    "1e-2": {"fciqmc": {"accuracy": 1e-2}},
    "1e-3": {"fciqmc": {"accuracy": 1e-3}},
}
_DOUBTS = ("accuracy", "too close")  # in a warning that the energy may be wrong


def table_of(found: System, folder: Path) -> dict[str, Any]:
    """Its `[system]`."""
    constant, one_body, two_body, (alpha, beta) = found.integrals
    if found.geometry:
        atoms = "; ".join(
            f"{symbol} {x:.12f} {y:.12f} {z:.12f}" for symbol, (x, y, z) in found.geometry
        )
        return {"atom": atoms, "basis": "sto-3g", "spin": alpha - beta}
    path = folder / "FCIDUMP"
    fcidump.from_integrals(str(path), one_body, two_body, len(one_body), (alpha, beta), constant)
    return {"fcidump": path}


def judged(result: stoch.Result, exact: float) -> str:
    allowed = result.job.get("fciqmc", {}).get("accuracy") or EXACT
    doubted = any(words in warning for warning in result.warnings for words in _DOUBTS)
    if abs(result["energy"].value - exact) <= allowed:
        return "right, with a warning" if doubted else "right"
    return "warned" if doubted else "SILENTLY WRONG"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the number of the first system")
    parser.add_argument("--count", type=int, default=120)
    options, counts = parser.parse_args(), Counter[tuple[str, str]]()
    errors: dict[str, list[tuple[float, float]]] = {name: [] for name in METHODS}
    with tempfile.TemporaryDirectory() as folder:
        for number in range(options.first, options.first + options.count):
            found, cells = system(number), []
            exact, table = exact_energy(found), table_of(found, Path(folder))
            for name, method in METHODS.items():
                result = stoch.run({"system": table, **method})
                counts[name, verdict := judged(result, exact)] += 1
                above, bar = result["energy"].value - exact, result["energy"].error or EXACT
                errors[name].append((abs(above), abs(above) / bar))
                cells.append(f"{1e3 * above:8.3f} ({1e3 * bar:.3f}) {verdict:6}")
            print(f"{number:4} {found.name:38}", *cells, flush=True)
    print("mEh above exact, and the error bar, for", ", ".join(METHODS))
    for name, rows in errors.items():
        sizes, bars = np.transpose(rows)
        said = ", ".join(f"{n} {verdict}" for (own, verdict), n in counts.items() if own == name)
        cover = f"; {np.mean(bars < 2):.0%} within two bars, and at worst {bars.max():.1f}"
        print(f"{name}: {said}; at worst {1e3 * sizes.max():.4f} mEh{cover * (name != 'fci')}")


if __name__ == "__main__":
    main()
