"""The table of methods. A package is imported only when a job uses it.

Its `settings` module has `Settings`. Its `method` module has

    plan(settings, outline, ranks) -> Memory       cheap; refuses what the method cannot treat
    run(settings, context, inputs) -> Outcome      collective
"""

from importlib import import_module
from typing import Any

PACKAGES = {
    "fciqmc": "stoch.fciqmc",
    "fci": "stoch.methods.fci",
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
CHECKPOINTED = ("fciqmc", "ccss", "gsik", "exciton", "vmc", "cps")
# The module of `plots` that draws each.
PLOTS = {name: name for name in PACKAGES if name not in ("fci", "export")}
PLOTS |= {"gsik": "ccss", "exciton": "ccss", "cps": "convergence", "ct": "convergence"}


def settings_class(name: str) -> Any:
    return import_module(f"{PACKAGES[name]}.settings").Settings


def implementation(name: str) -> Any:
    return import_module(f"{PACKAGES[name]}.method")
