"""Stochastic, explicitly correlated quantum chemistry. These names are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stoch.app.api import run
    from stoch.integrals.dense import Hamiltonian
    from stoch.interfaces.fci_solver import FCISolver
    from stoch.jastrow.factor import Jastrow
    from stoch.runtime.errors import InputError, MethodError
    from stoch.runtime.result import Result, load

__all__ = [
    "FCISolver",
    "Hamiltonian",
    "InputError",
    "Jastrow",
    "MethodError",
    "Result",
    "load",
    "run",
]

# Imported on first use, so that reading a result does not wait for numba and PySCF.
_HOMES = {
    "run": "app.api",
    "load": "runtime.result",
    "Result": "runtime.result",
    "Hamiltonian": "integrals.dense",
    "FCISolver": "interfaces.fci_solver",
    "Jastrow": "jastrow.factor",
    "InputError": "runtime.errors",
    "MethodError": "runtime.errors",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'stoch' has no attribute '{name}'")
    return getattr(import_module(f"stoch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
