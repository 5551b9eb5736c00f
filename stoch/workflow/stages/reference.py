"""The reference state of a Jastrow factor: a small CASSCF, wherever one determinant is poor."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.determinants import density, natural
from stoch.integrals import normal_order
from stoch.integrals.normal_order import Window
from stoch.runtime.context import Context
from stoch.runtime.notes import Noted, Notes, under
from stoch.runtime.result import load
from stoch.runtime.world import World
from stoch.solvers.state import State
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.orbitals.trial_state import TrialState
from stoch.workflow.planning import Plan
from stoch.workflow.reference_keys import MOST_SCREENED, needs_own_screen, uses_reference
from stoch.workflow.stages.integrals import Bare, bare_integrals
from stoch.workflow.stages.state import find_state
from stoch.workflow.stages.term_orbitals import cas_solver, correlated

# Electrons. The determinant is poor if an orbital gains `_POOR`, and ruinous from `_RUINOUS`. An
# orbital is active if it is `_ACTIVE` from both empty and full.
_POOR, _RUINOUS, _ACTIVE = 0.1, 0.25, 0.03
_MOST_ACTIVE = 10  # orbitals
_SAME_LEVEL = 1e-3  # electrons
_UNTRUSTED = "the energy cannot be trusted, and may lie far below the exact one"


class Screened(NamedTuple):
    bare: Bare
    orbitals: Orbitals  # those of the SCF, and of the integrals
    state: State


def _density(screened: Screened, states: int) -> np.ndarray:
    """The mean of the lowest states', over all orbitals."""
    (bare, _, state), (frozen, active) = screened, screened.bare.window
    if states > 1 or state.momentum:
        inner = correlated(
            normal_order.freeze(bare.hamiltonian, bare.window, World()), state, states
        )[1]
    else:
        assert state.start is not None
        inner = density.one_body(state.start, state.start, len(active), World())
        inner = inner / np.sum(state.start.coefficients**2)
    matrix = np.zeros((bare.hamiltonian.n_orbitals,) * 2)
    matrix[frozen, frozen] = 2
    matrix[np.ix_(active, active)] = inner
    return matrix


def _largest_gain(matrix: np.ndarray, occupations: np.ndarray) -> float:
    """The most electrons that any orbital holds beyond its share in the determinant."""
    gains = [0.0]
    for count in (0, 1):
        if len(shell := np.flatnonzero(occupations == count)):
            gains.append(np.linalg.eigvalsh(matrix[np.ix_(shell, shell)])[-1] - count)
    return float(max(gains))


def _window(occupations: np.ndarray, held: np.ndarray) -> tuple[Window, float]:
    """Of natural orbitals, and the largest departure from `held` that it leaves out."""
    departures = np.where(held == 1, 2.0, np.abs(occupations - held))
    least = _ACTIVE
    if np.count_nonzero(departures > least) > _MOST_ACTIVE:
        least = np.sort(departures)[-_MOST_ACTIVE - 1] + _SAME_LEVEL
    active = (departures > least) | (held == 1)
    # An electron needs somewhere to go, and somewhere to come from.
    if np.count_nonzero(active) < _MOST_ACTIVE and (held[active] != 1).any():
        for count in {0, 2} - set(held[active].tolist()):
            shell = np.where(held == count, departures, -1.0)
            if shell.max() > _ACTIVE / 3:
                active |= shell > shell.max() - _SAME_LEVEL
    window = Window(np.flatnonzero(~active & (held == 2)), np.flatnonzero(active))
    return window, float(departures[~active].max(initial=0))


