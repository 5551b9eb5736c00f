"""What a method declares about itself, in its package's `__init__`, as `METHOD`.

The rest of the package is imported only when a job needs it. Its `settings` module has `Settings`,
and its `method` module has

    plan(settings, summary, ranks) -> Memory       cheap; refuses what the method cannot treat
    run(settings, problem, context) -> Outcome     collective
    unused(settings, summary) -> Unused            if some choices of the job make other keys idle
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from importlib import import_module
from typing import Any, NamedTuple

from stoch.runtime.errors import InputError
from stoch.runtime.result import Result

# Keys, and the words that follow "has no effect".
Unused = Iterable[tuple[tuple[str, ...], str]]


class Needs(IntEnum):
    """How far along the pipeline a method starts."""

    SUMMARY = 0
    ORBITALS = 1  # and the Jastrow factor, if the job has one
    INTEGRALS = 2
    STATE = 3  # integrals whose reference belongs to the state that the job asks for


class StateOptions(NamedTuple):
    """What a job's method asks of the stages that find its state."""

    holds_spin: bool = False  # whether its Hamiltonian may carry a spin penalty
    spin_flip: bool = False  # whether it keeps the odd spins out of a singlet by itself
    resolution: float = 1e-4  # Eh: the gap between two states that is worth telling apart
    natural_orbitals: bool = False  # whether it runs better in them
    states: int = 1  # of one spin and irrep
    densities: bool = False  # whether it reports density matrices


@dataclass(frozen=True)
class Method:
    """Override the last few functions to add to what `stoch analyse` does with a result."""

    package: str
    needs: Needs
    resumable: bool = False
    takes_cas: bool = False  # whether `mf` may be a CAS object
    takes_unrestricted: bool = False  # whether each spin may have orbitals of its own
    orbitals_suffice: bool = False  # whether it does without the Hamiltonian behind the orbitals
    real_space: bool = False  # whether it samples the Hamiltonian at electrons' positions
    plot: str | None = None  # the module whose `draw(figure, runs)` plots it

    @property
    def settings(self) -> Any:
        return import_module(f"{self.package}.settings").Settings

    @property
    def implementation(self) -> Any:
        return import_module(f"{self.package}.method")

    def state_options(self, settings: Any) -> StateOptions:
        return StateOptions()

    def remarks(self, result: Result) -> list[str]:
        """Lines to print under the results."""
        return []

    def length(self, result: Result) -> float:
        """The weight of a run in a merged average."""
        return float(result.details.get("samples", 1))

    def reanalysed(self, result: Result, skip: int | None, reweight: bool) -> Result:
        raise InputError(f"--skip and --reweight do not apply to [{result.method}]")

    def comparison(self, runs: Mapping[str, Result]) -> str:
        """What several runs show together, if anything."""
        return ""
