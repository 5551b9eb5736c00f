"""Sharing out work and memory, under mpiexec."""

import pytest
from pyscf import gto, scf
from pyscf.tools import molden

import stoch

PROGRAM = """
import numpy as np
from stoch.runtime import launch, node_memory, world as worlds
worlds._PIECE, worlds._MOST_COUNTED = 64, 60
with launch.join(print) as world:
    for crowded, room in [(True, np.inf), (False, 0)]:
        world._crowded = crowded
        node_memory._room_for_windows = lambda: room
        world.check_sharing(1e9)
        rows = np.random.default_rng(0).normal(size=(7, 5)) * [1, 1, 1, 1, 0]
        for count in (2, 7):
            stack = world.in_turn(list(rows[world.rank : count : world.size]))
            assert stack.tobytes() == rows[:count].tobytes()
            stack = world.in_turn_shared(list(rows[world.rank : count : world.size]))
            assert stack.tobytes() == rows[:count].tobytes()
        table = world.share(-np.zeros((7, 5)))
        world.fill([table], 7, lambda n: np.copyto(table[n], rows[n]))
        assert table.tobytes() == rows.tobytes()
        world.wait()
        world.update(7, lambda n: np.add(table[n], n, table[n]))
        assert (table == rows + np.arange(7)[:, None]).all()
        world.release(table)
        assert world.total(np.array([world.rank]))[0] == 3
        assert (world.total(np.arange(200).reshape(2, -1)).ravel() == 3 * np.arange(200)).all()
        assert world.gather_all("x" * 50 * world.rank) == ["", "x" * 50, "x" * 100]
        counts = np.array([[1, 0, 2], [3, 25, 0], [4, 70, 21]])  # rank 0 has no long part
        parts = [[100 * (3 * a + b) + np.arange(counts[a, b]) for b in range(3)] for a in range(3)]
        sent, received = counts[world.rank], counts[:, world.rank].copy()
        arrived = world.exchanged(np.concatenate(parts[world.rank]), sent, received)
        assert (arrived == np.concatenate([row[world.rank] for row in parts])).all()
print("agreed")
"""


def test_collectives_keep_every_bit_with_or_without_dev_shm(either_shell):
    """MPICH takes the ranks to be on two nodes."""
    program = PROGRAM + "from mpi4py import MPI; print(MPI.get_vendor()[0])"
    done = either_shell.python("-c", program, ranks=3, env={"MPIR_CVAR_NUM_CLIQUES": "2"})
    assert done.stdout.count("agreed") == 3
    assert ("Open MPI" in done.stdout) == either_shell.open_mpi


def test_a_node_that_cannot_share_memory_is_refused_once(shell):
    (shell.folder / "job.toml").write_text('system = {lattice = "chain", shape = 4, u = 4}\n[fci]')
    program = """
import os, sys
from stoch.app.cli import main
from stoch.runtime import node_memory
node_memory._room_for_windows = lambda: 0
del os.memfd_create
sys.exit(main(["run", "job.toml"]))
"""
    done = shell.python("-c", program, ranks=2, status=2, env={"MPIR_CVAR_NUM_CLIQUES": "1"})
    assert done.stderr.count("/dev/shm") == 1


def test_only_rank_0_parses_an_orbital_file(shell):
    mol = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", symmetry=True, verbose=0)
    molden.from_scf(scf.RHF(mol).run(), str(shell.folder / "lih.molden"))
    job = shell.folder / "job.toml"
    job.write_text('system.molden = "lih.molden"\n[fci]')
    program = """
import sys
from stoch.app.cli import main
from stoch.runtime import launch
from stoch.systems.mean_fields import mean_field
if launch.launcher_rank():
    mean_field.from_file = None
sys.exit(main(["run", "job.toml"]))
"""
    shell.python("-c", program, ranks=2)
    assert stoch.load(shell.folder / "job.h5").results == stoch.run(job).results


@pytest.mark.parametrize(
    ("table", "ranks", "words"),
    [
        ("[fci]", 4, "only 1 rank of 4"),
        ("[ccss]", 129, "raise ccss.replicates"),
        ("[ccss]", 128, None),
        ("[vmc]", 64, "only 8 ranks of 64"),
        ("[fciqmc]", 4096, None),
    ],
)
def test_a_mostly_idle_allocation_is_named(command, tmp_path, table, ranks, words):
    (tmp_path / "job.toml").write_text(f'system = {{atom = "He", basis = "6-31g"}}\n{table}')
    status, out, _ = command("check", "job.toml", "--ranks", ranks, "--nodes", ranks)
    assert status == 0
    assert words in out if words else "idle" not in out
