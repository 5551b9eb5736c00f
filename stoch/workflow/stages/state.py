"""The state to solve for: its reference determinant, a first wavefunction and its spin penalty."""

from typing import Any, NamedTuple

import numpy as np

from stoch.determinants import spin
from stoch.integrals.reference import describe, irrep_of, to_occupations
from stoch.runtime.context import Context
from stoch.runtime.notes import Noted, under
from stoch.solvers.state import State
from stoch.states.screening.candidates import Candidate
from stoch.states.screening.choice import Choice, choose_state
from stoch.states.screening.screen import TOO_CLOSE, StateSearchResult
from stoch.workflow.planning import Plan
from stoch.workflow.stages.integrals import Bare

_COMPARED = 20_000  # the heaviest determinants, among which the first guess is sought
# Shares of the heaviest determinant's weight, below which the reference gives way to it, and
# below which that is worth a warning.
_LIGHT, _WEIGHTLESS = 0.3, 0.02


class Chosen(NamedTuple):
    reference: np.ndarray  # [2, M], over all orbitals
    state: State
    lowest: bool = True  # of its spin, as far as was seen
    rotation: np.ndarray | None = None  # [old, new], if both are in localised orbitals
    irrep: int | None = None  # of such a state, where it has one


def _name(plan: Plan, reference: np.ndarray, irrep: int | None) -> str:
    alpha, beta = reference.sum(axis=1).tolist()
    multiplet = spin.multiplet(abs(alpha - beta))
    if irrep is None:
        return multiplet
    if plan.summary.mol is None:
        return f"{multiplet} of irrep {irrep + 1} (counted from 1)"
    from stoch.systems.molecules.molecule import irrep_name  # PySCF is slow to import

    return f"{multiplet} {irrep_name(plan.summary.mol, irrep)}"


def _labelled(reference: np.ndarray, bare: Bare) -> int | None:
    irreps = bare.hamiltonian.irreps
    return irrep_of(reference, irreps) if irreps.any() else None


def _warnings(plan: Plan, bare: Bare, choice: Choice, verdict: StateSearchResult) -> list[str]:
    localised = choice.rotation is not None

    def rival(candidate: Candidate) -> str:
        gap, leading = 1e3 * (candidate.energy - verdict.winner.energy), choice.leading(candidate)
        name = _name(plan, leading, None if localised else _labelled(leading, bare))
        side = "below" if gap < 0 else "above"
        return f"a {name}, about {abs(gap):.1f} mEh {side} the state that was solved"

    def key(candidate: Candidate) -> str:
        return f"system.occupations = {to_occupations(choice.leading(candidate))}"

    warnings = []
    if lower := verdict.lower:
        warnings.append(
            "a lower state was seen, of another symmetry than the one that the job, its file or its "
            f"mean field names: {rival(lower)}; {key(lower)} selects it"
        )
    if lower := verdict.lower_spin:
        warnings.append(
            f"a lower state was seen, of higher spin: {rival(lower)}; "
            f"system.spin = {lower.twice_spin} selects it"
        )
    if closest := verdict.closest:
        remedy = "ask for several states" if localised else f"run that one too, with {key(closest)}"
        warnings.append(f"{TOO_CLOSE}: it also saw {rival(closest)}; {remedy}")
    return warnings


def _reference(
    plan: Plan, bare: Bare, occupied: np.ndarray, coefficients: np.ndarray
) -> Noted[np.ndarray]:
    """The first guess, unless it is light in the state and was not given by `occupations`."""
    first = bare.hamiltonian.reference
    weight = float(np.sum(coefficients[(occupied == first).all(axis=(1, 2))] ** 2))
    share = weight / coefficients[0] ** 2
    given = plan.system.occupations is not None
    reference = first if given or share >= _LIGHT else occupied[0]
    # With an FCIDUMP or an irrep, the first guess was only ours.
    ours = not given and (plan.system.irrep is not None or getattr(plan.system, "fcidump", None))
    if share >= _WEIGHTLESS or ours:
        return Noted(reference)
    source = "that system.occupations gives" if given else "of the mean field or the file"
    text = (
        f"the determinant {source} has almost no weight ({weight:.0e}) in the state that was "
        f"solved, whose leading occupations are {to_occupations(occupied[0])}"
    )
    return Noted(reference, [text])


def _choose(plan: Plan, bare: Bare, may_localise: bool) -> Noted[Chosen]:
    """For rank 0."""
    choice = choose_state(
        bare.hamiltonian, bare.window, bare.named, plan.state_options, may_localise
    )
    state, verdict = choice.state, choice.verdict
    if verdict is None:
        return Noted(Chosen(bare.hamiltonian.reference, state))
    if plan.summary.jastrow:  # the screen's energies are those of another Hamiltonian
        state = state._replace(ceiling=np.inf)
    warnings = _warnings(plan, bare, choice, verdict)
    if choice.rotation is not None:
        irrep = choice.irrep if bare.hamiltonian.irreps.any() else None
        leading = choice.leading(verdict.winner)
        return Noted(Chosen(leading, state, True, choice.rotation, irrep), warnings)
    reference = _reference(plan, bare, *choice.occupied(verdict.winner, _COMPARED))
    return Noted(
        Chosen(reference.value, state, verdict.lower is None), reference.warnings + warnings
    )


def find_state(
    plan: Plan, bare: Bare, context: Context, may_localise: bool = False
) -> Noted[Chosen]:
    context.progress(None, "screening states")
    return context.world.on_root(lambda: _choose(plan, bare, may_localise))


def _holding(state: State) -> str:
    momentum, means = state.momentum, []
    if state.penalty:
        means.append(f"a spin penalty of {state.penalty:.3f} Eh")
    if momentum and momentum.penalty:
        means.append(
            f"a penalty of {momentum.penalty:.3f} Eh on {'L' if momentum.total else 'Lz'}^2"
        )
    if momentum and momentum.pinned:
        means.append("complex orbitals")
    return f", held by {' and '.join(means)}" if means else ""


def announce(
    plan: Plan, bare: Bare, chosen: Chosen, term: str | None, context: Context
) -> dict[str, Any]:
    """Say which state it is, and give its details. `term` is that of a linear molecule or an atom."""
    reference, state = chosen.reference, chosen.state
    irrep = _labelled(reference, bare) if chosen.rotation is None else chosen.irrep
    name = shown = _name(plan, reference, irrep)
    if state.momentum:
        term = state.momentum.name
        name = shown = f"{_name(plan, reference, None)} {term}"
    elif term:
        shown = f"{name} ({term})"
    context.say(f"State: {shown}{_holding(state) if plan.state_options.holds_spin else ''}")
    context.say(f"Reference: {describe(reference)}")
    return under("state", {"name": name, **({"term": term} if term else {}), **state.to_arrays()})