def _casscf(
    screened: Screened, matrix: np.ndarray, gain: float, states: int
) -> Noted[TrialState | None]:
    from stoch.integrals import casscf  # PySCF is slow to import

    hamiltonian = screened.bare.hamiltonian
    guess, occupations = natural.diagonalising(matrix, hamiltonian.irreps)
    window, left_out = _window(occupations, hamiltonian.reference.sum(axis=0))
    if not 0 < len(window.active) <= _MOST_ACTIVE + 2:
        return _determinant(states * gain, "no small CASSCF can stand for the state")
    solver = None
    if momentum := screened.state.momentum:
        solver = cas_solver(momentum, guess[np.ix_(screened.bare.window.active, window.active)])
    found = casscf.optimise(hamiltonian, window, guess, solver, states)
    kept = np.concatenate(window)
    state = TrialState(
        screened.orbitals.coefficients[:, : hamiltonian.n_orbitals] @ found.rotation[:, kept],
        hamiltonian.irreps[kept],
        len(window.frozen),
        hamiltonian.reference[:, window.active].sum(axis=1),
        np.array(found.vector),
    )
    core, active = (found.rotation[:, part] for part in window)
    theirs = 2 * core @ core.T + active @ found.density @ active.T
    warnings = []
    if max(left_out, float(np.linalg.norm(theirs - matrix, 2))) > _RUINOUS / states:
        warnings.append(
            f"the Jastrow factor's reference, a CASSCF in {state.active} orbitals, is unlike the "
            f"state that is solved, so {_UNTRUSTED}"
        )
    elif not found.converged:
        warnings.append("the CASSCF that is the Jastrow factor's reference did not converge")
    details = under("reference_state", state.to_arrays())
    return Noted(state, warnings, details | {"reference_casscf_energy": found.energy})


def _determinant(gain: float, cause: str) -> Noted[TrialState | None]:
    if gain < _RUINOUS:
        return Noted(None)
    warning = (
        f"the Jastrow factor's reference is the SCF determinant, since {cause}; but the state has "
        f"{gain:.2f} electrons more in one orbital, so {_UNTRUSTED}"
    )
    return Noted(None, [warning])


def _doubts_about_file(path: Path, gain: float) -> list[str]:
    """A stored factor is no better than the job that fitted it."""
    earlier = load(path)
    if any(_UNTRUSTED in text for text in earlier.warnings):
        return [f"the job behind jastrow.file had a poor reference, so {_UNTRUSTED}"]
    fitted = "optimisation/variance" in earlier.details
    if gain >= _RUINOUS and fitted and "reference_state/vector" not in earlier.details:
        return [
            "the factor in jastrow.file was fitted to one determinant, from which this state "
            f"differs by {gain:.2f} electrons in one orbital, so {_UNTRUSTED}; use jastrow.optimise"
        ]
    return []


def _choose(settings: Any, used: bool, screened: Screened) -> Noted[TrialState | None]:
    """For rank 0. A reference that is not `used` is not made."""
    notes, states, gain, state = Notes(), settings.state + 1, 0.0, None
    with threadpool_limits(1):
        if screened.state.start is not None or states > 1:
            matrix = _density(screened, states)
            gain = _largest_gain(matrix, screened.orbitals.occupations[: len(matrix)])
        if used and settings.reference == "determinant":
            notes.take(_determinant(gain, "jastrow.reference asks for it"))
        elif used and (states > 1 or gain >= (_POOR if settings.reference == "auto" else _ACTIVE)):
            state = notes.take(_casscf(screened, matrix, gain, states))
    if settings.file:
        notes.warnings += _doubts_about_file(Path(settings.file), gain)
    return notes.around(state)


def find_reference(plan: Plan, screened: Screened, context: Context) -> Noted[TrialState | None]:
    """Collective. None stands for the SCF determinant."""
    settings = plan.summary.jastrow
    used = uses_reference(settings, plan.method)
    if not (used or (settings and settings.file)):
        return Noted(None)
    context.progress(None, "the Jastrow factor's reference")
    found = context.world.on_root(lambda: _choose(settings, used, screened))
    if state := found.value:
        context.say(
            f"Jastrow reference: CASSCF({state.electrons.sum()}, {state.active}), energy "
            f"{found.details['reference_casscf_energy']:.8f} Eh"
        )
    return found


def screen_for_reference(
    plan: Plan, orbitals: Orbitals, context: Context
) -> Noted[TrialState | None]:
    """The same, for a method that has no integrals or state of its own."""
    settings = plan.summary.jastrow
    if needs_own_screen(plan.summary, plan.method):
        bare = bare_integrals(plan, orbitals, context).value
        chosen = find_state(plan, bare, context).value
        screened = Screened(bare.with_reference(chosen.reference), orbitals, chosen.state)
        found = find_reference(plan, screened, context)
        context.world.release(bare.hamiltonian.two_body.values)
        return found
    if not uses_reference(settings, plan.method) or settings.reference == "determinant":
        return Noted(None)
    warning = (
        f"with over {MOST_SCREENED} orbitals, the SCF determinant was taken unchecked as the "
        "Jastrow factor's reference, which is wrong for a stretched bond; set jastrow.reference"
    )
    return Noted(None, [warning])
