"""The engine's parts, used as a new method would use them: with no job, and no change to the step."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import twins

from stoch.determinants.operator import whole_space
from stoch.runtime.context import Context
from stoch.runtime.world import World
from stoch.solvers.building import operator_of, transpose_of
from stoch.solvers.fci import method as fci
from stoch.solvers.fci.settings import Settings as ExactSettings
from stoch.solvers.fciqmc import method as fciqmc
from stoch.solvers.fciqmc import walkers as w
from stoch.solvers.fciqmc.estimators import Estimator
from stoch.solvers.fciqmc.settings import Settings
from stoch.solvers.fciqmc.simulation import Simulation
from stoch.solvers.problem import Problem
from stoch.stats import blocking

# A small deterministic space, so that most of each vector is sampled.
SETTINGS = Settings(walkers=1000, initiator=0, deterministic=5, iterations=3000)


class ReferenceWeight(Estimator):
    """L_0 R_0 / <L|R>, which needs both the right and the left eigenvector."""

    names = ("on_reference", "overlap", "arrivals")

    def __init__(self, determinants):
        self.determinants = determinants

    def before_step(self, populations, iteration):
        total = populations[0].propagator.world.total
        self.right, self.left = (
            total(population.amplitudes_on(self.determinants)) / w.ONE for population in populations
        )
        self.arrivals = 0

    def see_spawns(self, population, spawns):
        self.arrivals += len(spawns)

    def values(self, populations):
        return self.left[0] * self.right[0], self.left @ self.right, self.arrivals


def simulated(operators, estimators, steps):
    simulation = Simulation(operators, SETTINGS, Context(World()), estimators)
    while simulation.iteration < steps:
        simulation.advance()
    return simulation


@pytest.fixture(scope="module")
def beryllium():
    """A transcorrelated operator, its transpose, and all their determinants."""
    problem = twins.problem_of({"atom": "Be", "basis": "6-31g"}, {"preset": "sm17", "grid": 0})
    right = operator_of(problem, Context(World()))
    return right, transpose_of(right, problem, World()), whole_space(right).determinants


def test_an_added_estimator_sees_the_right_and_the_left_eigenvector(beryllium):
    *operators, determinants = beryllium
    values, lefts, rights = scipy.linalg.eig(twins.dense(operators[0], determinants), left=True)
    lowest = values.real.argmin()
    left, right = lefts[:, lowest].real, rights[:, lowest].real

    simulation = simulated(operators, [ReferenceWeight(determinants)], 10_000)
    assert simulation.sampling_from > 0
    kept = simulation.series["iteration"] > simulation.sampling_from
    series = {name: column[kept] for name, column in simulation.series.items()}

    found = blocking.ratio(series["on_reference"], series["overlap"])
    assert abs(found.value - left[0] * right[0] / (left @ right)) < 4 * found.error
    for one_sided in (right[0] ** 2, left[0] ** 2):
        assert abs(found.value - one_sided) > 8 * found.error
    for suffix in ("", "_1"):
        energy = blocking.ratio(series[f"numerator{suffix}"], series[f"denominator{suffix}"])
        assert abs(energy.value - values[lowest].real) < 4 * energy.error < 2e-3
    np.testing.assert_allclose(series["arrivals"], series["spawns"] + series["spawns_1"])


def test_a_replica_is_independent_and_leaves_the_first_population_alone(beryllium):
    operator, _, determinants = beryllium
    alone = simulated([operator], [], 600).series
    both = simulated([operator, operator], [ReferenceWeight(determinants)], 600)
    assert both.populations[0].propagator is both.populations[1].propagator
    for name in alone.keys() - {"seconds"}:
        np.testing.assert_array_equal(both.series[name], alone[name])
    assert (both.series["walkers_1"] != alone["walkers"]).all()


def test_both_solvers_take_a_hamiltonian_from_memory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hamiltonian = twins.random_hamiltonian([0, 1, 0, 1, 0], 2, 1)
    exact = twins.lowest_eigenvalue(twins.matrix_of(hamiltonian)[1])
    two_body = twins.lowest_eigenvalue(twins.matrix_of(replace(hamiltonian, three_body=None))[1])
    problem = Problem.of(hamiltonian)

    found = fci.run(ExactSettings(), problem, Context(World())).results["energy"]
    assert found.value == pytest.approx(exact, abs=1e-6)
    found = fciqmc.run(SETTINGS, problem, Context(World())).results["energy"]
    assert abs(found.value - exact) < 4 * found.error < abs(two_body - exact) / 2
    assert not list(tmp_path.iterdir())
