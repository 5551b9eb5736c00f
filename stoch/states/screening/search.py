"""The search for the lowest state, in the given orbitals and in localised ones.

With many open shells, delocalised orbitals spread the lowest state over very many determinants,
none of them low, so that a search from the lowest determinants ends in another state.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stoch.determinants import bits, projection
from stoch.determinants.vector import Vector
from stoch.integrals import normal_order
from stoch.integrals.broken_symmetry import broken_symmetry
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.rotation import rotated
from stoch.runtime.world import World
from stoch.states.screening.candidates import Candidate
from stoch.states.screening.couplings import has_every_arrangement
from stoch.states.screening.refinement import Effort
from stoch.states.screening.screen import (
    PENALTIES,
    Named,
    OneSpin,
    StateSearchResult,
    at_one_spin,
    compare_with_others,
)
from stoch.states.screening.sectors import LocalisedSectors, SymmetrySectors
from stoch.states.screening.symmetry import hidden_irreps, irreps_of

_BROKEN = 0.7  # the overlap of an alpha and a beta orbital, below which their shells count as open
_FEW, _SEVERAL, MANY_OPEN_SHELLS = 4, 6, 8
_POOR_ORBITALS = 0.3  # Eh, from the unrestricted determinant up to the reference
# Eh. With very many open shells no affordable space has a pure spin, and a strong penalty would
# cost more than all the couplings are worth.
_GENTLE_PENALTY = 0.005
_TRIAL = 2000  # determinants, in which given orbitals must show their worth if many shells are open
_KETS, _BRAS = 150, 1500  # the heaviest determinants, in an overlap
_FAR_LONGER = 10  # a ratio of two wavefunctions' lengths
_SAME_STATE = 0.7  # overlap
_PRESENT, _PURE = 0.2, 0.75  # weights of a symmetry in a state


class Findings(NamedTuple):
    result: StateSearchResult
    hamiltonian: Hamiltonian  # in its orbitals
    rotation: np.ndarray | None  # [old, new], if the result is in localised orbitals
    open_shells: int  # if the state is more compact in those, even where they may not be used
    irrep: int | None  # of a localised state, where it has one
    seen: list[tuple[float, float]]  # <H> and the excess of <S^2>, of wavefunctions that bound it

    def ceiling(self, penalty: float) -> float:
        """A variational bound on the state's energy, for a solver with this spin penalty."""
        return min(energy + penalty * excess for energy, excess in self.seen)


class _Localised(NamedTuple):
    found: OneSpin
    rotation: np.ndarray
    open_shells: int
    every_arrangement: bool  # whether the couplings of the spins were few enough to be listed


def _localised(hamiltonian: Hamiltonian, effort: Effort) -> _Localised | None:
    """None where few shells are open and the given orbitals are good."""
    mean_field = broken_symmetry(hamiltonian)
    shells = int(np.count_nonzero(mean_field.overlaps < _BROKEN))
    alpha, beta = hamiltonian.reference.sum(axis=1)
    coupled = shells >= _FEW and shells > abs(alpha - beta)
    gain = normal_order.reference_energy(hamiltonian, World()) - mean_field.energy
    if not coupled and gain < _POOR_ORBITALS:
        return None
    turned = rotated(hamiltonian, mean_field.rotation, 0 * hamiltonian.irreps, World())
    make = partial(LocalisedSectors, replace(turned, reference=mean_field.reference))
    listed = has_every_arrangement(mean_field.reference)
    found = at_one_spin(make, Named.NOTHING, effort, PENALTIES if listed else [_GENTLE_PENALTY])
    return _Localised(found, mean_field.rotation, shells, listed)


def _in_own_orbitals(local: _Localised, effort: Effort, irreps: np.ndarray) -> Findings:
    found = local.found
    if local.every_arrangement:
        result = compare_with_others(found, effort)
    else:  # too rough to rank the spins; the solver's <S^2> will tell if a higher one is lower
        higher = dict.fromkeys(found.winner.twice_spin + np.array([2, 4]), _GENTLE_PENALTY)
        result = StateSearchResult(found.winner, found.undecided, None, None, higher)
    shells, irrep = max(local.open_shells, 1), _irrep(local, irreps)
    return Findings(
        result, found.sectors.hamiltonian, local.rotation, shells, irrep, [_seen(found)]
    )


def _weight_in(local: _Localised, labels: np.ndarray, irrep: int) -> float:
    """The least weight of this irrep's sign in the state, over the operations that the labels define."""
    vector, weights = local.found.winner.vector, [1.0]
    kets, bras = vector.heaviest(_KETS), vector.heaviest(_BRAS)
    used = int(np.bitwise_or.reduce(labels))
    for bit in (n for n in range(used.bit_length()) if used >> n & 1):
        operation = local.rotation.T * (1 - 2 * (labels >> bit & 1)) @ local.rotation
        character = projection.overlap(kets, operation, bras) / np.sum(kets.coefficients**2)
        weights.append((1 + (-1) ** (irrep >> bit) * character) / 2)
    return min(weights)


