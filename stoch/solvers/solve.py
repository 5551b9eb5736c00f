"""One call for every solver."""

import math
from importlib import import_module

from stoch.integrals.hamiltonian import Hamiltonian
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.memory import readable
from stoch.runtime.world import World
from stoch.solvers.fci.settings import Settings as FCI
from stoch.solvers.fciqmc.settings import Settings as FCIQMC
from stoch.solvers.problem import Problem
from stoch.solvers.sci.settings import Settings as SCI
from stoch.solvers.solution import Solution
from stoch.solvers.state import State

_SOLVERS = {FCI: "fci", SCI: "sci", FCIQMC: "fciqmc"}


class _Inside(Context):
    def catch(self, *signals: int) -> None:
        """There is no checkpoint to write, so signals stay with the caller."""


def solve(
    hamiltonian: Hamiltonian,
    settings: FCI | SCI | FCIQMC,
    world: World,
    memory: float = math.inf,
    state: State | None = None,
) -> Solution:
    """Collective over `world`. The class of the settings chooses the solver.

    `memory` is the bytes that its ranks may take on each node: a selected CI grows until they are
    full, and a solver that cannot start in them is refused. With no `state` from a search, the
    solver starts from the reference determinant, and keeps to its Sz and irrep.
    """
    name = next(name for kind, name in _SOLVERS.items() if isinstance(settings, kind))
    method = import_module(f"stoch.solvers.{name}.method")
    problem = Problem.of(hamiltonian, state)
    if memory < math.inf:
        needs = method.plan(settings, problem.summary, world.size)
        if (needed := world.largest(needs.on_node(world.node_size))) > memory:
            raise InputError(
                f"[{name}] needs about {readable(needed)} on a node, and was given {readable(memory)}"
            )
    return Solution(**vars(method.run(settings, problem, _Inside(world, memory=memory))))
