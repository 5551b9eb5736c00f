"""The wavefunction that a job asks for, with its defaults filled in and its conflicts refused."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoch.methods.cps.correlators import Correlators, place
from stoch.methods.cps.guess import site_phases
from stoch.methods.cps.mean_field import require_closed_shell
from stoch.methods.cps.settings import Settings
from stoch.runtime.errors import InputError
from stoch.systems.lattices.lattice import Lattice


class Ansatz(NamedTuple):
    """psi(n) = C(n) <n|reference>, times phases[x] for each particle on a site x."""

    lattice: Lattice
    correlators: Correlators
    reference: str
    restricted: bool
    optimise_reference: bool
    phases: NDArray[np.complex128]

    @property
    def is_complex(self) -> bool:
        """A guess with complex phases gives the correlators phases to optimise too."""
        return bool(self.phases.imag.any())


def choose(settings: Settings, lattice: Lattice) -> Ansatz:
    reference = settings.reference or ("slater" if lattice.fermions else "uniform")
    paired = reference in ("agp", "pfaffian")
    optimise = paired if settings.optimise_reference is None else settings.optimise_reference
    up, down = lattice.electrons
    if lattice.gutzwiller != 1:
        raise InputError(
            "system.gutzwiller is for [fci] and [fciqmc]; the correlators of [cps] contain that "
            "factor already, so remove the key"
        )
    if all(count in (0, lattice.sites) for count in lattice.particles):
        raise InputError(f"system: no particle can move ({lattice.describe()}), so use [fci]")
    if settings.solver == "projected":
        _check_projected(reference, optimise, lattice)
    elif settings.density_matrices:
        raise InputError('cps.density_matrices needs solver = "projected"')
    if reference == "agp" and up != down:
        raise InputError(
            "cps.reference: an AGP pairs each up electron with a down one, and this is an open "
            f'shell ({lattice.describe()}); use reference = "pfaffian"'
        )
    if reference == "agp" and not settings.restricted:
        raise InputError('cps.restricted: an AGP is a singlet; use reference = "pfaffian"')
    if reference == "uniform" and optimise:
        raise InputError("cps.optimise_reference: the uniform reference has nothing to optimise")
    if reference == "slater":
        require_closed_shell(lattice, settings.restricted)
    phases = site_phases(settings.guess, reference, lattice)
    correlators = place(settings, lattice)
    return Ansatz(lattice, correlators, reference, settings.restricted, optimise, phases)


def _check_projected(reference: str, optimise: bool, lattice: Lattice) -> None:
    allowed = ["uniform", "slater"] if lattice.fermions else ["uniform"]
    if reference not in allowed:
        raise InputError(
            f'cps.reference: for the {lattice.model} model, solver = "projected" takes '
            f'{" or ".join(allowed)}; "{reference}" needs solver = "vmc"'
        )
    if optimise:
        raise InputError('cps.optimise_reference needs solver = "vmc"')
