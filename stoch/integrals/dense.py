"""`stoch.Hamiltonian`: a Hamiltonian file's contents, as plain arrays."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stoch.integrals import hamiltonian
from stoch.integrals.three_body import ThreeBody, three_body_arrays


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H = constant + h[p,q] p+ q + 1/2 g[p,q,r,s] p+ r+ s q - 1/6 L[pq,rs,tu] p+ r+ t+ u s q.

    Each pair of indices shares a spin, which is summed over.
    """

    constant: float
    one_body: np.ndarray  # h
    two_body: np.ndarray  # g
    three_body: ThreeBody | None  # L
    irreps: np.ndarray  # [M]; the product of two is their XOR
    reference: np.ndarray  # [2, M]: whether each alpha and beta orbital is occupied
    hermitian: bool

    @property
    def n_orbitals(self) -> int:
        return len(self.irreps)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Hamiltonian":
        """Read a file that `save` or `[export]` wrote."""
        arrays = hamiltonian.read_arrays(Path(path), dense=True)
        two_body = np.asarray(arrays["two_body"], float)
        return Hamiltonian(two_body=two_body, **hamiltonian.other_terms(arrays))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `system.hamiltonian`, in place of any that is there."""
        arrays = {name: value for name, value in vars(self).items() if name != "three_body"}
        hamiltonian.write_arrays(Path(path), arrays | three_body_arrays(self.three_body))
