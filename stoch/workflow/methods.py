"""The table of methods. Each package declares the rest: see `runtime/method.py`."""

from importlib import import_module

from stoch.runtime.errors import InputError
from stoch.runtime.method import Method

PACKAGES = {
    "fciqmc": "stoch.solvers.fciqmc",
    "sci": "stoch.solvers.sci",
    "fci": "stoch.solvers.fci",
    "ccss": "stoch.ccss",
    "gsik": "stoch.methods.excitons.gsik",
    "exciton": "stoch.methods.excitons.dot",
    "vmc": "stoch.methods.vmc",
    "gp": "stoch.methods.geminal.gp",
    "pcth": "stoch.methods.geminal.pcth",
    "multiexciton": "stoch.methods.geminal.multiexciton",
    "cps": "stoch.methods.cps",
    "ct": "stoch.methods.canonical",
    "export": "stoch.methods.export",
}
# They give a molecule's `energy`.
TOTAL_ENERGIES = ("fciqmc", "sci", "fci", "vmc", "gp", "pcth", "ct")


def named(name: str) -> Method:
    if name not in PACKAGES:
        raise InputError(f"this release of stoch has no method [{name[:40]}]; upgrade")
    return import_module(PACKAGES[name]).METHOD
