"""The lowest state: its reference determinant, a first wavefunction and its spin penalty."""

from typing import NamedTuple

import numpy as np

from stoch.determinants import spin
from stoch.integrals.reference import irrep_of, to_occupations
from stoch.runtime.context import Context
from stoch.runtime.notes import Noted
from stoch.solvers.state import State
from stoch.states.bare import Bare
from stoch.states.request import StateRequest
from stoch.states.screening.candidates import Candidate
from stoch.states.screening.choice import Choice, choose_state
from stoch.states.screening.screen import TOO_CLOSE, StateSearchResult
from stoch.systems.summary import SystemSummary

_COMPARED = 20_000  # the heaviest determinants, among which the first guess is sought
# Shares of the heaviest determinant's weight, below which the reference gives way to it, and
# below which that is worth a warning.
_LIGHT, _WEIGHTLESS = 0.3, 0.02


class Chosen(NamedTuple):
    reference: np.ndarray  # the determinant, [2, M] over all orbitals
    state: State
    lowest: bool = True  # of its spin, as far as was seen
    localisation: np.ndarray | None = None  # [old, new], if both are in localised orbitals
    irrep: int | None = None  # of such a state, where it has one
    warnings: tuple[str, ...] = ()
    close_call: str | None = None  # a further warning, of a state that may be as low

    @property
    def doubts(self) -> Noted[None]:
        return Noted(None, [*self.warnings, *filter(None, [self.close_call])])

    def irrep_in(self, bare: Bare) -> int | None:
        return _labelled(self.reference, bare) if self.localisation is None else self.irrep


def irrep_label(summary: SystemSummary, irrep: int | None) -> str | None:
    """As `system.irrep` takes it, for a molecule."""
    if irrep is None or summary.mol is None:
        return None
    from stoch.systems.molecules.molecule import irrep_name  # PySCF is slow to import

    return irrep_name(summary.mol, irrep)


def state_name(summary: SystemSummary, reference: np.ndarray, irrep: int | None) -> str:
    alpha, beta = reference.sum(axis=1).tolist()
    multiplet = spin.multiplet(abs(alpha - beta))
    if irrep is None:
        return multiplet
    return f"{multiplet} {irrep_label(summary, irrep) or f'of irrep {irrep + 1} (counted from 1)'}"


def _labelled(reference: np.ndarray, bare: Bare) -> int | None:
    irreps = bare.hamiltonian.irreps
    return irrep_of(reference, irreps) if irreps.any() else None


def _rivals(
    summary: SystemSummary, bare: Bare, choice: Choice, result: StateSearchResult
) -> tuple[list[str], str | None]:
    """Warnings of lower states, and one of a close call."""
    localised = choice.rotation is not None

    def rival(candidate: Candidate) -> str:
        gap, leading = 1e3 * (candidate.energy - result.winner.energy), choice.leading(candidate)
        name = state_name(summary, leading, None if localised else _labelled(leading, bare))
        side = "below" if gap < 0 else "above"
        return f"a {name}, about {abs(gap):.1f} mEh {side} the state that was solved"

    def key(candidate: Candidate) -> str:
        return f"system.occupations = {to_occupations(choice.leading(candidate))}"

    warnings = []
    if lower := result.lower:
        warnings.append(
            "a lower state was seen, of another symmetry than the one that the job, its file or its "
            f"mean field names: {rival(lower)}; {key(lower)} selects it"
        )
    if lower := result.lower_spin:
        warnings.append(
            f"a lower state was seen, of higher spin: {rival(lower)}; "
            f"system.spin = {lower.twice_spin} selects it"
        )
    if not (closest := result.closest):
        return warnings, None
    remedy = "ask for several states" if localised else f"run that one too, with {key(closest)}"
    return warnings, f"{TOO_CLOSE}: it also saw {rival(closest)}; {remedy}"


def _reference_determinant(
    request: StateRequest, bare: Bare, occupied: np.ndarray, coefficients: np.ndarray
) -> Noted[np.ndarray]:
    """The first guess, unless it is light in the state and was not given by `occupations`."""
    first = bare.hamiltonian.reference
    weight = float(np.sum(coefficients[(occupied == first).all(axis=(1, 2))] ** 2))
    share = weight / coefficients[0] ** 2
    given = request.has_occupations
    reference = first if given or share >= _LIGHT else occupied[0]
    # With an FCIDUMP or an irrep, the first guess was only ours.
    ours = not given and (request.irrep is not None or request.from_fcidump)
    if share >= _WEIGHTLESS or ours:
        return Noted(reference)
    source = "that system.occupations gives" if given else "of the mean field or the file"
    text = (
        f"the determinant {source} has almost no weight ({weight:.0e}) in the state that was "
        f"solved, whose leading occupations are {to_occupations(occupied[0])}"
    )
    return Noted(reference, [text])


def _choose(request: StateRequest, bare: Bare, may_localise: bool) -> Chosen:
    """For rank 0."""
    choice = choose_state(bare.hamiltonian, bare.window, bare.named, request.options, may_localise)
    state, result = choice.state, choice.result
    if result is None:
        return Chosen(bare.hamiltonian.reference, state)
    if request.jastrow:  # the screen's energies are those of another Hamiltonian
        state = state._replace(ceiling=np.inf)
    warnings, close_call = _rivals(request.summary, bare, choice, result)
    if choice.rotation is not None:
        irrep = choice.irrep if bare.hamiltonian.irreps.any() else None
        leading = choice.leading(result.winner)
        return Chosen(leading, state, True, choice.rotation, irrep, tuple(warnings), close_call)
    reference = _reference_determinant(request, bare, *choice.occupied(result.winner, _COMPARED))
    return Chosen(
        reference.value,
        state,
        lowest=result.lower is None,
        warnings=(*reference.warnings, *warnings),
        close_call=close_call,
    )


def find_lowest(
    request: StateRequest, bare: Bare, context: Context, may_localise: bool = False
) -> Chosen:
    """Of the symmetry that `bare` names. Collective."""
    context.progress(None, "screening states")
    return context.world.on_root(lambda: _choose(request, bare, may_localise))
