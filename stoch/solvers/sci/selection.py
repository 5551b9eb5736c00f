"""The iterations of a selected CI: ever larger spaces, whose energies extrapolate to the exact one.

Nothing in it depends on the clock or on the ranks.
"""

from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.determinants import spin
from stoch.determinants.routing import fingerprints
from stoch.determinants.vector import Vector
from stoch.runtime import random
from stoch.runtime.checkpoint import Checkpoint
from stoch.runtime.notes import under, within
from stoch.runtime.polling import Poll, never
from stoch.runtime.world import World
from stoch.solvers.sci import budget, following, shards
from stoch.solvers.sci.choice import Candidates, merged
from stoch.solvers.sci.estimate import Estimate, Iteration, estimate
from stoch.solvers.sci.extrapolation import (
    FEWEST_ITERATIONS,
    LATTICE_SCALE,
    OPEN_SHELL_SCALE,
    Extrapolation,
)
from stoch.solvers.sci.second_order import Sample, Spawner
from stoch.solvers.sci.states import SelectedCI
from stoch.solvers.state import State

_LEAST_GROWTH = 1000  # determinants
_SLOWEST, FASTEST = 1.6, 3.0  # factors of growth
_FEWEST_ATTEMPTS = 100_000
_ATTEMPTS_EACH = (25, 250)  # for each determinant, unless an iteration is sampled again
_RELATIVE_NOISE = 0.012  # that is aimed for in a correction
_CHOICE = 3  # candidates for each that is taken, while the goal is several iterations away
_KEPT_ITERATIONS = 3  # whose vectors are kept, for density matrices
_GROUP = "ladder"  # this and "rungs" are the names in released checkpoints
_NOISE = 0.01  # the norm of the random part of a last guess
_SMALL_GAP = 0.005  # to the next state, as taken in the error of an eigenvalue
_CLEARLY = 2.5  # standard errors


class Step(NamedTuple):
    added: int  # determinants; with none, the last iteration is sampled again
    attempts: int


