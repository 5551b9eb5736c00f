"""`stoch.FCISolver`: the user's settings and ranks, around the solver that PySCF calls."""

import hashlib
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyscf import fci, lib

from stoch.integrals.hamiltonian import Hamiltonian
from stoch.runtime import launch
from stoch.runtime.errors import InputError, suggestion
from stoch.runtime.world import World
from stoch.solvers.fciqmc import selected
from stoch.solvers.fciqmc.method import OF_A_WALK
from stoch.solvers.fciqmc.settings import Settings
from stoch.solvers.sci import settings as sci
from stoch.states.cas.solver import CASSolver
from stoch.workflow import job, unused_keys

_NOT_SERVED = ("walltime", "natural_orbitals")
_THEIRS = fci.direct_spin1_symm.FCISolver


class _NotServed(InputError, AttributeError):
    """PySCF asks a solver whether it has a method, and then finds that this one has not."""


def _report(error: BaseException) -> int:
    traceback.print_exception(error)
    return 1


def _checked(settings: dict[str, Any]) -> Settings:
    checked = job.read({"fciqmc": settings}).settings
    for key in _NOT_SERVED:
        if getattr(checked, key) is not None:
            raise InputError(f"stoch.FCISolver cannot take {key}")
    return checked


def _declared(kind: type) -> set[str]:
    """The attributes that a class of PySCF's expects to be set."""
    return {key for base in kind.__mro__ for key in getattr(base, "_keys", ())}


class FCISolver(CASSolver):
    """`mc.fcisolver = stoch.FCISolver(accuracy=1e-4)`: a selected CI, with the keys of `[fciqmc]`.

    They are attributes too. After a calculation, `error` is the standard error of each state's
    energy. Under MPI every rank must run the same script.
    """

    def __init__(self, **settings: Any) -> None:
        super().__init__(_checked(settings))
        self.verbose, self._alone = lib.logger.WARN, False

    def __getattr__(self, name: str) -> Any:
        if name in ("states", "nstates"):
            return self.nroots
        if name in Settings.model_fields:
            return getattr(self.settings, name)
        if not name.startswith("_") and callable(getattr(_THEIRS, name, None)):
            raise _NotServed(
                f"stoch.FCISolver has no {name}; it serves CASCI, CASSCF, state averages, the "
                "gradient of one state, and density matrices of one and two bodies"
            )
        raise AttributeError(f"stoch.FCISolver has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("states", "nstates"):
            self.nroots = _checked({"states": value}).states
        elif name in Settings.model_fields:
            self.settings = _checked(self.settings.model_dump(exclude_unset=True) | {name: value})
            self._starts, self.warnings = {}, []
        else:
            super().__setattr__(name, value)

    def _warn_of_strays(self) -> None:
        unused = [((*OF_A_WALK, "density_matrices", "checkpoint_interval"), "in this solver")]
        for warning in unused_keys.warnings_for("fcisolver", self.settings, unused):
            self._warn(warning)
        known = _declared(type(self)) | _declared(_THEIRS)
        for name in vars(self):
            if not (name in known or name.startswith("_") or hasattr(type(self), name)):
                hint = suggestion(name, [*Settings.model_fields, *known])
                self._warn(f"fcisolver.{name} is not a setting, and has no effect{hint}")

    def _settings_for(self, states: int) -> sci.Settings:
        given = self.settings.model_dump(exclude_unset=True)
        return selected.settings_of(_checked(given | {"states": states, "density_matrices": 0}))

    def _solve(self, *arguments: Any) -> Any:
        self._warn_of_strays()
        return super()._solve(*arguments)

    @contextmanager
    def _ranks(self, hamiltonian: Hamiltonian, request: tuple[Any, ...]) -> Iterator[World]:
        """All of them, for as long as PySCF gives each the same integrals and request."""
        if self._alone:
            yield World()
            return
        with launch.join(_report) as world:
            digest = hashlib.sha256(
                hamiltonian.one_body.tobytes() + hamiltonian.two_body.values.tobytes()
            )
            digest.update(repr((hamiltonian.constant, request)).encode())
            self._alone = len(set(world.gather_all(digest.digest()))) > 1
            if self._alone:
                self._warn(
                    "the ranks were given different integrals or settings, so each now solves "
                    "alone; set OMP_NUM_THREADS=1, and start every rank from the same orbitals"
                )
            yield World() if self._alone else world
