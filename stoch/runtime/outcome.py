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
