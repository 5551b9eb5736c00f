"""The Jastrow factor: as given, or optimised."""

from typing import TYPE_CHECKING, NamedTuple

from stoch.jastrow.settings import Settings
from stoch.runtime.context import Context
from stoch.runtime.notes import Noted, Notes, under
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.orbitals.trial_state import TrialState

if TYPE_CHECKING:
    from stoch.jastrow.factor import Jastrow


class Factor(NamedTuple):
    jastrow: "Jastrow | None" = None
    error: float | None = None  # that it puts on an energy, if it was optimised


def find_jastrow(
    settings: Settings | None, orbitals: Orbitals | None, state: TrialState | None, context: Context
) -> Noted[Factor]:
    if settings is None or orbitals is None:
        return Noted(Factor())
    from stoch.jastrow import chains, factor, optimisation  # PySCF is slow to import

    notes = Notes()
    jastrow, error = factor.from_settings(settings, orbitals.mol), None
    if settings.optimise and jastrow.electrons > 1:
        trial = chains.trial_of(orbitals, state)
        jastrow, error = notes.take(
            optimisation.optimise(settings, jastrow, trial, orbitals.scf_energy, context)
        )
    notes.details |= under("jastrow", jastrow.to_arrays())
    return notes.around(Factor(jastrow, error))
