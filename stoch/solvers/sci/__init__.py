"""Selected CI with a sampled second-order energy, for any operator, Hermitian or not."""

from typing import Any

from stoch.runtime.errors import InputError
from stoch.runtime.method import Method, Needs, StateOptions
from stoch.runtime.result import Result


class _SelectedCI(Method):
    def state_options(self, settings: Any) -> StateOptions:
        return settings.state_options()

    def remarks(self, result: Result) -> list[str]:
        return ["The error of the energy covers the noise and the distance from the exact energy."]

    def length(self, result: Result) -> float:
        raise InputError(
            "runs of [sci] share part of their error, so they cannot be merged; ask for a finer accuracy"
        )


METHOD = _SelectedCI(__name__, Needs.STATE, resumable=True, plot=f"{__name__}.plot")
