"""A solver that PySCF's CASCI and CASSCF can call. `stoch.FCISolver` is built on it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from numbers import Integral
from typing import Any, NoReturn

import numpy as np
from pyscf import ao2mo, lib, symm
from pyscf.lib.exceptions import PointGroupSymmetryError

from stoch.determinants.angular.momentum import Momentum
from stoch.integrals import reference
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.two_body import TwoBody
from stoch.runtime import launch
from stoch.runtime.errors import InputError
from stoch.runtime.notes import Noted
from stoch.runtime.world import World
from stoch.solvers.sci.settings import Settings
from stoch.states.cas import terms as solver_terms
from stoch.states.cas.wavefunction import Wavefunction
from stoch.states.warm_start import WarmStart
from stoch.systems.mean_fields.cas_spin import cas_spin
from stoch.systems.molecules import terms

_GROUPS = ("D2h", "C2v", "C2h", "Cs", "C2", "Ci", "D2", "Dooh", "Coov")  # the likeliest first
_BROKEN = 1e-4  # Eh: an integral that symmetry forbids
_SHARED_DENSITY = 60  # orbitals, up to which the ranks make each two-body matrix at once


def _unordered(one_body: np.ndarray, two_body: np.ndarray) -> np.ndarray:
    """<p+ q r+ s> from <p+ r+ s q>, for PySCF's `reorder=False`."""
    return two_body + np.einsum("qr,sp->pqrs", np.eye(len(one_body)), one_body)


def _wavefunction(ci: Any) -> Wavefunction:
    if not isinstance(ci, Wavefunction):
        raise InputError(
            f"stoch.FCISolver needs one state that it has solved, not a {type(ci).__name__}"
        )
    return ci


def _spin_free(bra: Any, ket: Any, ordered: bool) -> tuple[np.ndarray, np.ndarray]:
    one_body, two_body = _wavefunction(ket).one_body(_wavefunction(bra)), ket.two_body(bra)
    return one_body, two_body if ordered else _unordered(one_body, two_body)


def _by_spin(bra: Any, ket: Any, ordered: bool) -> tuple[tuple[np.ndarray, ...], ...]:
    one_body = _wavefunction(ket).one_body_by_spin(_wavefunction(bra))
    alpha, *mixed, beta = ket.two_body_by_spin(bra)
    if not ordered:
        alpha, beta = _unordered(one_body[0], alpha), _unordered(one_body[1], beta)
    return one_body, (alpha, *mixed, beta)