class Selection:
    """Energies are counted from that of the reference determinant. All is collective.

    It follows one state from each of the `starts`, which have the same determinants. The lowest
    `wanted` count; the others are let go once they are known to lie higher. `room` is the number
    of children that a rank may hold. Determinants and vectors are this rank's own part.
    """

    def __init__(
        self, spawner: Spawner, starts: list[Vector], seed: int, room: float, world: World,
        wanted: int = 1, state: State | None = None,
    ) -> None:  # fmt: skip
        self._spawner, self._starts, self._seed = spawner, starts, seed
        self._room, self._world, self._wanted = room, world, wanted
        self._state = state or State(None)
        self._fewest_attempts = _FEWEST_ATTEMPTS * (6 if self._state.open_shells else 1)
        self.spin_excess = 0.0  # of <S^2>, for the caller to measure
        self.loosest = 5e-4  # residual; vectors need a smaller one than energies do
        self._ci: SelectedCI | None = None  # made again from the part, after a break
        self.part = shards.Part(spawner.right.reference[None], [], [], [])
        self._on_offer = 0  # the most candidates that a state has, on all ranks together
        self.histories: list[list[Iteration]] = []  # one for each state
        self.steps = 0
        self.cost = 0.0

    def lowest(self) -> list[int]:
        """The numbers of the wanted states, in order of their extrapolated energies."""
        if len(self.histories) < 2:
            return list(range(len(self.histories)))
        values = [self.estimate(history).value for history in self.histories]
        return np.argsort(values, kind="stable")[: self._wanted].tolist()

    @property
    def iterations(self) -> list[Iteration]:
        """Those of the wanted state whose error is largest."""
        histories = [self.histories[n] for n in self.lowest()]
        if len(histories) < 2:
            return histories[0] if histories else []
        return max(histories, key=lambda history: self.estimate(history).error)

    @property
    def kept_iterations(self) -> int:
        """How many of the last iterations have vectors for all the wanted states."""
        return min(len(self.part.roots), *(len(self.histories[n]) for n in self.lowest()))

    def _checked(self, iterations: list[Iteration]) -> Estimate:
        operator, state = self._spawner.right, self._state
        scale = LATTICE_SCALE if operator.sites else OPEN_SHELL_SCALE if state.open_shells else 1.0
        # The search bounds the lowest state alone, and each eigenvalue in the space bounds its own.
        ceiling = state.ceiling - operator.reference_energy if len(self._starts) == 1 else np.inf
        if operator.hermitian and not operator.has_triples:
            ceiling = min(ceiling, iterations[-1].variational)
        contamination = None if self.spin_is_pure else state.penalty * self.spin_excess
        return estimate(iterations, scale, ceiling, contamination)

    @property
    def spin_is_pure(self) -> bool:
        return self.spin_excess <= spin.CONTAMINATED

    def estimate(self, iterations: list[Iteration] | None = None) -> Extrapolation:
        """Of the exact energy, from its own iterations or from these."""
        return self._checked(iterations or self.iterations).energy

    @property
    def excess(self) -> float:
        """How far its own estimate lies above a variational energy, if that is clear."""
        return self._checked(self.iterations).excess

    @property
    def can_grow(self) -> bool:
        return self._on_offer > 0

    def next_step(self, goal: float) -> Step:
        """The cheapest way on towards a standard error of `goal`."""
        if not self.iterations:
            return Step(0, self._fewest_attempts)
        last, now = self.iterations[-1], self.estimate()
        ready = len(self.iterations) >= FEWEST_ITERATIONS
        growth = FASTEST
        if ready and not self._state.open_shells:  # their spaces must differ much to show a slope
            growth = float(np.clip(budget.growth_for(now.error, goal), _SLOWEST, FASTEST))
        grow = self.growth(growth, _ATTEMPTS_EACH[0])
        wanted = max(_RELATIVE_NOISE * abs(last.correction) * growth**-budget.FALL, 0.35 * goal)
        most = _ATTEMPTS_EACH[1] * (last.determinants + grow.added)
        more = last.noise / wanted
        if ready and budget.growth_for(now.error, goal) > FASTEST**2:
            # Only what both replicas reach can be chosen, which grows as the attempts squared.
            needed = _CHOICE * (FASTEST - 1) * (last.determinants + grow.added)
            more = max(more, (needed / max(last.reached, 1)) ** 0.5)
        grow = grow._replace(attempts=max(int(min(more * last.attempts, most)), grow.attempts))
        if not grow.added:
            return Step(0, 3 * int(last.attempts))
        for factor in (2.5, 4, 6) if ready else ():
            again = Step(0, int(factor * last.attempts))
            quieter = last._replace(noise=last.noise / factor**0.85)
            error = self.estimate([*self.iterations[:-1], quieter]).error
            if error < 0.95 * goal and self.estimated_cost(again) < self.estimated_cost(grow):
                return again
        return grow

    def growth(self, factor: float, attempts_each: float) -> Step:
        """The step that grows the space by this factor, as far as it has candidates."""
        size = self.iterations[-1].determinants
        added = min(max(int((factor - 1) * size), _LEAST_GROWTH), self._on_offer)
        return Step(added, int(max(attempts_each * (size + added), self._fewest_attempts)))

    def elements_after(self, step: Step) -> float:
        if not self.iterations:
            return 0.0
        last = self.iterations[-1]
        return last.elements * (1 + step.added / last.determinants) ** 1.25

    def estimated_cost(self, step: Step) -> float:
        cost = step.attempts * budget.SECONDS_PER_ATTEMPT
        if step.added:
            sides = 1 if self._spawner.right.hermitian else 2
            cost += sides * budget.SECONDS_PER_ELEMENT * self.elements_after(step)
            size = self.iterations[-1].determinants + step.added
            cost += sides * budget.SECONDS_PER_DETERMINANT * size
        return cost * max(len(self.histories), 1)

    def take(self, step: Step, goal: float, poll: Poll = never, growth: float = FASTEST) -> None:
        """If `poll` raises an exception, nothing changes. The next step can grow by `growth`."""
        cost, part, done = self.estimated_cost(step), self.part, self.iterations
        with threadpool_limits(1):
            ci = self._ci or self._rebuilt(poll)
            self._ci, ci.poll = None, poll
            known, algebra = np.ones(len(ci.roots), bool), ci.matrix.algebra
            if step.added:
                ci.grow(merged(part.candidates, step.added, self._world), self._tolerance(goal))
                if len(ci.roots) > 1:
                    ci.roots, known = following.followed(part.roots[0], ci.roots, algebra)
            wanted = max(int((growth - 1) * ci.matrix.size), _LEAST_GROWTH)
            found = [
                ci.correct(n, Sample(step.attempts, self._stream(n), wanted, self._room))
                for n in range(len(ci.roots))
            ]
            offered = [candidates for _, candidates in found]
            new = step.added or (self._state.open_shells and not done)
            if new and not self._counts(offered).all():
                self._finish(ci, goal)
            earlier = part.roots[: _KEPT_ITERATIONS - 1] if step.added else part.roots[1:]
            roots = [ci.roots, *(following.aligned(old, ci.roots, algebra) for old in earlier)]
        unsolved = self._unsolved(ci) if step.added or not done else done[-1].unsolved
        histories, self.histories = self.histories or [[] for _ in found], []
        for n, (correction, _) in enumerate(found):
            iteration = Iteration(
                ci.matrix.size, ci.matrix.elements, ci.roots[n].energy + correction.triples,
                correction.energy / (1 + abs(correction.norm)), correction.noise, correction.triples, step.attempts,
                correction.reached, unsolved,
            )  # fmt: skip
            before = histories[n] if step.added else histories[n][:-1]
            self.histories.append([*(before if known[n] else []), iteration])
        self._ci = ci
        self.part = shards.Part(ci.matrix.determinants, ci.matrix.ends, roots, offered)
        self._drop_spares(goal)
        self._on_offer = int(self._counts(self.part.candidates).max())
        ci.roots = self.part.roots[0]
        self.steps += 1
        self.cost += cost

    def _counts(self, offered: list[Candidates]) -> np.ndarray:
        return self._world.total(np.array([len(candidates.gains) for candidates in offered]))

    def _stream(self, state: int) -> int:
        return int(random.key(self._seed, self.steps, state) >> 1)

    def _drop_spares(self, goal: float) -> None:
        """From the top of the space's own spectrum, since the solver finds whichever are lowest."""
        while len(self.histories) > self._wanted:
            top = int(np.argmax([root.energy for root in self.part.roots[0]]))
            spare, last = (self.estimate(self.histories[n]) for n in (top, self.lowest()[-1]))
            doubt = _CLEARLY * np.hypot(spare.error, last.error)
            if top in self.lowest() or spare.value - doubt < last.value - goal:
                return
            del self.histories[top], self.part.candidates[top]
            self.part.roots[:] = [roots[:top] + roots[top + 1 :] for roots in self.part.roots]

    def _tolerance(self, goal: float) -> float:
        """The residual's square over the gap is the error of the energy, and gaps can be small."""
        error = max(goal, 0.02 * abs(self.iterations[-1].correction))
        # Spin couplings lie arbitrarily close, and then only the residual itself bounds the error.
        if self._state.open_shells:
            return min(error / 8, self.loosest)
        return float(np.clip(0.02 * error**0.5, 1e-6, self.loosest))

    def _unsolved(self, ci: SelectedCI) -> float:
        """The error that Davidson's method has left in the energy, whether or not it converged."""
        return ci.residual * (1.0 if self._state.open_shells else min(ci.residual / _SMALL_GAP, 1))

    def _finish(self, ci: SelectedCI, goal: float) -> None:
        """Solve a complete space tightly. A random part lets in any symmetry that was missing."""
        uniform = fingerprints(ci.matrix.determinants) * 2.0**-64 - 0.5
        noise = uniform * _NOISE * (12 / ci.matrix.size) ** 0.5
        if not (ci.matrix.operator.sites or self._state.open_shells):
            noise[:] = 0  # the screen has tried each symmetry
        old = ci.roots
        rights, lefts = np.array([(root.right, root.left) for root in old]).swapaxes(0, 1) + noise
        ci.solve(rights, lefts, min(2e-6, goal / 4) if self._state.open_shells else 2e-6)
        ci.roots = following.followed(old, ci.roots, ci.matrix.algebra)[0]

    def _rebuilt(self, poll: Poll) -> SelectedCI:
        if self.part.roots:
            # Iteration by iteration, since that decides which of two determinants has their element.
            first, *later = np.split(self.part.determinants, self.part.ends[:-1])
            ci = SelectedCI(self._spawner, first, self._world)
            for determinants in later:
                ci.matrix.add(determinants, poll)
            ci.roots = self.part.roots[0]
            return ci
        ci = SelectedCI(self._spawner, self._starts[0].determinants, self._world)
        guesses = np.array([ci.matrix.coefficients(start) for start in self._starts])
        ci.solve(guesses, guesses, 2e-6)
        return ci

    def _over_determinants(self, determinants: np.ndarray, coefficients: np.ndarray) -> Vector:
        operator = self._spawner.right
        roots = np.sqrt(operator.fold(determinants.copy()), dtype=float)
        return operator.unfolded(Vector(determinants, coefficients / roots))

    def vectors(self, state: int = 0, back: int = 0) -> tuple[Vector, Vector]:
        """The left and right eigenvectors of the last iteration, or of one that many before it."""
        root = self.part.roots[back][state]
        determinants = self.part.determinants[: len(root.right)]
        right = self._over_determinants(determinants, root.right)
        if self._spawner.right.hermitian:
            return right, right
        return self._over_determinants(determinants, root.left), right

    def first_order(self, state: int = 0) -> Vector:
        """The largest first-order coefficients outside the space, for the right eigenvector."""
        found = self.part.candidates[state]
        return self._over_determinants(found.determinants, np.clip(found.right, -0.3, 0.3))

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Its part of a checkpoint's state, and of this rank's shard."""
        if not self.part.roots:
            return {}, {}
        state = {"steps": self.steps, "cost": self.cost} | shards.common(self.part)
        state |= {f"{n}/rungs": np.array(history) for n, history in enumerate(self.histories)}
        return under(_GROUP, state), under(_GROUP, shards.shard(self.part))

    def restore(self, checkpoint: Checkpoint) -> None:
        state: shards.Arrays = within(_GROUP, checkpoint.load() or {})
        if not state:
            return
        stored = (within(_GROUP, shard or {}) for shard in checkpoint.shards())
        self.part = shards.restored(state, stored, self._spawner.right.words, self._world)
        self._on_offer = int(self._counts(self.part.candidates).max())
        self.steps, self.cost = state["steps"], state["cost"]
        self.histories = [
            [Iteration(*row) for row in state[f"{n}/rungs"].tolist()]
            for n in range(len(self.part.candidates))
        ]
