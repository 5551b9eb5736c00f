"""The states of an active space whose integrals change a little at a time, as in a CASSCF.

The selected space and its correction stay fixed while the states stay close to those that they
were chosen for. The energy is then a smooth function of the integrals, and the density matrices
are its exact derivatives, so an optimiser converges as it would with no noise.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.determinants import spin
from stoch.determinants.angular.momentum import Momentum
from stoch.determinants.routing import gathered
from stoch.determinants.vector import Vector
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.rotation import rotated
from stoch.runtime.context import Context
from stoch.runtime.method import StateOptions
from stoch.runtime.world import World
from stoch.solvers.building import operator_of, with_pairs
from stoch.solvers.problem import Problem
from stoch.solvers.sci.second_order import Spawner
from stoch.solvers.sci.settings import Settings
from stoch.solvers.sci.states import SelectedCI
from stoch.solvers.solve import solve
from stoch.solvers.state import State
from stoch.states.screening.choice import choose_state
from stoch.states.screening.screen import TOO_CLOSE, Named
from stoch.states.terms import holding
from stoch.systems.orbitals.window import Window

_RESIDUAL = 5e-6
_STALE = 2e-3  # the weight that a state may have outside those that its space was chosen for
_ROUNDING = 1e-6  # Eh
_TURNED = 1e-3  # in an element of Lz


class Solved(NamedTuple):
    energies: np.ndarray
    errors: np.ndarray
    states: list[Vector]
    rotation: np.ndarray | None  # [given, own], if the states are in orbitals of their own
    warnings: list[str]


class _Screened(NamedTuple):
    state: State
    reference: np.ndarray
    rotation: np.ndarray | None  # to localised orbitals, in which those two then are
    warnings: list[str]


class _Choice(NamedTuple):
    """A space, and what was found when it was chosen."""

    screened: _Screened
    determinants: np.ndarray  # this rank's
    vectors: np.ndarray  # [state, determinant]
    variational: np.ndarray  # total energies
    corrections: np.ndarray  # from those to the extrapolated energies
    errors: np.ndarray
    warnings: list[str]


def _options(settings: Settings) -> StateOptions:
    """One state in a space of a given size is localised only for many open shells, as for walkers."""
    eager = settings.accuracy is not None or settings.states > 1
    return settings.state_options()._replace(natural_orbitals=eager)


def _screened(hamiltonian: Hamiltonian, settings: Settings) -> _Screened:
    """The lowest state of the reference determinant's irrep, and its leading determinant. For one process."""
    window = Window.above(np.zeros(0, int), hamiltonian.n_orbitals)
    choice = choose_state(hamiltonian, window, Named.IRREP, _options(settings), True)
    if (result := choice.result) is None:
        return _Screened(choice.state, hamiltonian.reference, None, [])
    warnings = []
    if result.closest and settings.states == 1:
        gap = 1e3 * (result.closest.energy - result.winner.energy)
        warnings.append(f"{TOO_CLOSE}: they are about {gap:.1f} mEh apart; raise nroots")
    return _Screened(choice.state, choice.leading(result.winner), choice.rotation, warnings)


def _of_term(hamiltonian: Hamiltonian, settings: Settings, momenta: list[Momentum]) -> _Screened:
    """The lowest state of any of these terms. For one process."""
    momentum, state_options = momenta[0], _options(settings)
    may_lead = len(momenta) == 1 and not momentum.holds
    if may_lead and (own := holding.with_reference(hamiltonian, momentum)):
        lowest = _screened(own, settings)
        found = holding.Found(lowest.state, lowest.reference)
        if lowest.rotation is None:
            stands = holding.is_clear(hamiltonian, momentum, found, settings.states)
        else:
            stands = holding.is_of_term(found, momentum := momentum.rotated(lowest.rotation))
        if stands:
            return lowest._replace(state=lowest.state._replace(momentum=momentum))
    state, reference, doubt = holding.hold(hamiltonian, momenta, state_options)
    return _Screened(state, reference, None, [doubt] if doubt else [])