def _named_weight(local: _Localised, hamiltonian: Hamiltonian, named: Named) -> float:
    if named is Named.NOTHING:
        return 1.0
    labels = hidden_irreps(hamiltonian) if named is Named.DETERMINANT else hamiltonian.irreps
    return _weight_in(local, labels, int(irreps_of(bits.encode(hamiltonian.reference), labels)))


def _irrep(local: _Localised, irreps: np.ndarray) -> int | None:
    found = 0
    for bit in (1, 2, 4):
        even = _weight_in(local, irreps & bit, 0)
        if 1 - _PURE < even < _PURE:
            return None
        found += bit * (even < 0.5)
    return found


def _guesses(local: _Localised, weight: float, count: int) -> list[Vector]:
    """The localised state in the given orbitals. Random signs give it every other symmetry too."""
    states = [local.found.winner.vector.heaviest(count)]
    if weight < _PURE:
        signs = np.random.default_rng(0).choice([-1, 1], len(states[0].coefficients))
        states.append(states[0]._replace(coefficients=signs * states[0].coefficients))
    return [projection.projected(state, local.rotation.T, count) for state in states]


def _spread(vector: Vector) -> float:
    """In effect, the number of its determinants."""
    return float(np.sum(np.abs(vector.coefficients)) ** 2 / np.sum(vector.coefficients**2))


def _is_better(local: _Localised, given: Candidate, resolution: float) -> bool:
    """Whether it is far shorter or another state, and no higher; or lower in as many determinants.

    A point group is worth much, so a state with few open shells must be lower by far.
    """
    ours = local.found.winner
    as_low = not given.is_below(ours, resolution)
    if as_low and _spread(given.vector) > _FAR_LONGER * _spread(ours.vector):
        return True
    if as_low and local.open_shells >= _SEVERAL:
        bra, ket = given.vector.heaviest(_BRAS), ours.vector.heaviest(_KETS)
        overlap = projection.overlap(ket, local.rotation.T, bra) / np.linalg.norm(ket.coefficients)
        if abs(overlap) < _SAME_STATE:
            return True
    while True:
        margin = (
            -resolution
            if local.open_shells >= MANY_OPEN_SHELLS
            else resolution - 2 * ours.second_order
        )
        lower = ours.variational < given.variational - margin
        winner, loser = (ours, given) if lower else (given, ours)
        if loser.exact or len(loser) >= len(winner):
            return lower
        loser.refine()


def _seen(found: OneSpin, slack: float = 0.0) -> tuple[float, float]:
    excess = found.winner.spin_excess
    return found.winner.variational - found.sectors.penalty * excess + slack, excess


def search(
    hamiltonian: Hamiltonian, named: Named, effort: Effort, localise_from: float
) -> Findings:
    """For one process, and a two-body Hamiltonian of at most `cost.SCREENED_ORBITALS`.

    The state may be given in localised orbitals if it has `localise_from` open shells or more.
    """
    make = partial(SymmetrySectors, hamiltonian)
    if (local := _localised(hamiltonian, effort)) is None:
        given = at_one_spin(make, named, effort)
        return Findings(
            compare_with_others(given, effort), hamiltonian, None, 0, None, [_seen(given)]
        )
    weight = _named_weight(local, hamiltonian, named)
    usable = local.open_shells >= localise_from and weight >= _PRESENT
    many = local.open_shells >= MANY_OPEN_SHELLS
    # Given orbitals may find the lowest of many couplings, and yet miss an excited one.
    excited = effort.several_states or weight < _PRESENT
    better = many and (excited or not local.every_arrangement)
    if not better:
        trial = effort._replace(largest=_TRIAL) if many else effort
        given = at_one_spin(make, Named.NOTHING if weight < _PRESENT else named, trial)
        better = _is_better(local, given.winner, effort.resolution)
    if better and usable:
        return _in_own_orbitals(local, effort, hamiltonian.irreps)
    if better:
        make = partial(make, guesses=_guesses(local, weight, effort.largest))
    if better or many or weight < _PRESENT:
        given = at_one_spin(make, named, effort)
    shells = max(local.open_shells, 1) if better or many else 0
    seen = [_seen(given)]
    if weight >= _PURE:
        seen.append(_seen(local.found, effort.resolution))
    return Findings(compare_with_others(given, effort), hamiltonian, None, shells, None, seen)
