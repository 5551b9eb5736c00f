"""Finding the lowest state of a term, and the least that will hold a solver to it. For one process."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stoch.determinants import bits, spin
from stoch.determinants.angular.momentum import Momentum, measured
from stoch.determinants.molecular import tables
from stoch.determinants.vector import Vector
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.reference import irrep_of, lowest_determinant
from stoch.runtime.errors import InputError
from stoch.runtime.method import StateOptions
from stoch.runtime.world import World
from stoch.solvers import excited
from stoch.solvers.state import State
from stoch.states.screening.choice import choose_state
from stoch.states.screening.screen import TOO_CLOSE, Named
from stoch.systems.orbitals.window import Window

_WRONG_SPIN = 1.0  # of `spin.mean_excess`
_WRONG_TERM = 1.5  # two terms of one irrep differ by 2 or more in L^2, and by 4 in Lz^2
# Eh, that other terms are made to lie above one state, and above the last of several; and the
# least that will do where terms of more and of less momentum are both near.
_GAP, _WIDE_GAP, _NARROW_GAP = 0.06, 0.15, 0.01
_FIRST_STEP = 0.03  # Eh, of a penalty whose size is not known
_OVERSHOOT = 1.15
_DEEPEST = -0.03  # Eh; a more negative penalty could sink a term of high momentum
_ROUNDS = 7
_MOST_SEEN = 40  # states of other terms


class Found(NamedTuple):
    state: State
    reference: np.ndarray
    doubt: str | None = None


class _Seen(NamedTuple):
    energy: float
    excess: float  # of Lz^2 or L^2


class _Look(NamedTuple):
    right: list[float]  # the energies of the term's states
    wrong: list[_Seen]
    gap: float  # that is wanted between the two
    whole: bool  # whether there are no more


def start_of(found: Found) -> Vector:
    return found.state.start or Vector(bits.encode(found.reference)[None], np.ones(1))


def _spectrum(held: Hamiltonian, momentum: Momentum, found: Found, count: int) -> Iterator[_Seen]:
    """The states of the right spin in a small space, lowest first."""
    alpha, beta = found.reference.sum(axis=1)
    own = spin.penalised(replace(held, reference=found.reference), found.state.penalty)
    operator, factors = replace(tables.build(own, World()), paired=alpha == beta), momentum.factors
    for energy, vector in excited.all_states(operator, start_of(found), count):
        if momentum.pinned and not momentum.has_lz(vector.heaviest(1).determinants[0]):
            continue
        if spin.mean_excess(vector, operator.n_orbitals) < _WRONG_SPIN:
            excess = measured(vector, factors) - momentum.value
            yield _Seen(operator.reference_energy + energy, excess)


def _look(held: Hamiltonian, momentum: Momentum, found: Found, count: int) -> _Look:
    """As far up the spectrum as matters."""
    gap = _GAP if count == 1 else _WIDE_GAP
    right: list[float] = []
    wrong: list[_Seen] = []
    for seen in _spectrum(held, momentum, found, count):
        if len(wrong) > _MOST_SEEN or (right[count - 1 :] and seen.energy > right[count - 1] + gap):
            return _Look(right, wrong, gap, False)
        if abs(seen.excess) < _WRONG_TERM:
            right.append(seen.energy)
        else:
            wrong.append(seen)
    return _Look(right, wrong, gap, True)


def _change(look: _Look, momentum: Momentum, found: Found, count: int) -> float | None:
    """What to add to the penalty, or None if none can serve."""
    blind = max(2 * abs(momentum.penalty), _FIRST_STEP)
    if len(look.right) < count:
        return None if look.whole else float(np.copysign(blind, look.wrong[0].excess))
    for margin in (look.gap, look.gap / 2, _NARROW_GAP):
        top = look.right[count - 1] + margin
        lifts = [(top - energy) / excess for energy, excess in look.wrong if energy < top]
        change = _OVERSHOOT * max(lifts, key=abs, default=0.0)
        if all(lift * change > 0 for lift in lifts) and momentum.penalty + change >= _DEEPEST:
            break
    else:
        return None
    # The screen sees more correlation than the small space, so its lowest state must agree.
    excess = measured(start_of(found), momentum.factors) - momentum.value
    if abs(excess) >= _WRONG_TERM and change * excess <= 0:
        return float(np.copysign(blind, excess))
    return change


def is_of_term(found: Found, momentum: Momentum) -> bool:
    return abs(measured(start_of(found), momentum.factors) - momentum.value) < _WRONG_TERM


def is_clear(hamiltonian: Hamiltonian, momentum: Momentum, found: Found, count: int) -> bool:
    """Whether the lowest states of the irrep have this momentum, and no other term is near."""
    if not is_of_term(found, momentum):
        return False
    return _change(_look(hamiltonian, momentum, found, count), momentum, found, count) == 0


def with_reference(held: Hamiltonian, momentum: Momentum) -> Hamiltonian | None:
    """One of the momentum's irrep, if there is any."""
    irrep = momentum.irrep
    if momentum.pinned:
        irrep = momentum.pinned_irrep
    elif irrep_of(held.reference, held.irreps) == irrep:
        return held
    alpha, beta = held.reference.sum(axis=1).tolist()
    try:
        reference = lowest_determinant(
            held.one_body, held.two_body, held.irreps, (alpha, beta), irrep
        )
    except InputError:  # no determinant has that irrep
        return None
    if momentum.pinned and not momentum.has_lz(bits.encode(reference)):
        return None
    return replace(held, reference=reference)