class CASSolver(lib.StreamObject):
    """It is quiet, and runs on one rank. `error` is the standard error of each state's energy."""

    _keys = frozenset(
        {"settings", "nroots", "spin", "orbsym", "wfnsym", "converged", "error", "warnings", "mol"}
    )

    def __init__(self, settings: Any) -> None:
        self.settings, self.nroots = settings, settings.states
        self.spin = self.orbsym = self.wfnsym = self.mol = None
        self.error: Any = None
        self.converged = False
        self.warnings: list[str] = []
        self.verbose, self.stdout = lib.logger.QUIET, sys.stdout
        self._starts: dict[tuple[Any, ...], WarmStart] = {}
        # In place of `wfnsym`, which PySCF's CASSCF needs as a number.
        self._term: str | None = None

    def _settings_for(self, states: int) -> Settings:
        return self.settings.model_copy(update={"states": states})

    def dump_flags(self, verbose: Any = None) -> "CASSolver":
        given = self.settings.model_dump(exclude_defaults=True)
        lib.logger.new_logger(self, verbose).info("stoch.FCISolver, with the settings %s", given)
        return self

    def _electrons(self, nelec: Any, n_orbitals: int) -> tuple[tuple[int, int], tuple[int, int]]:
        """Those of each spin that are asked for, and those of the member with Sz = S."""
        fixed = getattr(self, "ss_value", None)  # from PySCF's fix_spin_
        asked, twice_spin = cas_spin(nelec, self.spin, fixed)
        highest = (sum(asked) + twice_spin) // 2, (sum(asked) - twice_spin) // 2
        if highest[0] > n_orbitals or not sum(asked):
            raise InputError(
                f"stoch.FCISolver cannot put {highest} electrons in {n_orbitals} orbitals"
            )
        return asked, highest

    def _irrep_number(self, name: str, orbsym: np.ndarray) -> int:
        """PySCF does not tell a solver the point group, so without `mol` it is read from the name."""
        numbers = {}
        for group in [self.mol.groupname] if self.mol else _GROUPS:
            with suppress(KeyError, ValueError, IndexError, PointGroupSymmetryError):
                symm.irrep_id2name(group, int(orbsym.max()))
                numbers[group] = symm.irrep_name2id(group, name)
        if not numbers:
            raise InputError(f"fcisolver.wfnsym = {name!r} is not an irrep of the orbitals' group")
        group, number = next(iter(numbers.items()))
        if len(set(numbers.values())) > 1:
            self._warn(
                f"{name} is taken as an irrep of {group}; set fcisolver.mol = mol to be sure"
            )
        return int(number)

    def _irrep(self, orbsym: Any, wfnsym: Any, electrons: tuple[int, int]) -> int:
        """That of the state, in the abelian subgroup."""
        labels = np.asarray(orbsym, np.int64)
        if wfnsym is None:  # as in PySCF: that of the determinant that fills the first orbitals
            wfnsym = np.bitwise_xor.reduce(labels[min(electrons) : max(electrons)] % 10)
        return (self._irrep_number(wfnsym, labels) if isinstance(wfnsym, str) else int(wfnsym)) % 10

    def _symmetry(self, n_orbitals: int, options: dict[str, Any]) -> tuple[Any, Any]:
        """`orbsym` and `wfnsym`."""
        orbsym, wfnsym = (
            getattr(self, name) if options.get(name) is None else options[name]
            for name in ("orbsym", "wfnsym")
        )
        if orbsym is not None and len(orbsym):
            return orbsym, wfnsym
        if wfnsym:
            raise InputError("stoch.FCISolver was given wfnsym, but the orbitals have no irreps")
        return np.zeros(n_orbitals, np.int64), 0

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            if launch.launcher_rank() == 0:
                lib.logger.warn(self, "stoch.FCISolver: %s", text)

    @contextmanager
    def _ranks(self, hamiltonian: Hamiltonian, request: tuple[Any, ...]) -> Iterator[World]:
        yield World()

    def _solve(
        self, h1: Any, h2: Any, norb: int, nelec: Any, exact: bool, options: dict[str, Any]
    ) -> Any:
        asked, electrons = self._electrons(nelec, norb)
        count = options.get("nroots") or self.nroots
        orbsym, wfnsym = self._symmetry(norb, options)
        labels, group = np.asarray(orbsym, np.int64), solver_terms.group_of(orbsym, self.mol)
        term = self._term or (None if wfnsym is None else terms.named_by(wfnsym, group))
        # PySCF puts such a number here itself, if the user does not.
        optional = isinstance(wfnsym, Integral) and int(wfnsym) < 10 and not self._term
        irrep = self._irrep(orbsym, wfnsym, asked) if optional or not term else None
        if wfnsym is None and group in ("Dooh", "Coov") and count > 1:
            self._warn("with no wfnsym, its states are of D2h or C2v, where sigma and delta mix")
        hamiltonian = _hamiltonian(h1, h2, options.get("ecore", 0.0), electrons, labels % 10, irrep)
        key = (electrons, labels.tobytes(), irrep, term, count, self.settings)
        if key not in self._starts:
            self._starts[key] = WarmStart(self._settings_for(count))
        start, named = self._starts[key], Noted(list[Momentum]())
        with self._ranks(hamiltonian, (key, exact)) as world:
            if term and (exact or not start.has_space):
                named = world.on_root(
                    lambda: solver_terms.momenta_of(term, hamiltonian, labels, group, optional)
                )
                start.keep_to(named.value)
            found = start.solve(hamiltonian, world, exact)
            states = [Wavefunction(vector, norb, asked, found.rotation) for vector in found.states]
            for state in states if world.size > 1 and norb <= _SHARED_DENSITY else ():
                state.share_two_body(world)
        # A slight asymmetry does not matter to a state that is the lowest by itself.
        doubts = named.warnings if start.holds_term or not named.value else []
        for warning in found.warnings + doubts:
            self._warn(warning)
        self.converged = not found.warnings
        self.error = found.errors if count > 1 else found.errors[0]
        return (found.energies, states) if count > 1 else (found.energies[0], states[0])

    def kernel(
        self, h1: Any, h2: Any, norb: int, nelec: Any, ci0: Any = None, **options: Any
    ) -> Any:
        """The energy and the state; or lists of `nroots` of each. It starts from its last states."""
        return self._solve(h1, h2, norb, nelec, True, options)

    def approx_kernel(
        self, h1: Any, h2: Any, norb: int, nelec: Any, ci0: Any = None, **options: Any
    ) -> Any:
        """The same within the last space, for the trial steps of a CASSCF."""
        return self._solve(h1, h2, norb, nelec, False, options)

    # PySCF's state averages override these methods for lists of states, so none calls another.

    def make_rdm1(self, ci: Any, *_: Any, **__: Any) -> np.ndarray:
        return _wavefunction(ci).one_body(ci)

    def make_rdm1s(self, ci: Any, *_: Any, **__: Any) -> tuple[np.ndarray, ...]:
        return _wavefunction(ci).one_body_by_spin(ci)

    def make_rdm12(
        self, ci: Any, norb: Any = None, nelec: Any = None, link_index: Any = None,
        reorder: bool = True, **_: Any,
    ) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
        return _spin_free(ci, ci, reorder)

    def make_rdm2(self, ci: Any, *arguments: Any, **options: Any) -> np.ndarray:
        """Like PySCF's own, this one does follow a state average."""
        return self.make_rdm12(ci, *arguments, **options)[1]

    def make_rdm12s(
        self, ci: Any, norb: Any = None, nelec: Any = None, link_index: Any = None,
        reorder: bool = True, **_: Any,
    ) -> tuple[tuple[np.ndarray, ...], ...]:  # fmt: skip
        one_body, (alpha, mixed, __, beta) = _by_spin(ci, ci, reorder)
        return one_body, (alpha, mixed, beta)

    def trans_rdm1(self, bra: Any, ket: Any, *_: Any, **__: Any) -> np.ndarray:
        return _wavefunction(ket).one_body(_wavefunction(bra))

    def trans_rdm1s(self, bra: Any, ket: Any, *_: Any, **__: Any) -> tuple[np.ndarray, ...]:
        return _wavefunction(ket).one_body_by_spin(_wavefunction(bra))

    def trans_rdm12(
        self, bra: Any, ket: Any, norb: Any = None, nelec: Any = None, link_index: Any = None,
        reorder: bool = True,
    ) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
        return _spin_free(bra, ket, reorder)

    def trans_rdm12s(
        self, bra: Any, ket: Any, norb: Any = None, nelec: Any = None, link_index: Any = None,
        reorder: bool = True,
    ) -> tuple[tuple[np.ndarray, ...], ...]:  # fmt: skip
        return _by_spin(bra, ket, reorder)

    def energy(self, h1: Any, h2: Any, ci: Any, *_: Any, **__: Any) -> float:
        """The expectation value in the selected space, without the correction or a constant."""
        one_body, two_body = _spin_free(ci, ci, True)
        repulsion = ao2mo.restore(1, np.asarray(h2), len(one_body))
        return float(np.vdot(h1, one_body) + np.vdot(repulsion, two_body) / 2)

    def spin_square(self, ci: Any, *_: Any, **__: Any) -> tuple[float, float]:
        """<S^2> and the multiplicity."""
        value = _wavefunction(ci).spin_squared()
        return value, (4 * value + 1) ** 0.5

    def large_ci(
        self, ci: Any, norb: Any = None, nelec: Any = None, tol: float = 0.1,
        return_strs: bool = True,
    ) -> list[tuple[Any, ...]]:  # fmt: skip
        """Each coefficient above `tol`, the largest first, with its alpha and beta strings."""

        def shown(string: np.ndarray) -> Any:
            occupied = np.flatnonzero(string)
            return bin(sum(1 << p for p in occupied.tolist())) if return_strs else occupied

        return [
            (value, shown(alpha), shown(beta))
            for value, (alpha, beta) in zip(*_wavefunction(ci).leading(tol), strict=True)
        ]

    def nevpt_intermediate(self, *_: Any, **__: Any) -> NoReturn:
        """Without this hook, PySCF's NEVPT2 would take the selected vector for an exact one."""
        raise InputError(
            "stoch.FCISolver cannot serve NEVPT2: it has no three-body matrix, and no dense CI "
            "vector of the exact state"
        )

    _make_dm123 = nevpt_intermediate


