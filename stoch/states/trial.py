"""The trial state of a Jastrow factor: a small CASSCF, wherever one determinant is poor."""

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.determinants import density, natural
from stoch.integrals import normal_order
from stoch.jastrow.settings import Settings
from stoch.runtime.context import Context
from stoch.runtime.notes import Noted, Notes, under
from stoch.runtime.result import Result, load
from stoch.runtime.world import World
from stoch.solvers.state import State
from stoch.states.bare import Bare
from stoch.states.lowest import Chosen
from stoch.states.request import StateRequest
from stoch.states.terms.orbitals import cas_solver, correlated
from stoch.systems.orbitals.trial_state import TrialState
from stoch.systems.orbitals.window import Window

# Electrons. The determinant is poor if an orbital gains `_POOR`, and ruinous from `_RUINOUS`. An
# orbital is active if it is `_ACTIVE` from both empty and full.
_POOR, _RUINOUS, _ACTIVE = 0.1, 0.25, 0.03
_MOST_ACTIVE = 10  # orbitals
_SAME_LEVEL = 1e-3  # electrons
_POOR_DETAIL = "trial_state/poor"
# A result without that detail says so only in a warning, and in these words.
_POOR_AS_RELEASED = "the energy cannot be trusted, and may lie far below the exact one"


def _untrusted(cause: str, remedy: str = "") -> Noted[None]:
    warning = f"{cause}, so the energy cannot be trusted, and may lie far below the exact one"
    return Noted(None, [warning + remedy], {_POOR_DETAIL: True})


def _had_poor_trial_state(result: Result) -> bool:
    if _POOR_DETAIL in result.details:
        return bool(result.details[_POOR_DETAIL])
    return any(_POOR_AS_RELEASED in text for text in result.warnings)


def _density(bare: Bare, state: State, states: int) -> np.ndarray:
    """The mean of the lowest states', over all orbitals."""
    frozen, active = bare.window.frozen, bare.window.active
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
    window = Window(np.flatnonzero(~active & (held == 2)), np.flatnonzero(active), len(held))
    return window, float(departures[~active].max(initial=0))


def _casscf(
    bare: Bare, state: State, matrix: np.ndarray, gain: float, states: int, context: Context
) -> Noted[TrialState | None]:
    from stoch.integrals import casscf  # PySCF is slow to import

    assert bare.orbitals
    hamiltonian, notes = bare.hamiltonian, Notes()
    guess, occupations = natural.diagonalising(matrix, hamiltonian.irreps)
    window, left_out = _window(occupations, hamiltonian.reference.sum(axis=0))
    if not 0 < len(window.active) <= _MOST_ACTIVE + 2:
        notes.take(_determinant(states * gain, "no small CASSCF can stand for the state"))
        return notes.around(None)
    solver = None
    if momentum := state.momentum:
        solver = cas_solver(momentum, guess[np.ix_(bare.window.active, window.active)])
    found = casscf.optimise(hamiltonian, window, guess, solver, states)
    kept = np.concatenate([window.frozen, window.active])
    trial = TrialState(
        bare.orbitals.coefficients[:, : hamiltonian.n_orbitals] @ found.rotation[:, kept],
        hamiltonian.irreps[kept],
        len(window.frozen),
        hamiltonian.reference[:, window.active].sum(axis=1),
        np.array(found.vector),
    )
    core, active = found.rotation[:, window.frozen], found.rotation[:, window.active]
    theirs = 2 * core @ core.T + active @ found.density @ active.T
    if max(left_out, float(np.linalg.norm(theirs - matrix, 2))) > _RUINOUS / states:
        cause = (
            f"the Jastrow factor's reference, a CASSCF in {trial.active} orbitals, is unlike the "
            "state that is solved"
        )
        notes.take(_untrusted(cause))
    elif not found.converged:
        notes.warnings.append("the CASSCF that is the Jastrow factor's reference did not converge")
    size = f"{trial.electrons.sum()}, {trial.active}"
    context.say(f"Jastrow reference: CASSCF({size}), energy {found.energy:.8f} Eh")
    notes.details |= under("reference_state", trial.to_arrays())
    notes.details["reference_casscf_energy"] = found.energy
    return notes.around(trial)


def _determinant(gain: float, cause: str) -> Noted[None]:
    if gain < _RUINOUS:
        return Noted(None)
    return _untrusted(
        f"the Jastrow factor's reference is the SCF determinant, since {cause}; but the state has "
        f"{gain:.2f} electrons more in one orbital"
    )


def _doubts_about_file(earlier: Result, gain: float) -> Noted[None]:
    """A stored factor is no better than the job that fitted it."""
    if _had_poor_trial_state(earlier):
        return _untrusted("the job behind jastrow.file had a poor reference")
    fitted = "optimisation/variance" in earlier.details
    if gain >= _RUINOUS and fitted and "reference_state/vector" not in earlier.details:
        return _untrusted(
            "the factor in jastrow.file was fitted to one determinant, from which this state "
            f"differs by {gain:.2f} electrons in one orbital",
            "; use jastrow.optimise",
        )
    return Noted(None)


def _choose(
    settings: Settings, used: bool, bare: Bare, state: State, context: Context
) -> Noted[TrialState | None]:
    """For rank 0. A trial state that is not `used` is not made."""
    assert bare.orbitals
    notes, states, gain, trial = Notes(details={_POOR_DETAIL: False}), settings.state + 1, 0.0, None
    with threadpool_limits(1):
        if state.start is not None or states > 1:
            matrix = _density(bare, state, states)
            gain = _largest_gain(matrix, bare.orbitals.occupations[: len(matrix)])
        if used and settings.reference == "determinant":
            notes.take(_determinant(gain, "jastrow.reference asks for it"))
        elif used and (states > 1 or gain >= (_POOR if settings.reference == "auto" else _ACTIVE)):
            trial = notes.take(_casscf(bare, state, matrix, gain, states, context))
    if settings.file:
        notes.take(_doubts_about_file(load(settings.file), gain))
    return notes.around(trial)


def find_trial_state(
    request: StateRequest, bare: Bare, chosen: Chosen, context: Context
) -> Noted[TrialState | None]:
    """Collective. None stands for the SCF determinant."""
    settings, used = request.jastrow, request.uses_trial_state
    if settings is None or not (used or settings.file):
        return Noted(None)
    context.progress(None, "the Jastrow factor's trial state")
    own = bare.with_reference(chosen.reference)
    return context.world.on_root(lambda: _choose(settings, used, own, chosen.state, context))
