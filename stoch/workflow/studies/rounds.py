"""Solving a study's parts in rounds, in each of which like parts run side by side."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from stoch.runtime.context import Context, Display
from stoch.runtime.errors import TooLarge
from stoch.runtime.groups import side_by_side
from stoch.runtime.result import Result
from stoch.runtime.world import World
from stoch.workflow import allocation, pipeline, planning
from stoch.workflow.outputs import Destination, checkpoint_folder, claimed
from stoch.workflow.resuming import open_checkpoint
from stoch.workflow.stages.orbitals import find_orbitals
from stoch.workflow.studies import following
from stoch.workflow.studies.folder import Folder, is_current, ran_out_of_memory
from stoch.workflow.studies.parts import Part, blaming


class _Titled(Display):
    """For a group whose lines are mixed with those of others."""

    def __init__(self, display: Display, title: str) -> None:
        self._display, self._title = display, title

    def say(self, text: str) -> None:
        self._display.say(f"{self._title} | {text}")

    def progress(self, fraction: float | None, text: str) -> None:
        self._display.progress(fraction, f"{self._title} | {text}")


class Rounds:
    """Solves parts, or recalls them, until a signal or the wall time. Collective."""

    def __init__(
        self,
        mean_field: Any,
        walltime: float | None,
        folder: Folder | None,
        context: Context,
        display: Display,
    ) -> None:
        self._mean_field, self._walltime, self._folder = mean_field, walltime, folder
        self._context, self._world, self._display = context, context.world, display
        self._stopped = False
        self.previous: dict[str, Part] = {}  # by a point's name, that whose SCF it continues
        self.found: dict[str, Result] = {}  # by name

    def stored(self, part: Part) -> Result | None:
        return self._world.on_root(lambda: self._folder.result(part) if self._folder else None)

    def solve(self, parts: Sequence[Part], between: Callable[[], None] = lambda: None) -> None:
        """Rank 0 calls `between` before each round. The first part always gets a result."""
        waiting, retried = {}, set()
        for part in parts:
            if part.name in self.found:
                continue
            if stored := self.stored(part):
                self.found[part.name] = replace(stored, complete=is_current(stored, part.job))
                if ran_out_of_memory(stored):
                    retried.add(part.name)
            if not (stored and self.found[part.name].complete):
                waiting[part.name] = part
        most: dict[str, int] = {}  # groups, for parts that need more than a rank's memory
        while waiting and not (self._stopped and parts[0].name in self.found):
            self._world.on_root(between)
            size = next(iter(waiting.values())).size
            alike = (part for part in waiting.values() if part.size == size)
            now = list(islice(alike, most.get(size, self._world.size)))
            self._context.say(f"\nSolving {'; '.join(part.title for part in now)}")
            tasks = [partial(self._solve, part, len(now) > 1) for part in now]
            for part, result in zip(now, side_by_side(self._world, tasks), strict=True):
                if result is None or (len(now) > 1 and ran_out_of_memory(result)):
                    self._context.say(f"{part.title} needs the memory of more ranks")
                    most[size] = len(now) // 2
                else:
                    del waiting[part.name]
                if result:
                    complete = result.complete and part.name not in waiting
                    self.found[part.name] = replace(result, complete=complete)
                    self._stopped |= not result.complete
            # A part that is retried may gain nothing, so the time limit does not end the launch on it.
            gained = any(part.name not in retried and part.name not in waiting for part in now)
            self._stopped |= self._context.stop_requested(self._walltime if gained else None)

    def _solve(self, part: Part, shares: bool, group: World) -> Result | None:
        """None if the part `shares` the nodes with others, and does not fit."""
        display = _Titled(self._display, part.title) if shares else self._display
        output = self._folder.file(part) if self._folder else None
        try:
            with blaming(part.title), claimed(output, part.job.settings.writes, group, display):
                if shares:
                    needs = planning.plan(part.job, self._mean_field, group.size).memory
                    part = part._replace(plan=replace(part.plan, memory=needs))
                    allocation.check_fit(part.plan, group)
                job, plan = part.job, self._continued(part, group).plan
                if self._walltime is not None and hasattr(job.settings, "walltime"):
                    left = max(group.broadcast(self._walltime - self._context.seconds), 1e-3)
                    job = replace(job, settings=job.settings.model_copy(update={"walltime": left}))
                resume = group.on_root(
                    lambda: bool(output and (checkpoint_folder(output) / "state.h5").exists())
                )
                to = Destination(output, resume, overwrite=not resume, sealed=True)
                with Context(group, display, open_checkpoint(job, plan, to, group)) as context:
                    return pipeline.solve(job, plan, to, context)
        except TooLarge:
            if shares:
                return None
            raise

    def _continued(self, part: Part, group: World) -> Part:
        """With the previous point's SCF density. The group repeats any SCF that has no result yet."""
        chain = [part]
        while (before := self.previous.get(chain[-1].name)) and before.name not in self.found:
            chain.append(before)
        details: Mapping[str, Any] = self.found[before.name].details if before else {}
        for point in reversed(chain[1:]):
            started = following.starting_from(point, details)
            details = find_orbitals(started.plan, Context(group)).details
        return following.starting_from(part, details)