def _screened(held: Hamiltonian, state_options: StateOptions, name: str) -> Found:
    window = Window.above(np.zeros(0, int), held.n_orbitals)
    choice = choose_state(held, window, Named.IRREP, state_options, False)
    if (result := choice.result) is None:
        return Found(choice.state, held.reference)
    doubt = None
    if result.closest and state_options.states == 1:
        gap = 1e3 * abs(result.closest.energy - result.winner.energy)
        doubt = f"{TOO_CLOSE}: two of {name} are about {gap:.1f} mEh apart; ask for several states"
    return Found(choice.state, choice.leading(result.winner), doubt)


def _held(
    hamiltonian: Hamiltonian, momentum: Momentum, state_options: StateOptions, ceiling: float
) -> tuple[float, Found] | None:
    """A rough energy, and the state. None if the term is not below the ceiling, or cannot be held."""
    for _ in range(_ROUNDS):
        held = with_reference(momentum.held(hamiltonian, World()), momentum)
        if held is None:
            return None
        found = _screened(held, state_options, momentum.name)
        look = _look(held, momentum, found, state_options.states)
        if min([*look.right, *(seen.energy for seen in look.wrong)], default=np.inf) > ceiling:
            return None
        if (change := _change(look, momentum, found, state_options.states)) == 0:
            return look.right[0], found._replace(state=found.state._replace(momentum=momentum))
        if change is None or (momentum.pinned and not momentum.total):
            return None
        penalty = momentum.penalty + float(np.copysign(np.ceil(1e3 * abs(change)) / 1e3, change))
        if penalty < _DEEPEST:
            return None
        momentum = momentum._replace(penalty=round(penalty, 3))
    return None


def hold(hamiltonian: Hamiltonian, options: list[Momentum], state_options: StateOptions) -> Found:
    """The lowest of these terms, each in the first of its options that can be held."""
    ceiling, best, done = np.inf, None, set[str]()
    for option in options:
        if option.name not in done and (held := _held(hamiltonian, option, state_options, ceiling)):
            (ceiling, best), done = held, done | {option.name}
    if best:
        return best
    alpha, beta = hamiltonian.reference.sum(axis=1).tolist()
    states = "a state" if state_options.states == 1 else f"{state_options.states} states"
    names = " or ".join(dict.fromkeys(option.name for option in options))
    cause = "the active orbitals have too few, or they lie very high"
    if options[0].quantum > 1 and not options[0].pinned:
        cause += (
            "; or a term of less momentum lies below, which only complex orbitals can keep out, "
            "and [jastrow], [export] and unpaired orbitals cannot have those"
        )
    raise InputError(
        f"cannot hold {states} of {spin.multiplet(abs(alpha - beta))} {names}: {cause}"
    )
