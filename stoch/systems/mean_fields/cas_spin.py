"""The spin that one of PySCF's active-space solvers is asked for."""

from typing import Any

import numpy as np

from stoch.runtime.errors import InputError


def cas_spin(nelec: Any, spin: int | None, squared: float | None) -> tuple[tuple[int, int], int]:
    """The electrons of each spin, and 2S; from `nelecas`, `fcisolver.spin` and `fix_spin_`."""
    total = int(np.sum(nelec))
    if spin is None:
        spin = int(nelec[0] - nelec[1]) if np.ndim(nelec) else total % 2
    if (total - spin) % 2 or abs(spin) > total:
        raise InputError(f"{total} active electrons cannot have fcisolver.spin = {spin}")
    alpha, beta = int(total + spin) // 2, int(total - spin) // 2
    if squared is None:
        return (alpha, beta), abs(alpha - beta)
    for twice in range(abs(alpha - beta), total + 1, 2):
        if abs(twice * (twice + 2) / 4 - squared) < 1e-6:
            return (alpha, beta), twice
    raise InputError(
        f"fix_spin_(ss={squared:g}): no state of {alpha} alpha and {beta} beta electrons has that "
        "S (S + 1)"
    )