def _hamiltonian(
    h1: Any,
    h2: Any,
    constant: float,
    electrons: tuple[int, int],
    irreps: np.ndarray,
    irrep: int | None,
) -> Hamiltonian:
    size = len(irreps)
    if np.shape(h1) != (size, size) or np.iscomplexobj(h1) or np.iscomplexobj(h2):
        raise InputError("stoch.FCISolver needs real integrals that are the same for both spins")
    one_body, two_body = np.array(h1, float), np.array(ao2mo.restore(1, np.asarray(h2), size))
    if (
        max(np.abs(one_body - one_body.T).max(), np.abs(two_body - two_body.swapaxes(0, 1)).max())
        > 1e-7
    ):
        raise InputError("stoch.FCISolver needs a Hermitian Hamiltonian; use stoch.run for others")
    product = irreps[:, None] ^ irreps
    forbidden = one_body[product != 0], two_body[product[:, :, None, None] != product]
    if max(np.abs(part).max(initial=0) for part in forbidden) > _BROKEN:
        raise InputError("the integrals do not have the symmetry of fcisolver.orbsym")
    one_body *= product == 0
    g = TwoBody.tabulated(irreps, True, World(), lambda *orbitals: two_body[orbitals])
    occupied = reference.lowest_determinant(one_body, g, irreps, electrons, irrep)
    return Hamiltonian(float(constant), one_body, g, None, irreps, occupied, True)
