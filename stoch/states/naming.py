"""The name of a state, for the log and the result."""

from typing import Any

from stoch.integrals.reference import describe
from stoch.runtime.context import Context
from stoch.solvers.state import State
from stoch.states.bare import Bare
from stoch.states.lowest import Chosen, irrep_label, state_name
from stoch.states.request import StateRequest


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
    request: StateRequest, bare: Bare, chosen: Chosen, term: str | None, context: Context
) -> dict[str, Any]:
    """Say which state it is, and give its details. `term` is that of a linear molecule or an atom."""
    summary, reference, state = request.summary, chosen.reference, chosen.state
    if state.momentum:
        irrep, term = None, state.momentum.name
        name = shown = f"{state_name(summary, reference, None)} {term}"
    else:
        irrep = chosen.irrep_in(bare)
        name = state_name(summary, reference, irrep)
        shown = f"{name} ({term})" if term else name
    context.say(f"State: {shown}{_holding(state) if request.options.holds_spin else ''}")
    context.say(f"Reference: {describe(reference)}")
    names = {"name": name, "term": term, "irrep": irrep_label(summary, irrep)}
    return {key: text for key, text in names.items() if text} | state.to_arrays()