def _held(hamiltonian: Hamiltonian, screened: _Screened) -> Hamiltonian:
    """In the state's orbitals, with the penalties that keep to its spin and term."""
    if screened.rotation is not None:
        hamiltonian = rotated(hamiltonian, screened.rotation, 0 * hamiltonian.irreps, World())
    if momentum := screened.state.momentum:
        hamiltonian = momentum.held(hamiltonian, World())
    return spin.penalised(
        replace(hamiltonian, reference=screened.reference), screened.state.penalty
    )


class WarmStart:
    """For one spin, irrep and number of states. All is collective."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._choice: _Choice | None = None
        self._vectors = np.zeros((0, 0))
        self._ranks = 0  # over which the space is spread
        self._momenta: list[Momentum] = []

    @property
    def has_space(self) -> bool:
        return self._choice is not None

    @property
    def holds_term(self) -> bool:
        """Whether its Hamiltonian is changed for that."""
        momentum = self._choice and self._choice.screened.state.momentum
        return bool(momentum and momentum.holds)

    def keep_to(self, momenta: list[Momentum]) -> None:
        """The lowest of these terms. To hold one in other orbitals takes another space."""
        pairs = zip(self._momenta, momenta, strict=False)
        turned = len(momenta) != len(self._momenta) or any(
            np.abs(old.generators - new.generators).max() > _TURNED for old, new in pairs
        )
        if turned:
            self._momenta = momenta
        if turned and self.holds_term:
            self._ranks = 0

    def solve(self, hamiltonian: Hamiltonian, world: World, may_choose: bool = True) -> Solved:
        """Unless it `may_choose`, it keeps even a stale space."""
        with threadpool_limits(1):
            if self._ranks != world.size:  # a rank that is now alone has only its part
                self._choose(hamiltonian, world)
                self._ranks = world.size
            found, stale = self._in_space(hamiltonian, world)
            if stale and may_choose:
                self._choose(hamiltonian, world)
                found = self._in_space(hamiltonian, world)[0]
        return found

    def _choose(self, hamiltonian: Hamiltonian, world: World) -> None:
        search = partial(_of_term, momenta=self._momenta) if self._momenta else _screened
        screened = world.on_root(lambda: search(hamiltonian, self._settings))
        if (held := screened.state.momentum) and held.holds:  # the next search starts from here
            self._momenta = [held if held.name == old.name else old for old in self._momenta]
        found = solve(_held(hamiltonian, screened), self._settings, world, state=screened.state)
        assert found.space and found.errors is not None
        self._vectors = found.space.vectors
        corrections, warnings = (
            found.energies - found.space.energies,
            screened.warnings + found.warnings,
        )
        self._choice = _Choice(screened, *found.space, corrections, found.errors, warnings)

    def _in_space(self, hamiltonian: Hamiltonian, world: World) -> tuple[Solved, bool]:
        """And whether the space should be chosen again."""
        choice = self._choice
        assert choice
        problem = Problem.of(_held(hamiltonian, choice.screened), choice.screened.state)
        operator = operator_of(problem, Context(world))
        operator = with_pairs(operator, problem) if self._settings.spin_flip else operator
        ci = SelectedCI(Spawner(operator), choice.determinants, world)
        ci.solve(self._vectors, self._vectors, _RESIDUAL)
        self._vectors = np.array([root.right for root in ci.roots])
        variational = operator.reference_energy + np.array([root.energy for root in ci.roots])
        shares = ci.matrix.algebra.inner(self._vectors, choice.vectors) ** 2
        corrections = shares @ choice.corrections / np.maximum(shares.sum(axis=1), 1e-12)
        # The space may be complete for those integrals alone, so even a zero correction ages.
        moved = abs(np.mean(variational - choice.variational))
        stale = shares.sum(axis=1).min() < 1 - _STALE or moved > max(
            np.abs(choice.corrections).mean(), _ROUNDING
        )
        states = [gathered(ci.matrix.vector(vector), world) for vector in self._vectors]
        if momentum := choice.screened.state.momentum:
            states = list(map(momentum.real_state, states))
        energies, rotation = variational + corrections, choice.screened.rotation
        return Solved(energies, choice.errors, states, rotation, choice.warnings), stale
