"""What a method hands back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Quantity:
    """A number or an array, with its standard error. None means exact, or not yet known."""

    value: Any
    error: Any = None
    unit: str = "Eh"


@dataclass
class Outcome:
    results: dict[str, Quantity]
    series: dict[str, np.ndarray] = field(default_factory=dict)  # one row per report
    details: dict[str, Any] = field(default_factory=dict)  # "a/b": array, number or text
    warnings: list[str] = field(default_factory=list)
    complete: bool = True


def with_energy(
    known: dict[str, Quantity], energy: Quantity, sites: int = 0
) -> dict[str, Quantity]:
    """`energy` and what follows from it, ahead of the `known` results."""
    results = {"energy": energy}
    if sites:
        error = None if energy.error is None else energy.error / sites
        results["energy_per_site"] = Quantity(energy.value / sites, error, energy.unit)
    elif zero := known.get("scf_energy") or known.get("reference_energy"):
        results["correlation_energy"] = Quantity(
            energy.value - zero.value, energy.error, energy.unit
        )
    return results | {name: value for name, value in known.items() if name not in results}
