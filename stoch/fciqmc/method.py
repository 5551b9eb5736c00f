"""The `[fciqmc]` method: when to report, to checkpoint and to stop."""

from stoch.fciqmc import analysis, core, trial
from stoch.fciqmc.settings import USUAL_ITERATIONS, Settings
from stoch.fciqmc.simulation import REPORT, Simulation
from stoch.hamiltonian import cost
from stoch.hamiltonian.inputs import Inputs
from stoch.runtime.context import Context
from stoch.runtime.memory import Memory
from stoch.runtime.outcome import Outcome
from stoch.systems.outline import Outline

# Fewer would let a run stop on an error bar that is small by luck. Half as many will do for an
# error bar of half the target.
_ENOUGH_BLOCKS = 32
_SPAWNS_PER_WALKER = 1.7  # typical at the automatic time step


def plan(settings: Settings, outline: Outline, ranks: int) -> Memory:
    integrals = cost.memory(outline, "fciqmc")
    words = cost.words(outline)
    occupied = min(0.6 * settings.walkers, cost.determinants(outline))
    # A new choice of the core holds a second copy of the rows.
    walkers = occupied * (1.2 * (8 * words + 36) + 8 * words + 24)
    walkers += _SPAWNS_PER_WALKER * settings.walkers * (8 * words + 8) * (1 if ranks == 1 else 3.5)
    neighbours = cost.neighbours(outline, 2)
    size = min(occupied / 2, core.LARGEST_AUTOMATIC)
    elements = min(core.ELEMENTS_PER_WALKER * settings.walkers, 0.05 * size * neighbours)
    if settings.deterministic != "auto":
        size = min(settings.deterministic, occupied)
        elements = size * min(size, 0.1 * neighbours)
    connections = min(trial.CONNECTIONS_PER_WALKER * settings.walkers, trial.MOST_CONNECTIONS)
    if settings.trial != "auto":
        connections = int(settings.trial * neighbours)
    connections = int(min(0.6 * connections, 0.6 * size * neighbours, cost.determinants(outline)))
    connections += int(0.4 * connections) * outline.has_three_body
    spread = walkers + 12 * elements + 1.5 * (8 * words + 24) * connections
    advice = "use more nodes, or lower fciqmc.walkers"
    return integrals + Memory(0, spread / ranks + 64 * size * words, advice)


def _outcome(simulation: Simulation, settings: Settings, inputs: Inputs, complete: bool) -> Outcome:
    engine = simulation.engine
    details = {
        "tau": engine.tuning.tau,
        "initiator": settings.initiator,
        "deterministic": len(engine.spaces.core),
        "trial": len(engine.spaces.trial),
        "sampling_from": simulation.sampling_from,
        "sites": inputs.model.sites,
    }
    return analysis.summarise(
        Outcome(inputs.known_energies, simulation.series, details, [], complete)
    )


def _looks_at(iteration: int) -> bool:
    """True at ever wider spacings, so that analysis never costs much of a run."""
    rows = iteration // REPORT
    return rows % (1 << max(rows.bit_length() - 6, 2)) == 0


def _review(simulation: Simulation, settings: Settings, last: int | None, context: Context) -> bool:
    """Show the progress, and say whether the target is met."""
    series = simulation.series
    found = analysis.analyse(series, simulation.sampling_from)
    error, blocks = found.energy.error, found.blocks(series)
    fraction = simulation.iteration / last if last else 0.0
    share = 0.0  # of the sampling that the target needs
    if settings.target_error and error:
        needed = _ENOUGH_BLOCKS / (2 if 2 * error < settings.target_error else 1)
        share = min((settings.target_error / error) ** 2, blocks / needed)
        used = len(series["shift"]) - found.first
        fraction = max(fraction, len(series["shift"]) / (found.first + used / share))
    if settings.walltime:
        fraction = max(fraction, context.seconds / settings.walltime)
    energy = f"{found.energy.value:.6f}" + (f" +- {error:.6f}" if error else "")
    text = f"iteration {simulation.iteration}, {series['walkers'][-1]:.0f} walkers, energy {energy}"
    context.progress(min(fraction, 1.0) or None, text)
    return share >= 1


def run(settings: Settings, context: Context, inputs: Inputs) -> Outcome:
    simulation = Simulation(inputs.model, settings, context)
    rule = f"on, threshold {settings.initiator:g}" if settings.initiator else "off"
    context.say(f"Time step {simulation.engine.tuning.tau:g}; initiator approximation {rule}")
    last = settings.iterations or (
        None if settings.target_error or settings.walltime else USUAL_ITERATIONS
    )
    if not context.checkpoint.exists:
        simulation.save()
    saved = simulation.iteration
    while not (complete := last is not None and simulation.iteration >= last):
        at_row = simulation.iteration > 0 and simulation.iteration % REPORT == 0
        if at_row and _looks_at(simulation.iteration):
            complete = context.world.on_root(lambda: _review(simulation, settings, last, context))
        if complete or context.stop_requested(settings.walltime):
            break
        if context.checkpoint.due(settings.checkpoint_interval):
            simulation.save()
            saved = simulation.iteration
        simulation.advance(last)
        context.publish(lambda: _outcome(simulation, settings, inputs, False))
    if simulation.iteration != saved:
        context.publish(lambda: _outcome(simulation, settings, inputs, complete), now=True)
        simulation.save()
    return _outcome(simulation, settings, inputs, complete)
