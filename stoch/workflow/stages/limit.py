"""The basis correction: limit_energy = energy + E_trial(large basis) - E_trial(basis)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from threadpoolctl import threadpool_limits

from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.notes import Noted, Notes, under
from stoch.runtime.outcome import Outcome, Quantity
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.orbitals.trial_state import TrialState
from stoch.workflow.planning import Plan

if TYPE_CHECKING:
    from stoch.integrals.reference_energy import Coulomb
    from stoch.jastrow.factor import Jastrow

# The basis error that is left, over the correction; docs/validation/jastrow.md has the evidence.
_LEFT = 0.5


class InBasis(NamedTuple):
    state: TrialState
    integrals: "Coulomb"


def _in_both_bases(
    plan: Plan, orbitals: Orbitals, state: TrialState | None
) -> Noted[list[InBasis]]:
    """For rank 0."""
    from stoch.integrals.reference_energy import Coulomb  # PySCF is slow to import
    from stoch.systems.orbitals import larger_basis

    notes, mol, found = Notes(), orbitals.mol, []
    if plan.mean_field is not None and not larger_basis.is_plain(orbitals.mean_field):
        raise InputError(
            "jastrow.reference_basis needs the plain Hamiltonian of the molecule; these orbitals "
            "come with further terms, which cannot be made again in another basis"
        )
    auxiliary = larger_basis.auxiliary_basis(plan.large_basis)
    given = state or TrialState.of_determinant(orbitals)
    for own in (mol, plan.large_basis):
        mf, relaxed = larger_basis.fitted(own, auxiliary), given
        # Kohn-Sham orbitals, say, would relax even in their own basis, and that is no basis error.
        if own is not mol or plan.mean_field is not None:
            relaxed = notes.take(larger_basis.optimised(given, mol, mf))
        found.append(InBasis(relaxed, Coulomb(*larger_basis.integrals_over(relaxed, mf))))
    return notes.around(found)


def relax_trial_state(
    plan: Plan, orbitals: Orbitals | None, state: TrialState | None, context: Context
) -> Noted[list[InBasis]]:
    """Collective. The trial state in the job's basis and in the large one, if it names one."""
    if orbitals is None or plan.large_basis is None:
        return Noted([])
    context.progress(None, f"the trial state in {plan.large_basis.nao} functions")
    with threadpool_limits(1):
        return context.world.on_root(lambda: _in_both_bases(plan, orbitals, state))


def basis_correction(
    plan: Plan,
    orbitals: Orbitals | None,
    both: list[InBasis],
    jastrow: "Jastrow | None",
    context: Context,
) -> Noted[None]:
    """Collective. Its details are all that `with_limit` needs."""
    if not (both and orbitals and jastrow and plan.jastrow):
        return Noted(None)
    from stoch.integrals.quadrature.transcorrelate import lay_out  # PySCF is slow to import
    from stoch.integrals.reference_energy import orbitals_of, transcorrelated_energy

    larger = replace(orbitals, mol=plan.large_basis)
    # One grid serves both, so that its error cancels.
    layout = lay_out(
        orbitals_of(both[1].state, larger),
        jastrow,
        plan.jastrow.grid,
        context.world,
        occupied_only=True,
    )
    before, after = (
        transcorrelated_energy(own.state, like, own.integrals, jastrow, layout, context)
        for own, like in zip(both, (orbitals, larger), strict=True)
    )
    context.say(f"Reference correction in {larger.mol.nao} functions: {after - before:.6f} Eh")
    energies = {"reference_energy": before, "larger_reference_energy": after}
    return Noted(None, details=under("limit", energies))


def with_limit(outcome: Outcome, details: Mapping[str, Any]) -> dict[str, Quantity]:
    """Its results, with `limit_energy` and `basis_error` after `energy` if there is a correction."""
    if "limit/reference_energy" not in details or "energy" not in outcome.results:
        return outcome.results
    correction = details["limit/larger_reference_energy"] - details["limit/reference_energy"]
    energy = outcome.results["energy"]
    first = {
        "energy": energy,
        "limit_energy": replace(energy, value=energy.value + correction),
        "basis_error": Quantity(_LEFT * abs(correction)),
    }
    return first | {name: value for name, value in outcome.results.items() if name not in first}
