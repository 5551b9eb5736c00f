"""Full configuration interaction quantum Monte Carlo."""

from stoch.runtime.method import Needs
from stoch.solvers.fciqmc.traits import FCIQMC

METHOD = FCIQMC(__name__, Needs.STATE, resumable=True, plot=f"{__name__}.plot")
