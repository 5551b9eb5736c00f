"""A projection, not a measurement: the time of each stage of an `accuracy` job on many ranks.

The job runs on one rank, and the CPU time of every task is recorded. The tasks are then dealt out
as the program would deal them, and the busiest rank sets the pace. All other work counts in full,
whether rank 0 does it or every rank repeats it. Messages cost what the constants below assume.
Run it twice on a new machine, because compiling the kernels counts as work.
"""

import argparse
import pickle
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from common import NITROGEN

from stoch.determinants.operator import Operator
from stoch.determinants.routing import SpawnExchange, owners
from stoch.determinants.vector import Vector
from stoch.jastrow import optimisation
from stoch.runtime.context import Display
from stoch.runtime.world import World
from stoch.solvers.sci import links, matrix, method, run, spawns, states, tile
from stoch.workflow import job, outputs, pipeline

RANKS = np.array([1, 16, 128, 1024, 16_384])
RANKS_ON_NODE = 128
LATENCY, BANDWIDTH = 2e-6, 5e9  # seconds for a message, and bytes in a second
_SMALLEST_MESSAGE = 300  # bytes of a pickle
JOB = {
    "system": {"atom": NITROGEN, "basis": "cc-pVTZ"},
    "jastrow": {"optimise": True, "three_body": "normal-ordered"},
    "sci": {"accuracy": 3e-4},
}


def busiest(loads: np.ndarray, ranks: np.ndarray = RANKS) -> np.ndarray:
    """The largest share that a rank has of these loads, when they are dealt out in turn."""
    numbers = np.arange(len(loads))
    most = np.array([np.bincount(numbers % count, loads, 1).max() for count in ranks])
    return most / max(loads.sum(), 1e-300)


class Ledger:
    """The seconds of each stage, on each number of ranks."""

    def __init__(self) -> None:
        self.seconds: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(RANKS)))
        self._stage, self._share = "The rest", np.ones(len(RANKS))
        self._last = time.process_time()
        self.on_root = False  # if so, a selected CI is the state screen's or the natural orbitals'

    def book(self, share: np.ndarray | None = None) -> None:
        """The time since the last entry, of which the busiest rank would take this share."""
        spent = time.process_time() - self._last
        self.seconds[self._stage] += spent * (self._share if share is None else share)
        self._last += spent

    @contextmanager
    def during(self, stage: str | None, share: np.ndarray | None) -> Iterator[None]:
        self.book()
        outer = self._stage, self._share
        self._stage = stage or self._stage
        self._share = np.ones(len(RANKS)) if share is None else share
        yield
        self.book()
        self._stage, self._share = outer

    def watch(
        self, owner: Any, name: str, stage: str | None = None,
        share: Callable[..., np.ndarray] | None = None,
    ) -> None:  # fmt: skip
        """Book a function's time to a stage. `share` gets its arguments; with none it is serial."""
        function = getattr(owner, name)

        def watched(*arguments: Any, **options: Any) -> Any:
            if self.on_root:
                return function(*arguments, **options)
            self.book()
            taken = share(*arguments) if share else None
            self._last = time.process_time()  # that was this script's own work
            with self.during(stage, taken):
                return function(*arguments, **options)

        setattr(owner, name, watched)

    def reduce(self, size: np.ndarray | float, ranks: np.ndarray = RANKS) -> None:
        """A sum over ranks, or a gather onto each, of this many bytes."""
        cost = LATENCY * np.log2(ranks) + 2 * size / BANDWIDTH * (1 - 1 / ranks)
        self.seconds[self._stage] += cost

    def all_to_all(self, size: np.ndarray | float, rounds: np.ndarray | int) -> None:
        """In each round every rank sends a message to every other; the busiest, `size` in all."""
        self.seconds[self._stage] += (RANKS - 1) * (rounds * LATENCY + size / RANKS / BANDWIDTH)


