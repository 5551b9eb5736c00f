"""Our own Hamiltonian file: the arrays of `Hamiltonian`, in HDF5."""

from pathlib import Path
from typing import Any

import numpy as np

from stoch.hamiltonian.files.header import MOST_ORBITALS
from stoch.hamiltonian.integrals import Hamiltonian, check_arrays
from stoch.runtime import store

FORMAT_VERSION = 1


def write(path: Path, hamiltonian: Hamiltonian) -> None:
    with store.writing(path, "hamiltonian", FORMAT_VERSION) as file:
        store.put(file, hamiltonian.to_arrays())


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


def read(path: Path) -> dict[str, Any]:
    with store.reading(path, "hamiltonian", FORMAT_VERSION) as file:
        arrays = store.take(file)
        check_arrays(arrays)
        return arrays
