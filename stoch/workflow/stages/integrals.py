"""The integrals: first over the frozen orbitals too, and then as the solvers take them."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.determinants import spin
from stoch.integrals import density_order, normal_order
from stoch.integrals.files import system as files
from stoch.integrals.hamiltonian import LARGE, Hamiltonian, from_arrays
from stoch.integrals.reference import from_occupations, irrep_of
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.method import Needs
from stoch.runtime.notes import Noted, Notes, under
from stoch.runtime.world import World
from stoch.states.bare import Bare
from stoch.states.screening.screen import Named
from stoch.states.selection import Selection
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.orbitals.trial_state import TrialState
from stoch.systems.orbitals.window import Window
from stoch.workflow.job import FileSystem
from stoch.workflow.planning import Plan
from stoch.workflow.state_keys import WithOrbitals

if TYPE_CHECKING:
    from stoch.jastrow.factor import Jastrow


class Integrals(NamedTuple):
    hamiltonian: Hamiltonian | None = None
    quadrature_error: float | None = None


def bare_integrals(plan: Plan, orbitals: Orbitals | None, context: Context) -> Noted[Bare | None]:
    """The Coulomb integrals over the orbitals, or those of the job's files, if needed. Collective."""
    system, needed = (
        plan.system,
        plan.method.needs >= Needs.INTEGRALS or (orbitals and plan.searches),
    )
    if not (needed and isinstance(system, WithOrbitals)):
        return Noted(None)
    arrays: dict[str, Any] = {}  # large, so they stay on rank 0 until a node shares them

    def read() -> Noted[int | None]:
        assert isinstance(system, FileSystem)
        found = files.read(system, context)
        arrays.update(found.arrays)
        return Noted(found.irrep, found.warnings)

    context.progress(None, "integrals")
    numbers = None
    if orbitals is None:
        irrep = context.world.on_root(read)
        numbers = context.world.on_root(lambda: files.numbers_in(arrays))
        hamiltonian = from_arrays(arrays, context.world)
    else:
        from stoch.integrals.coulomb import coulomb_hamiltonian  # PySCF is slow to import
        from stoch.systems.molecules.molecule import irrep_number

        if terms := plan.summary.terms:
            irrep = Noted(terms[0].irreps[0] if len(terms) == 1 else None)
        else:
            irrep = Noted(
                None if system.irrep is None else irrep_number(orbitals.mol, str(system.irrep))
            )
        count = plan.summary.n_orbitals - plan.summary.unused
        hamiltonian = coulomb_hamiltonian(orbitals, irrep.value, context.world, count)
    named = Named.NOTHING if irrep.value is None else Named.IRREP
    if system.occupations is not None:
        reference = from_occupations(list(system.occupations), hamiltonian.n_orbitals)
        # They overrule a file's ISYM, but must agree with `system.irrep`.
        if system.irrep is not None and irrep_of(reference, hamiltonian.irreps) != irrep.value:
            raise InputError(f"system.occupations does not have the irrep {system.irrep}")
        hamiltonian, named = replace(hamiltonian, reference=reference), Named.DETERMINANT
    elif system.irrep is None and (
        orbitals.names_state if orbitals else not plan.state_request.from_fcidump
    ):
        named = Named.DETERMINANT
    count = system.frozen
    frozen = np.arange(count) if orbitals else normal_order.deepest(hamiltonian, count)
    window = Window.above(frozen, hamiltonian.n_orbitals)
    return Noted(Bare(hamiltonian, orbitals, window, named, numbers), irrep.warnings)


def final_integrals(
    plan: Plan, selection: Selection, jastrow: "Jastrow | None", context: Context
) -> Noted[Integrals]:
    """Transcorrelate, normal-order, freeze and hold the state. This uses up the bare integrals."""
    bare, state, trial_state = selection
    if bare is None:
        return Noted(Integrals())
    summary, world, notes = plan.summary, context.world, Notes()
    steps, orbitals, error = [bare.hamiltonian], bare.orbitals, None
    if orbitals and jastrow and summary.jastrow:
        from stoch.integrals.quadrature.transcorrelate import transcorrelate

        two_body, factors, error = notes.take(
            transcorrelate(steps[0].two_body, orbitals, jastrow, summary.jastrow.grid, context)
        )
        three_body = factors if summary.alpha + summary.beta > 2 else None
        world.release(steps[0].two_body.values)
        steps = [replace(steps[0], two_body=two_body, three_body=three_body, hermitian=False)]
        if summary.jastrow.three_body == "normal-ordered":
            steps.append(_normal_ordered(steps[-1], orbitals, trial_state, world))
    if len(bare.window.active) < bare.hamiltonian.n_orbitals:
        steps.append(normal_order.freeze(steps[-1], bare.window, world))
    if state and state.momentum and state.momentum.holds and plan.state_options.holds_spin:
        steps.append(state.momentum.held(steps[-1], world))
    _release_all_but_last(steps, world)
    reference = np.pad(steps[0].reference, ((0, 0), (0, summary.unused)))
    facts = {"reference": reference, "hermitian": steps[0].hermitian}
    notes.details |= under("hamiltonian", facts)
    held = spin.penalised(steps[-1], state.penalty) if state and state.penalty else steps[-1]
    return notes.around(Integrals(held, error))


def _normal_ordered(
    hamiltonian: Hamiltonian, orbitals: Orbitals, state: TrialState | None, world: World
) -> Hamiltonian:
    if state is None:
        return normal_order.without_three_body(hamiltonian, world)
    with threadpool_limits(1):
        density = world.on_root(lambda: state.density_in(orbitals))
    size = hamiltonian.n_orbitals
    return density_order.without_three_body(hamiltonian, density[:size, :size], world)


def _release_all_but_last(steps: list[Hamiltonian], world: World) -> None:
    kept = steps[-1].to_arrays()
    for step in steps[:-1]:
        arrays = step.to_arrays()
        world.release(*(arrays[n] for n in LARGE if n in arrays and arrays[n] is not kept.get(n)))
