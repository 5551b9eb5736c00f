"""The Jastrow factor: as given, or optimised."""

from typing import TYPE_CHECKING

from stoch.runtime.context import Context
from stoch.runtime.notes import Noted, Notes, under
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.orbitals.trial_state import TrialState
from stoch.workflow.planning import Plan

if TYPE_CHECKING:
    from stoch.jastrow.factor import Jastrow


def find_jastrow(
    plan: Plan, orbitals: Orbitals | None, state: TrialState | None, context: Context
) -> "Noted[Jastrow | None]":
    if (settings := plan.summary.jastrow) is None or orbitals is None:
        return Noted(None)
    from stoch.jastrow import chains, factor, optimisation  # PySCF is slow to import

    notes = Notes()
    jastrow = factor.from_settings(settings, orbitals.mol)
    if settings.optimise and jastrow.electrons > 1:
        trial = chains.trial_of(orbitals, state)
        jastrow = notes.take(
            optimisation.optimise(settings, jastrow, trial, orbitals.scf_energy, context)
        )
    notes.details |= under("jastrow", jastrow.to_arrays())
    return notes.around(jastrow)
