"""A selected CI keeps to its `walltime`. The clock here counts work, so no test is timed."""

import pytest

import stoch
from stoch.runtime import polling
from stoch.runtime.context import Context
from stoch.solvers.sci import matrix, pace
from stoch.solvers.sci.selection import Selection

SYSTEM = {"atom": "N 0 0 0; N 0 0 1.1", "basis": "6-31g", "frozen": 2, "orbitals": "scf"}


def run(output=None, resume=False, **keys):
    job = {"system": SYSTEM, "fciqmc": {"accuracy": 1e-6, "iterations": 5} | keys}
    return stoch.run(job, output=output, resume=resume)


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(Context, "seconds", property(lambda _: now[0]))
    monkeypatch.setattr(polling, "_STRETCH", 0)
    return now


def test_it_stops_within_the_building_of_a_matrix_and_loses_no_bit(tmp_path, monkeypatch, clock):
    rows, take, starts = matrix.Matrix._rows, Selection.take, []

    def a_second_each(*arguments):
        clock[0] += 1
        return rows(*arguments)

    monkeypatch.setattr(matrix.Matrix, "_rows", a_second_each)
    monkeypatch.setattr(Selection, "take", lambda *given: (starts.append(clock[0]), take(*given)))
    whole = run()
    walltime = starts[-1] + 2
    assert clock[0] > walltime + 5
    clock[0] = 0
    assert not run(tmp_path / "a.h5", walltime=walltime).complete
    assert clock[0] == walltime
    assert run(tmp_path / "a.h5", resume=True).results == whole.results


def test_a_step_that_cannot_end_in_time_is_not_begun(monkeypatch, clock):
    take, ends = Selection.take, []

    def slowly(selection, step, *rest):
        estimated_cost = selection.estimated_cost(step)
        take(selection, step, *rest)
        clock[0] += 100 * estimated_cost
        ends.append(clock[0])

    monkeypatch.setattr(Selection, "take", slowly)
    monkeypatch.setattr(pace, "_TELLING", 0)
    run()
    *_, before, last = ends
    for walltime, end in (((before + last) / 2, before), (last + 1, last)):
        clock[0] = 0
        assert run(walltime=walltime).complete == (end == last)
        assert clock[0] == end


def test_the_selected_ci_beside_a_walk_stops_too_and_loses_no_bit(tmp_path, monkeypatch, clock):
    job, take, taken = {"system": SYSTEM, "fciqmc": {"iterations": 2000}}, Selection.take, []

    def late_after_the_first_stretch(selection, *rest):
        clock[0] = 10.0 * (tmp_path / "a.h5").exists()
        take(selection, *rest)
        taken.append(clock[0])

    with monkeypatch.context() as patch:
        patch.setattr(Selection, "take", late_after_the_first_stretch)
        hurried = job | {"fciqmc": job["fciqmc"] | {"walltime": 5}}
        assert not stoch.run(hurried, output=tmp_path / "a.h5").complete
    assert clock[0] and not any(taken)
    resumed, whole = stoch.run(job, output=tmp_path / "a.h5", resume=True), stoch.run(job)
    assert resumed.results == whole.results
    assert resumed.details["unbiased_energy"] == whole.details["unbiased_energy"]


def test_ranks_with_unequal_work_poll_together(shell):
    program = """
from stoch.runtime import launch, polling
polling._STRETCH = 0
with launch.join(print) as world:
    polls = []
    items = list(polling.polled(range(3 * world.rank), lambda: polls.append(world.wait()), world))
    assert (len(items), len(polls)) == (3 * world.rank, 6)
"""
    shell.python("-c", program, ranks=3)
