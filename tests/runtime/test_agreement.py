"""Ranks that are given different jobs are refused, all of them and by name."""

import sys

SCRIPT = """
from pathlib import Path
import numpy as np
import stoch
from mpi4py import MPI
from pyscf import gto, mcscf, scf
from pyscf.tools import fcidump

rank = MPI.COMM_WORLD.rank
H2 = {"atom": "H 0 0 0; H 0 0 0.74", "basis": "6-31g"}

def mean_field(length=0.74):
    return scf.RHF(gto.M(atom=f"H 0 0 0; H 0 0 {length}", basis="6-31g", verbose=0)).run()

def dumped(length):
    fcidump.from_scf(mean_field(length), f"dump{rank}")
    return {"system": {"fcidump": f"dump{rank}"}, "fci": {}}

def geometry():
    Path(f"{rank}.xyz").write_text(f"2\\n\\nH 0 0 0\\nH 0 0 0.7{rank}\\n")
    return {"system": {"xyz": f"{rank}.xyz", "basis": "6-31g"}, "fci": {}}

def in_field(mf):
    core = mf.get_hcore() + 0.01 * rank * mf.mol.intor("int1e_r")[2]
    return mf.set(get_hcore=lambda *_: core)

def turned(mf, angle):
    c, s = np.cos(angle), np.sin(angle)
    mf.mo_coeff[:, 2:] = mf.mo_coeff[:, 2:] @ [[c, s], [-s, c]]
    return mf

CALLS = {
    "fciqmc.seed": lambda: ({"system": H2, "fciqmc": {"seed": rank}},),
    "list of tables": lambda: ({"system": H2, ["fci", "gp"][rank]: {}},),
    "[scan]": lambda: ({"system": H2, "fci": {}, "scan": {"system.charge": [0, rank + 1]}},),
    "system.fcidump": lambda: (dumped(0.7 + rank / 10),),
    "system.xyz": lambda: (geometry(),),
    "ccss.kernel": lambda: ({"system": H2, "ccss": {"kernel": lambda r: r**rank}},),
    "the output": lambda: ({"system": H2, "fci": {}}, None, f"{rank}.h5"),
    "class of mf": lambda: ({"fci": {}}, [mean_field(), None][rank]),
    "geometry": lambda: ({"fci": {}}, mean_field(0.7 + rank / 10)),
    "get_hcore": lambda: ({"fci": {}}, in_field(mean_field())),
    "orbitals": lambda: ({"fci": {}}, turned(mean_field(), rank / 2)),
    "mf.e_tot": lambda: ({"fci": {}}, mcscf.CASCI(mean_field(), 2 + rank, 2).run()),
}
for name, arguments in CALLS.items():
    try:
        stoch.run(*arguments())
    except stoch.InputError as error:
        assert "different jobs" in str(error) and name in str(error), (name, error)
    else:
        raise AssertionError(name)
# Copies of one file are one job; so are orbitals that differ in sign, or in their last digits.
stoch.run(dumped(0.74))
stoch.run({"fci": {}}, turned(mean_field(), rank * (np.pi + 1e-9)))
Path(f"done{rank}").touch()
"""


def test_jobs_files_and_mean_fields(shell):
    (shell.folder / "script.py").write_text(SCRIPT)
    shell.python("script.py", ranks=2)
    assert len(list(shell.folder.glob("done*"))) == 2
    assert not list(shell.folder.glob("*.h5"))


def test_two_command_lines_in_one_launch(shell):
    (shell.folder / "job.toml").write_text("system = {atom = 'He', basis = '6-31g'}\n[fci]")
    command = ["-m", "stoch", "run", "job.toml"]
    second = [":", "-n", "1", sys.executable, *command, "--set", "fci.states=2"]
    done = shell.python(*command, *second, ranks=2, status=2)
    assert done.stderr.count("different jobs: the option 'set'") == 1
