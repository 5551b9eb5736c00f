"""One configuration, by eq. 8.64 of Bayne's thesis. With J = (ii|g/r|aa) and K = (ia|g/r|ia),

triplet = e_a - e_i - J        singlet = triplet + 2 K
"""

from collections.abc import Callable

import numpy as np
from pyscf.data.nist import HARTREE2EV

from stoch.ccss import course, replicates
from stoch.ccss.densities import Densities
from stoch.ccss.integrands import TwoElectron
from stoch.methods.excitons.gsik.interaction import screened_kernel
from stoch.methods.excitons.gsik.settings import Settings
from stoch.methods.excitons.gsik.window import Window
from stoch.runtime.context import Context
from stoch.runtime.outcome import Outcome, Quantity
from stoch.systems.orbitals.molecular import Orbitals

_NAMES = ("singlet_excitation", "triplet_excitation", "direct_term", "exchange_term")
_FROM_J_AND_K = HARTREE2EV * np.array([[-1, -1, 1, 0], [2, 0, 0, 1]])


def sampling(
    settings: Settings, orbitals: Orbitals, window: Window, context: Context
) -> tuple[Callable[[], course.Sampler], course.Report]:
    """What `course.follow` needs."""
    i, a = window.orbitals
    gap = HARTREE2EV * float(orbitals.energies[a] - orbitals.energies[i])

    def start() -> course.Sampler:
        densities = Densities(
            orbitals.mol, orbitals.coefficients, np.array([[i, i, a, a], [i, a, i, a]])
        )
        integrand = TwoElectron(densities, [screened_kernel(settings)], 4)
        # Combined within each replicate, which carries the covariance of J and K.
        return replicates.Replicates(
            densities,
            integrand,
            settings,
            context,
            lambda rows: rows @ _FROM_J_AND_K + [gap, gap, 0, 0],
        )

    def report(values: np.ndarray, errors: np.ndarray) -> Outcome:
        rows = zip(_NAMES, values.tolist(), errors.tolist(), strict=True)
        results = {label: Quantity(value, error, "eV") for label, value, error in rows}
        for spin in ("singlet", "triplet"):
            level = results[f"{spin}_excitation"]
            results[f"{spin}_binding_energy"] = Quantity(gap - level.value, level.error, "eV")
        return Outcome(results)

    return start, report
