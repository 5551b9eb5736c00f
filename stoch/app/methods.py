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
    "export": "stoch.methods.export",
}
CHECKPOINTED = ("fciqmc", "ccss", "gsik", "exciton")
# The module of `plots` that draws each.
PLOTS = {"fciqmc": "fciqmc", "ccss": "ccss", "gsik": "ccss", "exciton": "ccss", "vmc": "vmc"}


def settings_class(name: str) -> Any:
    return import_module(f"{PACKAGES[name]}.settings").Settings


def implementation(name: str) -> Any:
    return import_module(f"{PACKAGES[name]}.method")
