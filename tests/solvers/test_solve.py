"""One call for every solver."""

import json
import pickle

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from twins import lowest_eigenvalue, matrix_of, problem_of, random_hamiltonian

import stoch
from stoch.runtime.method import Needs
from stoch.runtime.world import World
from stoch.solvers.fci import action
from stoch.solvers.solve import FCI, FCIQMC, SCI, solve

WATER = {"atom": "O 0 0 0.12; H 0 0.76 -0.47; H 0 -0.76 -0.47", "basis": "6-31g"}
WALKERS = dict(walkers=2000, iterations=2000, initiator=0)


@pytest.fixture(scope="module")
def window():
    return problem_of(WATER | {"active": [8, 9], "orbitals": "scf"}, needs=Needs.STATE).hamiltonian


def test_the_solvers_can_be_swapped_on_one_window(window):
    cas = mcscf.CASCI(scf.RHF(gto.M(**WATER, verbose=0)).run(conv_tol=1e-12), 9, 8).run()
    occupations = np.linalg.eigvalsh(cas.fcisolver.make_rdm1(cas.ci, 9, 8))
    keys = {FCI: {}, SCI: {"accuracy": 1e-4}, FCIQMC: WALKERS}
    for kind, given in keys.items():
        found = solve(window, kind(density_matrices=1, **given), World())
        error = 1e-7 if kind is FCI else found.errors[0]
        assert error < 3e-4 and abs(found.energies[0] - cas.e_tot) < 3 * error
        assert np.linalg.eigvalsh(found.density()[0]) == pytest.approx(occupations, abs=2e-3)


def test_a_three_body_term_is_not_lost_on_the_way(monkeypatch):
    monkeypatch.setattr(action, "_LARGEST_MATRIX", 0)
    hamiltonian = random_hamiltonian(np.zeros(5, int), 2, 2)
    exact = lowest_eigenvalue(matrix_of(hamiltonian)[1])
    assert solve(hamiltonian, FCI(), World()).energies == pytest.approx([exact], abs=1e-5)


def test_a_solver_that_cannot_start_in_its_memory_is_refused(window):
    for settings in (FCI(), SCI(), FCIQMC()):
        with pytest.raises(stoch.InputError, match="needs about .* was given 1 MB"):
            solve(window, settings, World(), memory=1e6)


def test_a_selected_ci_stops_growing_at_its_budget(monkeypatch, window):
    monkeypatch.setattr("stoch.solvers.sci.budget.bytes_on_rank", lambda count, *_: 1e6 * count)
    found = solve(window, SCI(accuracy=1e-6), World(), memory=1e9)
    assert found.details["memory_full"] and "the memory is full" in found.warnings[0]
    assert 200 < found.series["determinants"][-1] < 1000


SIDE_BY_SIDE = f"""
import json, pickle
from functools import partial
from stoch.app.cli import report
from stoch.runtime import launch
from stoch.runtime.groups import side_by_side
from stoch.solvers.solve import FCIQMC, SCI, solve

window = pickle.load(open("window", "rb"))
with launch.join(report) as world:
    tasks = [partial(solve, window, s) for s in (SCI(accuracy=1e-4), FCIQMC(**{WALKERS}))]
    found = side_by_side(world, tasks)
    if world.is_root:
        print(json.dumps([solution.energies[0] for solution in found]))
"""


def test_two_solvers_run_at_once_on_two_groups_with_the_bits_of_one_rank(shell, window):
    (shell.folder / "window").write_bytes(pickle.dumps(window))
    alone = [solve(window, s, World()).energies[0] for s in (SCI(accuracy=1e-4), FCIQMC(**WALKERS))]
    assert json.loads(shell.python("-c", SIDE_BY_SIDE, ranks=3).stdout) == alone
