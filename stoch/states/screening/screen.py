"""Which state a Hamiltonian's solver should find, and what else was seen on the way."""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from stoch.determinants import bits, spin
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.reference import cheapest_move, largest_amplitude
from stoch.states.screening.candidates import Candidate
from stoch.states.screening.refinement import Effort, refine_candidates
from stoch.states.screening.sectors import WRONG_SPIN, SymmetrySectors
from stoch.states.screening.symmetry import irreps_of

TOO_CLOSE = "two states are too close for the screen to tell which is the lowest"
_WIDE_GAP = 0.25  # Eh
_SMALL_AMPLITUDE = 0.12
PENALTIES = (0.05, 0.3, 2.0, 15.0, 100.0)  # Eh, tried in turn until the spin is held
_SPIN_GAP = 0.05  # Eh, that a higher spin is made to lie above the state
_HIGHER_SPINS = 6
_ROUNDS_OF_HIGHER_SPINS = 2


class Named(Enum):
    """How much of its symmetry the state must share with the reference determinant."""

    NOTHING = auto()
    IRREP = auto()  # the labelled one
    DETERMINANT = auto()  # all, labelled or not


class StateSearchResult(NamedTuple):
    winner: Candidate
    undecided: list[Candidate]  # as eligible, and too close to tell
    lower: Candidate | None  # of the same spin, but not of the symmetry that was named
    lower_spin: Candidate | None  # a lower state of higher spin
    penalties: dict[int, float]  # that a solver needs to keep out each higher 2S

    @property
    def closest(self) -> Candidate | None:
        """The lowest of the undecided."""
        return min(self.undecided, key=lambda candidate: candidate.energy, default=None)


def is_plain(hamiltonian: Hamiltonian) -> bool:
    """Whether the reference lies so far below every other determinant that no screen is needed."""
    alpha, beta = hamiltonian.reference
    if (alpha & ~beta).any() and (beta & ~alpha).any():
        return False
    return (
        cheapest_move(hamiltonian) > _WIDE_GAP and largest_amplitude(hamiltonian) < _SMALL_AMPLITUDE
    )


def _is_eligible(candidate: Candidate, sectors: SymmetrySectors, named: Named) -> bool:
    if named is Named.NOTHING:
        return True
    irreps = sectors.irreps if named is Named.DETERMINANT else sectors.hamiltonian.irreps
    pair = np.array([bits.encode(sectors.hamiltonian.reference), candidate.vector.determinants[0]])
    ours, theirs = irreps_of(pair, irreps)
    return bool(ours == theirs)


def _favourite(candidates: list[Candidate], hamiltonian: Hamiltonian) -> Candidate | None:
    """The one that the reference belongs to most."""
    reference = bits.encode(hamiltonian.reference)[None]
    sizes = [abs(c.vector.on(reference)[0]) for c in candidates]
    return candidates[int(np.argmax(sizes))] if max(sizes) > 0.1 else None


def _lower_among(
    others: list[Candidate], winner: Candidate, effort: Effort, sectors: SymmetrySectors
) -> Candidate | None:
    """One of the others, if it is or seems to be below the winner."""
    found = refine_candidates(
        [winner, *others], effort, sectors.hamiltonian.one_body, winner
    ).winner
    return found if found.energy < winner.energy - effort.resolution else None


def _higher_spins(
    sectors: SymmetrySectors, winner: Candidate, effort: Effort
) -> tuple[Candidate | None, dict[int, float]]:
    """The lowest that is below the winner, and the penalties that lift all that a solver can reach."""
    below, sector = [], sectors.sector(winner)
    penalties: dict[int, float] = {}
    for more in range(1, _HIGHER_SPINS + 1):
        close = sectors.of_spin(more)
        for _ in range(_ROUNDS_OF_HIGHER_SPINS):
            close = [c for c in close if c.may_be_below(winner, -_SPIN_GAP)]
            for candidate in close:
                if sectors.sector(candidate) == sector or candidate.may_be_below(winner):
                    candidate.refine()
        below += [c for c in close if c.is_below(winner, effort.resolution + sectors.doubt(winner))]
        for candidate in close:
            if sectors.sector(candidate) == sector:
                lift = winner.energy - candidate.energy + candidate.uncertainty(winner) + _SPIN_GAP
                step = spin.squared(candidate.twice_spin) - spin.squared(winner.twice_spin)
                penalties[candidate.twice_spin] = max(lift / step, 0.0)
        # One spin may lie high while the next is low, as in the d5 s1 atoms; two do not.
        if not close and more > 1:
            break
    return min(below, key=lambda c: c.energy, default=None), penalties


class OneSpin(NamedTuple):
    """The states of one spin, in one set of orbitals."""

    sectors: SymmetrySectors
    winner: Candidate
    undecided: list[Candidate]
    others: list[Candidate]  # that were not eligible


def at_one_spin(
    make: Callable[[float], SymmetrySectors],
    named: Named,
    effort: Effort,
    penalties: Sequence[float] = PENALTIES,
) -> OneSpin:
    """`make` gives the sectors with a spin penalty."""
    for penalty in penalties:
        sectors = make(penalty)
        candidates, hamiltonian = sectors.of_spin(0), sectors.hamiltonian
        eligible = [c for c in candidates if _is_eligible(c, sectors, named)]
        refined = refine_candidates(
            eligible, effort, hamiltonian.one_body, _favourite(eligible, hamiltonian)
        )
        if refined.winner.spin_excess < WRONG_SPIN:
            break
    undecided = [c for c in refined.undecided if c.spin_excess < WRONG_SPIN]
    others = [c for c in candidates if c not in eligible and c.spin_excess < WRONG_SPIN]
    return OneSpin(sectors, refined.winner, undecided, others)


def compare_with_others(found: OneSpin, effort: Effort) -> StateSearchResult:
    """Compares the winner with the other symmetries and the higher spins."""
    sectors, winner, undecided, others = found
    lower = _lower_among(others, winner, effort, sectors) if others else None
    if lower and lower.spin_excess > WRONG_SPIN:
        lower = None
    return StateSearchResult(winner, undecided, lower, *_higher_spins(sectors, winner, effort))
