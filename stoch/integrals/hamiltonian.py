"""A spin-free Hamiltonian in an orthonormal basis of real orbitals, and its HDF5 file."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stoch.integrals.pairs import pairs_of
from stoch.integrals.three_body import (
    Factors,
    Packed,
    ThreeBody,
    packed_offsets,
    packed_size,
    three_body_arrays,
)
from stoch.integrals.two_body import TwoBody
from stoch.runtime import store
from stoch.runtime.notes import within
from stoch.runtime.world import World

FORMAT_VERSION = 1
MOST_ORBITALS = 500  # a file then takes 500 GB
LARGE = (
    "two_body/values",
    "three_body/fields",
    "three_body/packed",
)  # the arrays that a node shares


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H = constant + h[p,q] p+ q + 1/2 g[p,q,r,s] p+ r+ s q - 1/6 L[pq,rs,tu] p+ r+ t+ u s q.

    Each pair of indices shares a spin, which is summed over.
    """

    constant: float
    one_body: np.ndarray  # h
    two_body: TwoBody  # g
    three_body: ThreeBody | None  # L
    irreps: np.ndarray  # [M]; the product of two is their XOR
    reference: np.ndarray  # [2, M]: whether each alpha and beta orbital is occupied
    hermitian: bool

    @property
    def n_orbitals(self) -> int:
        return len(self.irreps)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `system.hamiltonian`, in place of any that is there."""
        write_arrays(Path(path), self._all_but_two_body() | {"two_body": self.two_body})

    def _all_but_two_body(self) -> dict[str, Any]:
        arrays = {
            n: value for n, value in vars(self).items() if n not in ("two_body", "three_body")
        }
        return arrays | three_body_arrays(self.three_body)

    def to_arrays(self) -> dict[str, Any]:
        """By the names of a checkpoint's datasets."""
        return self._all_but_two_body() | two_body_arrays(self.two_body)


def two_body_arrays(two_body: TwoBody) -> dict[str, Any]:
    names = ("irreps", "eightfold", "values", "spin_penalty")
    return {f"two_body/{name}": getattr(two_body, name) for name in names}


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """The file has every element of `two_body`, which is written a slab at a time."""
    with store.writing(path, "hamiltonian", FORMAT_VERSION) as file:
        two_body = arrays["two_body"]
        if not isinstance(two_body, TwoBody):
            store.put(file, arrays)
            return
        store.put(file, arrays | {"two_body": None})
        dense = file.create_dataset("two_body", (len(two_body),) * 4, float)
        for p, slab in enumerate(two_body):
            dense[p] = slab


def _check(arrays: dict[str, Any]) -> None:
    """Raise ValueError or KeyError unless these are the arrays of a Hamiltonian."""
    irreps = np.asarray(arrays["irreps"])
    if irreps.ndim != 1 or irreps.dtype.kind not in "iu" or not np.isin(irreps, range(8)).all():
        raise ValueError("the irreps are not numbers from 0 to 7")
    size, pairs = len(irreps), pairs_of(irreps.astype(np.int64))
    shapes = {
        "constant": (),
        "hermitian": (),
        "one_body": (size,) * 2,
        "two_body": (size,) * 4,
        "reference": (2, size),
    }
    if "three_body/packed" in arrays:
        shapes["three_body/packed"] = (packed_size(pairs),)
    if "three_body/fields" in arrays:
        shapes["three_body/weights"] = (np.size(arrays["three_body/weights"]),)
        shapes["three_body/fields"] = (len(pairs.p), 4, *shapes["three_body/weights"])
    for name, shape in shapes.items():
        parts = arrays[name] if name == "two_body" else [arrays[name]]
        if np.shape(arrays[name]) != shape or not all(np.isfinite(np.sum(x)) for x in parts):
            raise ValueError(f"{name} has the wrong shape, or is not finite")


def peek(path: Path) -> tuple[np.ndarray, np.ndarray, int]:
    """The reference, the irreps, and the bytes of the three-body term."""
    with store.reading(path, "hamiltonian", FORMAT_VERSION) as file:
        size = file["irreps"].size
        if not 0 < size <= MOST_ORBITALS or file["reference"].shape != (2, size):
            raise ValueError(f"the reference must be [2, M], with M from 1 to {MOST_ORBITALS}")
        if file["two_body"].shape != (size,) * 4:
            raise ValueError("two_body has the wrong shape")
        three_body = sum(table.nbytes for table in file.get("three_body", {}).values())
        return file["reference"][()].astype(bool), file["irreps"][()], three_body


def _pack(arrays: dict[str, Any]) -> None:
    """Replace a dense `two_body`, as a file or a checkpoint of format 1 has."""
    if "two_body" in arrays:
        irreps = np.asarray(arrays["irreps"], np.int64)
        arrays |= two_body_arrays(TwoBody.of(arrays.pop("two_body"), irreps, arrays["hermitian"]))


def read_arrays(path: Path, dense: bool = False) -> dict[str, Any]:
    with store.reading(path, "hamiltonian", FORMAT_VERSION) as file:
        arrays = store.take(file, unread=() if dense else ("two_body",))
        _check(arrays)
        if not dense:
            _pack(arrays)
        return arrays


def other_terms(arrays: dict[str, Any]) -> dict[str, Any]:
    """The fields of a Hamiltonian besides `two_body`."""
    irreps = np.asarray(arrays["irreps"], np.int64)
    pairs = pairs_of(irreps)
    three_body: ThreeBody | None = None
    if "three_body/fields" in arrays:
        three_body = Factors(pairs, arrays["three_body/weights"], arrays["three_body/fields"])
    elif "three_body/packed" in arrays:
        three_body = Packed(pairs, packed_offsets(pairs), arrays["three_body/packed"])
    return {
        "constant": float(arrays["constant"]),
        "one_body": np.asarray(arrays["one_body"], float),
        "three_body": three_body,
        "irreps": irreps,
        "reference": np.asarray(arrays["reference"], bool),
        "hermitian": bool(arrays["hermitian"]),
    }


def from_arrays(arrays: dict[str, Any], world: World) -> Hamiltonian:
    """The inverse of `to_arrays`, held once on each node. Only rank 0's arrays are read."""
    _pack(arrays)
    found: dict[str, Any] = world.broadcast(
        {name: None if name in LARGE else a for name, a in arrays.items()}
    )
    for name in LARGE:
        if name in found:
            found[name] = world.share(
                np.asarray(arrays.pop(name), float) if world.is_root else None
            )
    return Hamiltonian(two_body=TwoBody(**within("two_body", found)), **other_terms(found))
