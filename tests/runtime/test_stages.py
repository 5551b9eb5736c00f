"""Jobs that end before, or just after, their method begins."""

import os
import signal

import numpy as np
import pytest
import twins

import stoch
from stoch.runtime.checkpoint import Checkpoint
from stoch.runtime.notes import Noted
from stoch.runtime.world import World
from stoch.solvers.fciqmc.population import Population
from stoch.workflow.stages import orbitals

HELIUM = {"atom": "He", "basis": "6-31g"}
STRETCHED = {"atom": "H 0 0 0; H 0 0 2.5; H 0 0.3 5; H 0.2 0 7.6", "basis": "sto-3g"}
HUBBARD = {"system": {"lattice": "chain", "shape": 6, "u": 4}, "fciqmc": {"iterations": 40}}


class Killed(Exception):
    pass


def kill(*_):
    raise Killed


def killed_at(name, job, output, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(name, kill)
        with pytest.raises(Killed):
            stoch.run(job, output=output)


def assert_same(one, two):
    assert one.warnings == two.warnings
    assert one.details.keys() == two.details.keys()
    assert one.results.keys() == two.results.keys()
    for name, quantity in one.results.items():
        np.testing.assert_array_equal(quantity.value, two[name].value)


@pytest.mark.parametrize(
    "job",
    [
        {"system": STRETCHED, "fciqmc": {"walkers": 200, "iterations": 50}},
        {"system": {"atom": "Li", "basis": "6-31g"}, "fciqmc": {"accuracy": 1e-3}},
        {"system": HELIUM, "ccss": {"samples": 4096}},
        {"system": HELIUM, "gsik": {"samples": 4096}},
        {"system": HELIUM, "jastrow": {"preset": "sm7"}, "vmc": {"samples": 4096}},
    ],
    ids=lambda job: list(job)[-1],
)
def test_a_kill_before_the_methods_first_checkpoint_keeps_the_stages(job, tmp_path, monkeypatch):
    whole = stoch.run(job)
    killed_at("stoch.runtime.checkpoint.Checkpoint.save", job, tmp_path / "a.h5", monkeypatch)
    monkeypatch.setattr("stoch.systems.orbitals.hartree_fock.solve", None)
    assert_same(stoch.run(job, output=tmp_path / "a.h5", resume=True), whole)


def test_a_kill_in_the_quadrature_keeps_the_optimised_factor(tmp_path, monkeypatch):
    jastrow = {"optimise": True, "samples": 2000, "grid": 0}
    job = {"system": HELIUM, "jastrow": jastrow, "fciqmc": {"iterations": 50}}
    whole = stoch.run(job)
    quadrature = "stoch.integrals.quadrature.transcorrelate.transcorrelate"
    killed_at(quadrature, job, tmp_path / "a.h5", monkeypatch)
    monkeypatch.setattr("stoch.jastrow.optimisation.optimise", None)
    assert_same(stoch.run(job, output=tmp_path / "a.h5", resume=True), whole)


@pytest.mark.parametrize("method", [{"fciqmc": {"iterations": 50}}, {"ccss": {"samples": 4096}}])
def test_every_resume_keeps_the_warnings_of_the_stages(method, tmp_path, monkeypatch):
    solve = orbitals._ours

    def doubtful(*arguments, **options):
        found = solve(*arguments, **options)
        return Noted(found.value, ["a doubt"], found.details)

    job = {"system": HELIUM, **method}
    with monkeypatch.context() as patch:
        patch.setattr(orbitals, "_ours", doubtful)
        killed_at("stoch.runtime.checkpoint.Checkpoint.save", job, tmp_path / "a.h5", monkeypatch)
    for _ in range(2):
        assert stoch.run(job, output=tmp_path / "a.h5", resume=True).warnings.count("a doubt") == 1


def test_slow_steps_stop_at_the_first_one_after_a_signal(tmp_path, monkeypatch):
    steps, step = [], Population.step

    def signalled(self, iteration, *rest):
        steps.append(iteration)
        if iteration == 12:
            signal.raise_signal(signal.SIGTERM)
        return step(self, iteration, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(Population, "step", signalled)
        patch.setattr("stoch.runtime.context._SLOW_STRETCH", 0.0)
        assert not stoch.run(HUBBARD, output=tmp_path / "a.h5").complete
    assert steps[-1] == 12
    resumed = stoch.run(HUBBARD, output=tmp_path / "a.h5", resume=True)
    assert twins.same_series(resumed, stoch.run(HUBBARD))


def test_a_signal_in_the_very_first_step_leaves_a_result_and_a_checkpoint(tmp_path, monkeypatch):
    step = Population.step

    def signalled(*arguments):
        signal.raise_signal(signal.SIGUSR1)
        return step(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Population, "step", signalled)
        stoch.run(HUBBARD, output=tmp_path / "a.h5")
    assert not stoch.load(tmp_path / "a.h5").complete
    resumed = stoch.run(HUBBARD, output=tmp_path / "a.h5", resume=True)
    assert twins.same_series(resumed, stoch.run(HUBBARD))


def test_the_folder_is_synced_around_the_commit(tmp_path, monkeypatch):
    checkpoint, seen = Checkpoint(World(), tmp_path), []
    checkpoint.save({"step": 1}, {"rows": 1})

    def note(descriptor):
        if os.path.isdir(descriptor):
            stored = Checkpoint(World(), tmp_path)
            stored.resume()
            seen.append((stored.load()["step"], len(list(tmp_path.glob("shard-*")))))

    monkeypatch.setattr(os, "fsync", note)
    checkpoint.save({"step": 2}, {"rows": 2})
    assert seen == [(1, 2), (2, 2)]
