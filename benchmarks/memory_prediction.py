"""What `stoch check` predicts, against the peak of all ranks' proportional memory."""

import argparse
from typing import NamedTuple

from common import NITROGEN, WATER, Job, launch

from stoch.workflow import job, planning


class Case(NamedTuple):
    tables: Job
    ranks: int = 1
    nodes: int = 1


def atom(name: str, basis: str, iterations: int) -> Job:
    return {
        "system": {"atom": name, "basis": basis},
        "jastrow": {"preset": "sm17"},
        "fciqmc": {"iterations": iterations},
    }


N2 = {"atom": NITROGEN, "basis": "cc-pVDZ"}
ETHYLENE = (
    "C 0 0 0.6695; C 0 0 -0.6695; H 0 0.9289 1.2321; H 0 -0.9289 1.2321; H 0 0.9289 -1.2321; "
    "H 0 -0.9289 -1.2321"
)
BRIEF = {"iterations": 50}
CASES = {
    "small: Be/cc-pVDZ/SM17": Case(atom("Be", "cc-pVDZ", 900), 2),
    "small: N2/cc-pVDZ, 3e4 walkers": Case(
        {"system": N2, "fciqmc": {"walkers": 30_000, "iterations": 600}}, 2
    ),
    "small: Ne/cc-pVTZ/SM17": Case(atom("Ne", "cc-pVTZ", 600)),
    "small: water/6-31G, [fci]": Case({"system": {"atom": WATER, "basis": "6-31g"}, "fci": {}}),
    "small: water/6-31G*, [ccss]": Case(
        {
            "system": {"atom": WATER, "basis": "6-31g*"},
            "ccss": {"orbitals": list(range(18)), "samples": 2**16},
        },
        2,
    ),
    "medium: N2/cc-pVDZ, 4e6 walkers": Case(
        {"system": N2, "fciqmc": {"walkers": 4e6, "iterations": 90, "deterministic": 0}}, 2
    ),
    "medium: N2/cc-pVDZ, 1e6 walkers": Case(
        {"system": N2, "fciqmc": {"walkers": 1e6, "iterations": 600}}, 2
    ),
    "medium: water/cc-pVTZ, 3e5 walkers": Case(
        {
            "system": {"atom": WATER, "basis": "cc-pVTZ"},
            "fciqmc": {"walkers": 3e5, "iterations": 1400},
        },
        2,
    ),
    "medium: NO/cc-pVDZ, 2e6 walkers": Case(
        {
            "system": {"atom": "N 0 0 0; O 0 0 1.15", "basis": "cc-pVDZ", "spin": 1},
            "fciqmc": {"walkers": 2e6, "iterations": 560},
        },
        2,
    ),
    "medium: Ne/cc-pVQZ/SM17, two nodes": Case(atom("Ne", "cc-pVQZ", 50), 2, 2),
    "medium: ethylene/cc-pVTZ, two nodes": Case(
        {"system": {"atom": ETHYLENE, "basis": "cc-pVTZ"}, "fciqmc": BRIEF}, 2, 2
    ),
    "large: water/cc-pV5Z": Case({"system": {"atom": WATER, "basis": "cc-pV5Z"}, "fciqmc": BRIEF}),
    "large: N2/aug-cc-pVQZ, normal-ordered": Case(
        {
            "system": {"atom": NITROGEN, "basis": "aug-cc-pVQZ"},
            "jastrow": {"optimise": True, "samples": 100_000, "three_body": "normal-ordered"},
            "fciqmc": BRIEF,
        }
    ),
    "large: ethylene, 302 orbitals": Case(
        {"system": {"atom": ETHYLENE, "basis": {"C": "cc-pV5Z", "H": "cc-pVQZ"}}, "fciqmc": BRIEF}
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="+", help="run each job whose name has one of these")
    parser.add_argument("--predict", action="store_true", help="and run nothing")
    options = parser.parse_args()
    for name, (tables, ranks, nodes) in CASES.items():
        if not any(words in name for words in options.words):
            continue
        predicted = nodes * planning.plan(job.read(tables), None, ranks).memory.on_node(
            ranks // nodes
        )
        line = f"{name}, {ranks} rank(s): {predicted / 1e6:.0f} MB predicted"
        if not options.predict:
            peak = launch(tables, ranks, watch_memory=True, nodes=nodes).peak
            line += f", {peak / 1e6:.0f} measured, x {predicted / peak:.2f}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
