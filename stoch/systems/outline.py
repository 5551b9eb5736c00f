"""What is known about a system before any costly work."""

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Outline:
    """Counts include the frozen orbitals and their electrons."""

    kind: Literal["molecule", "integrals", "lattice", "none"]
    orbitals: int = 0
    alpha: int = 0
    beta: int = 0
    frozen: int = 0
    group_order: int = 1  # the number of irreps, as far as it is known
    mol: Any = None  # PySCF's Mole
    lattice: Any = None
    jastrow: Any = None  # the [jastrow] table
    three_body_file: bool = False

    @property
    def active(self) -> int:
        return self.orbitals - self.frozen