class RecordingWorld(World):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__()
        self._ledger, self.threads = ledger, 1

    def on_root(self, work: Callable[[], Any]) -> Any:
        with self._ledger.during(None, None), patch.object(self._ledger, "on_root", True):
            return work()

    def _deal(self, tasks: int, task: Callable[[int], Any], ranks: np.ndarray) -> None:
        self._ledger.book()
        clock = [time.process_time()]
        for number in range(tasks):
            task(number)
            clock.append(time.process_time())
        self._ledger.book(busiest(np.diff(clock), ranks))

    def fill(self, arrays: Sequence[np.ndarray], tasks: int, task: Callable[[int], Any]) -> None:
        self._deal(tasks, task, RANKS)
        self._ledger.reduce(sum(array.nbytes for array in arrays), -(-RANKS // RANKS_ON_NODE))

    def update(self, tasks: int, task: Callable[[int], Any]) -> None:
        self._deal(tasks, task, np.minimum(RANKS, RANKS_ON_NODE))

    def in_turn(self, parts: list[np.ndarray]) -> np.ndarray:
        """The time since the last entry went into making the parts."""
        self._ledger.book(busiest(np.ones(len(parts))))
        self._ledger.reduce(sum(part.nbytes for part in parts))
        return super().in_turn(parts)

    def total_in_place(self, counts: np.ndarray) -> None:
        self._ledger.reduce(counts.nbytes)

    def largest(self, value: float) -> float:
        self._ledger.reduce(8)
        return value

    def gather_all(self, value: Any) -> list[Any]:
        self._ledger.reduce(len(pickle.dumps(value)) + _SMALLEST_MESSAGE * RANKS)
        return [value]


class Shares:
    """What the busiest rank has of a selected space, on each number of ranks."""

    def __init__(self) -> None:
        self.owned, self.held, self.elements = np.ones((3, len(RANKS)))
        self._counts: list[np.ndarray] = []  # of the elements in each tile
        self._lines: list[tuple[np.ndarray, np.ndarray]] = []  # each determinant's row and column

    def place(self, operator: Operator, held: np.ndarray) -> None:
        every = operator.unfolded(Vector(held, np.zeros(len(held)))).determinants
        self._lines = []
        for n, ranks in enumerate(RANKS.tolist()):
            rows, columns = tile.grid(ranks)
            row, column = (
                tile.lines(operator, every, *side) for side in enumerate((rows, columns))
            )
            self._lines.append((row * columns, column))
            self.owned[n] = np.bincount(owners(held, operator.words, ranks)).max() / len(held)
            most = np.bincount(row[: len(held)]).max() + np.bincount(column).max()
            self.held[n] = min(most / len(held), 1)

    def count(self, found: links.Links) -> None:
        bras = np.repeat(found.bras, np.diff(found.ends, prepend=0))
        self._counts = self._counts or [np.zeros(ranks) for ranks in RANKS]
        for n, (counts, (row, column)) in enumerate(zip(self._counts, self._lines, strict=True)):
            counts += np.bincount(row[bras] + column[found.kets], minlength=len(counts))
            self.elements[n] = counts.max() / max(counts.sum(), 1)


def watch_selection(ledger: Ledger) -> Shares:
    """A new iteration's elements are taken to fall as all those before them did."""
    shares = Shares()

    def before_rows(self: matrix.Matrix, first: int) -> np.ndarray:
        shares.place(self.operator, self._tile.determinants)
        return shares.held

    def before_elements(_: matrix.Matrix, found: links.Links, *rest: Any) -> np.ndarray:
        shares.count(found)
        return shares.elements

    def before_messages(_: tile.Tile, values: np.ndarray, *rest: Any) -> np.ndarray:
        ledger.all_to_all(values.nbytes * shares.held, 1)
        return shares.held

    def before_spawns(_: spawns.Children, *arguments: Any) -> np.ndarray:
        rounds = np.ceil(arguments[2] / RANKS / spawns._BATCH / spawns._BATCHES_IN_A_DELIVERY)
        ledger.all_to_all(0, 2 * rounds)
        return 1 / RANKS

    def before_delivery(_: SpawnExchange, rows: np.ndarray) -> np.ndarray:
        ledger.all_to_all(rows.nbytes / RANKS, 0)
        return 1 / RANKS

    ledger.watch(matrix.Matrix, "add", "The selected CI's matrix", lambda *_: shares.owned)
    ledger.watch(matrix.Matrix, "_new_rows", share=before_rows)
    ledger.watch(links, "_find", share=lambda *_: shares.elements)
    ledger.watch(matrix.Matrix, "_rows", share=before_elements)
    ledger.watch(states.SelectedCI, "solve", "Its eigenvectors", lambda *_: shares.owned)
    ledger.watch(matrix, "_multiply", share=lambda *_: shares.elements)
    for name in ("add", "fetch", "add_back"):
        ledger.watch(tile.Tile, name, share=before_messages)
    ledger.watch(states.SelectedCI, "correct", "Its spawns and selection", lambda *_: 1 / RANKS)
    ledger.watch(spawns.Children, "spawn", share=before_spawns)
    ledger.watch(SpawnExchange, "deliver", share=before_delivery)
    return shares


def _share_of_chains(chains: optimisation.Chains, *arguments: Any) -> np.ndarray:
    """The batches are dealt to the groups, and those to the ranks."""
    return busiest(np.bincount(np.arange(arguments[-1]) % chains._count))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", nargs="?", type=Path, help="a molecule with sci.accuracy")
    parsed = job.read(parser.parse_args().job or JOB)
    if not getattr(parsed.settings, "accuracy", None):
        parser.error("the job needs sci.accuracy; many_ranks.py treats a fixed population")
    ledger = Ledger()
    for owner, name, stage in (
        (pipeline, "find_orbitals", "SCF"),
        (pipeline, "bare_integrals", "Coulomb integrals"),
        (pipeline, "find_state", "State and natural orbitals"),
        (pipeline, "find_jastrow", "Jastrow optimisation"),
        (pipeline, "final_integrals", "Quadrature and normal ordering"),
        (method, "operator_of", "Excitation tables"),
        (run, "selection_of", "Excitation tables"),
    ):
        ledger.watch(owner, name, stage)
    ledger.watch(optimisation.Chains, "statistics", share=_share_of_chains)
    shares = watch_selection(ledger)
    nowhere = outputs.Destination(None, False, False, None)
    result = pipeline.execute(parsed, None, nowhere, RecordingWorld(ledger), Display())
    ledger.book()

    print(f"{result.series['determinants'][-1]:,.0f} determinants; {result['energy']}")
    print("| seconds, by ranks | " + " | ".join(f"{count:,}" for count in RANKS) + " |")
    print("|---" * (len(RANKS) + 1) + "|")
    rows = dict(ledger.seconds)
    rows["The rest"] = rows.pop("The rest")
    for stage, seconds in (rows | {"The whole job": np.sum([*rows.values()], axis=0)}).items():
        print(f"| {stage} | " + " | ".join(f"{value:.2f}" for value in seconds) + " |")
    for name, part in (("determinants", shares.held), ("elements", shares.elements)):
        cells = " | ".join(f"{100 * value:.3g}%" for value in part)
        print(f"| The busiest tile's share of the {name} | {cells} |")


if __name__ == "__main__":
    main()
