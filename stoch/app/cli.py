"""The command line."""

import argparse
import gc
import os
import sys
import time
import traceback
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NoReturn

from stoch.runtime import launch, limits, memory
from stoch.runtime.errors import InputError, MethodError
from stoch.runtime.world import World

STOPPED_EARLY = 75


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def _index(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="stoch", description="Stochastic, explicitly correlated quantum chemistry."
    )
    parser.add_argument("--version", action="version", version=f"stoch {version('stoch')}")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="run a job, alone or under mpirun or srun")
    check = commands.add_parser("check", help="validate a job and predict its memory")
    for command in (run, check):
        command.add_argument("job", type=Path, metavar="JOB.toml")
        command.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="TABLE.KEY=VALUE",
            help="change a key; an empty value removes it",
        )
    run.add_argument(
        "-o", "--output", type=Path, metavar="OUT.h5", help="the result (default: JOB.h5)"
    )
    run.add_argument("--resume", action="store_true", help="continue from the checkpoint")
    run.add_argument("--overwrite", action="store_true", help="replace an earlier result")
    run.add_argument(
        "--requeue-file",
        type=Path,
        metavar="FILE",
        help="for batch scripts: resume if there is a checkpoint, and create FILE if the run "
        "needs another launch to reach its goal",
    )
    run.add_argument(
        "--point",
        type=_index,
        metavar="N",
        help="run only this point of a scan, counted from 0; --resume then gathers them",
    )
    check.add_argument(
        "--ranks", type=_positive, help="ranks in all (default: those of this launch)"
    )
    check.add_argument("--nodes", type=_positive, help="nodes that they are spread over")
    analyse = commands.add_parser(
        "analyse", aliases=["analyze"], help="show, convert or plot results"
    )
    analyse.add_argument("results", type=Path, nargs="+", metavar="OUT.h5")
    analyse.add_argument("--json", action="store_true", help="print JSON, not text")
    analyse.add_argument("--csv", type=Path, metavar="FILE", help="also write a table")
    analyse.add_argument(
        "--plot", type=Path, metavar="FILE.png", help="also draw a figure: png, pdf or svg"
    )
    analyse.add_argument(
        "--skip",
        type=int,
        metavar="ITERATIONS",
        help="discard this many, in place of the automatic choice",
    )
    analyse.add_argument(
        "--merge", action="store_true", help="combine runs that differ in their seed"
    )
    analyse.add_argument("--reweight", action="store_true", help="undo population-control bias")
    return parser


def report(error: BaseException, speak: bool = True) -> int:
    """Tell the user, and give the exit status."""
    known = isinstance(error, InputError | MethodError | MemoryError | KeyboardInterrupt)
    if speak and known:
        fallback = (
            "out of memory"
            if isinstance(error, MemoryError)
            else "interrupted before there was anything to save"
        )
        print(f"stoch: {str(error) or fallback}", file=sys.stderr, flush=True)
    elif speak:
        traceback.print_exception(error)
    return 2 if isinstance(error, InputError) else 1


def _run(options: argparse.Namespace, world: World) -> int:
    from stoch.app import display, tables
    from stoch.workflow import agreement, job, outputs, resuming
    from stoch.workflow.studies import running

    if world.size > 1:  # rank 0 alone reads the job
        given = {f"the option '{name}'": str(value) for name, value in vars(options).items()}
        agreement.require_same(given | {"the job": agreement.content_of(options.job)}, world)
    parsed = world.on_root(lambda: job.read(options.job, options.set))
    output = options.output or options.job.with_suffix(".h5")
    destination = outputs.Destination(
        output, options.resume, options.overwrite, options.job, options.point
    )
    if options.requeue_file:
        world.on_root(
            lambda: outputs.check_writable([options.requeue_file], [], False, "remove it")
        )
        relaunch = running.resuming_if_possible if parsed.study else resuming.resuming_if_possible
        destination = world.on_root(lambda: relaunch(destination))
    result = running.execute(parsed, None, destination, world, display.for_stdout())
    if options.requeue_file and not result.complete:
        if parsed.settings.has_goal:
            world.on_root(options.requeue_file.touch)
        elif world.is_root:
            print("The job has no goal but walltime, so it is not requeued.")
    if world.is_root:
        print(f"\n{tables.as_text(result)}", flush=True)
        if not result.complete:
            print("Continue it with --resume.", flush=True)
    return 0 if result.complete else STOPPED_EARLY


def _check(options: argparse.Namespace) -> None:
    from stoch.workflow import allocation, job, planning
    from stoch.workflow.studies.parts import plan_parts

    ranks, on_node = launch.launcher_sizes()
    if options.ranks or options.nodes:
        ranks = options.ranks or max(ranks, options.nodes)
        on_node = -(-ranks // (options.nodes or 1))
    parsed = job.read(options.job, options.set)
    groups = 1
    if parsed.study:
        parts = [part for kind in plan_parts(parsed, None, ranks) for part in kind]
        for index, part in enumerate(parts):
            print(f"Point {index}: {part.title}")
        largest = max(parts, key=lambda part: part.plan.memory.on_node(on_node))
        plan, groups = largest.plan, min(ranks, sum(part.size == largest.size for part in parts))
    else:
        plan = planning.plan(parsed, None, ranks)
    needs, here = plan.memory, limits.available(on_node, plan.memory.per_node)
    print(f"{options.job} is valid: [{parsed.method}] for {plan.describe()}")
    print(
        f"Memory per node: {memory.readable(needs.on_node(on_node))} with {on_node} of {ranks} "
        "ranks on it"
    )
    print(
        f"Memory per rank: {memory.readable(needs.per_rank)}, besides "
        f"{memory.readable(needs.per_node)} that a node shares"
    )
    if groups > 1:
        each = planning.plan(largest.job, None, ranks // groups).memory
        together = each.on_node(on_node) + each.per_node * ((groups * on_node - 1) // ranks)
        print(
            f"Memory per node with {groups} points side by side: {memory.readable(together)}; "
            "fewer run at once if that does not fit"
        )
    if warning := allocation.idle_warning(parsed, ranks // groups):
        print(warning)
    for warning in plan.warnings:
        print(f"Warning: {warning}")
    if needs.on_node(on_node) > here:
        print(
            f"Warning: this machine has only {memory.readable(here)}; "
            f"{needs.advice or 'use a larger one'}"
        )


def _analyse(options: argparse.Namespace) -> None:
    from stoch.app.analyse import analyse

    analyse(options)


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        options = _parser().parse_args(arguments)
        if options.command == "run":
            with launch.join(report) as world:
                return _run(options, world)
        # These never start MPI: in a shell of `srun --pty`, the other ranks would not come.
        if launch.launcher_rank() == 0:
            (_check if options.command == "check" else _analyse)(options)
        return 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (Exception, KeyboardInterrupt) as error:
        speaks = launch.launcher_rank() == 0
        status = report(error, speaks)
        if not speaks:
            time.sleep(0.5)  # a launcher may end rank 0, unheard, as soon as another rank fails
        return status


def program() -> int:
    """`main`, in a process of its own.

    Importing and exiting would otherwise spend a tenth of a short job in the garbage collector.
    """
    gc.set_threshold(20_000)
    status = main()
    gc.freeze()
    return status
