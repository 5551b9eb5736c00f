"""`fciqmc.accuracy` and `fciqmc.states` run `[sci]`, and keep their own keys and names."""

from dataclasses import replace
from typing import TypeVar

from stoch.runtime.outcome import Outcome
from stoch.solvers.fciqmc.settings import Settings
from stoch.solvers.sci import settings as sci

T = TypeVar("T", bound=Outcome)
SERIES = {  # [sci]'s names, and ours
    "samples": "walkers",
    "variational_energy": "uncorrected",
    "corrected_energy": "corrected",
    "extrapolation_error": "bias",
}


class _WithWalkers(sci.Settings):
    walkers: int = 0

    @property
    def first_samples(self) -> int:
        return self.walkers


def settings_of(settings: Settings) -> sci.Settings:
    """With no error to aim for, `walkers` counts the determinants for each state."""
    given = {key: value for key, value in settings if key in _WithWalkers.model_fields}
    if not (settings.accuracy or settings.target_error):
        given["determinants"] = settings.walkers * settings.states
    return _WithWalkers.model_construct(**given)


def renamed(outcome: T) -> T:
    results = {
        "initiator_error" if name == "extrapolation_error" else name: value
        for name, value in outcome.results.items()
        if name != "variational_energy"
    }
    series, details = (
        {SERIES.get(name, name): value for name, value in named.items()}
        for named in (outcome.series, outcome.details)
    )
    return replace(outcome, results=results, series=series, details=details)
