"""A rank's part of a selected CI, and its way through a checkpoint to any other number of ranks."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from stoch.determinants.routing import SpawnExchange
from stoch.runtime.notes import under, within
from stoch.runtime.world import World
from stoch.solvers.sci.choice import Candidates
from stoch.solvers.sci.second_order import Root

Arrays = Mapping[str, Any]


class Part(NamedTuple):
    determinants: np.ndarray
    ends: list[int]  # where the determinants of each iteration end
    roots: list[list[Root]]  # [iterations back, state]
    candidates: list[Candidates]  # [state]


def common(part: Part) -> dict[str, Any]:
    """What all ranks have alike."""
    energies = [[root.energy for root in roots] for roots in part.roots]
    return {"spaces": len(part.ends), "energies": np.array(energies)}


def shard(part: Part) -> dict[str, Any]:
    arrays = {"determinants": part.determinants, "ends": np.array(part.ends)}
    for n, candidates in enumerate(part.candidates):
        arrays |= under(f"{n}/candidates", candidates._asdict())
        for back, roots in enumerate(part.roots):
            arrays |= under(f"{n}/root_{back}", {"right": roots[n].right, "left": roots[n].left})
    return arrays


def _rows(determinants: np.ndarray, columns: Iterable[np.ndarray]) -> np.ndarray:
    """With one word for each column. Short columns are padded."""
    padded = [
        np.pad(column.astype(float), (0, len(determinants) - len(column))) for column in columns
    ]
    return np.hstack([determinants, np.column_stack(padded).view(uint64)])


def _tables(arrays: Arrays, vectors: list[str], states: int) -> list[np.ndarray]:
    """The rows of the space, with each one's iteration and then the `vectors`; and each state's candidates."""
    determinants = arrays["determinants"]
    iterations = np.searchsorted(arrays["ends"], np.arange(len(determinants)), "right")
    found = [Candidates(**within(f"{n}/candidates", arrays)) for n in range(states)]
    space = _rows(determinants, [iterations, *(arrays[name] for name in vectors)])
    return [space, *(_rows(candidates.determinants, candidates[1:]) for candidates in found)]


def restored(state: Arrays, shards: Iterable[Arrays | None], words: int, world: World) -> Part:
    """Collective. All ranks go through equally many shards, of which None is a pass."""
    kept, states = state["energies"].shape
    sides = "right", "left"
    vectors = [f"{n}/root_{b}/{side}" for b in range(kept) for n in range(states) for side in sides]
    nothing = [np.zeros((0, words + width), uint64) for width in [1 + len(vectors)] + [3] * states]
    arrived: list[list[np.ndarray]] = [[] for _ in nothing]
    for arrays in shards:
        tables = _tables(arrays, vectors, states) if arrays else nothing
        for rows, parts in zip(tables, arrived, strict=True):
            parts.append(SpawnExchange(world, words, rows.shape[1]).deliver(rows))
    space, *found = (np.vstack(parts) for parts in arrived)
    del arrived

    def split(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return rows[:, :words].copy(), rows[:, words:].T.copy().view(float)

    determinants, values = split(space[np.argsort(space[:, words].view(float), kind="stable")])
    ends = np.searchsorted(values[0], np.arange(state["spaces"]), "right").tolist()
    pairs = values[1:].reshape(kept, states, 2, len(determinants))
    roots = [
        [Root(energy, *pairs[back, n, :, : ends[-1 - back]].copy()) for n, energy in enumerate(row)]
        for back, row in enumerate(state["energies"].tolist())
    ]
    return Part(determinants, ends, roots, [Candidates(d, *rest) for d, rest in map(split, found)])
