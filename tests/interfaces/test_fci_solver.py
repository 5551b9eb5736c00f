"""`stoch.FCISolver`, in the place of PySCF's own."""

import numpy as np
import pytest
from pyscf import fci, lib, mcscf, mrpt
from state_twin import mean_field

import stoch
from stoch.states import rotation
from stoch.states.cas import wavefunction

WATER = "O 0 0 0; H 0 0.9 0.7; H 0 -0.9 0.7"


def both(mf, orbitals, electrons, change=lambda cas: cas, kind=mcscf.CASSCF, **settings):
    theirs, ours = (kind(mf, orbitals, electrons) for _ in range(2))
    ours.fcisolver = stoch.FCISolver(**settings)
    for cas in (theirs, ours):
        cas.fix_spin_(ss=mf.spin_square()[0])
    theirs, ours = change(theirs).run(), change(ours).run()
    assert ours.converged
    return theirs, ours


def test_casscf_and_its_gradient():
    theirs, ours = both(
        mean_field("N 0 0 0; N 0 0 1.2", "6-31g", symmetry=True), 8, 10, walkers=1000
    )
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=2e-6)
    assert ours.Gradients().kernel() == pytest.approx(theirs.Gradients().kernel(), abs=1e-4)


def test_a_state_average_of_an_open_shell():
    mf = mean_field("N 0 0 0; H 0 0.8 0.6; H 0.1 -0.8 0.7", "6-31g", spin=1)
    theirs, ours = both(mf, 6, 7, lambda cas: cas.state_average_([0.5, 0.5]))
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=2e-6)
    assert ours.e_states == pytest.approx(theirs.e_states, abs=1e-4)
    assert np.array(ours.make_rdm1s()) == pytest.approx(np.array(theirs.make_rdm1s()), abs=1e-3)


def test_a_named_irrep():
    def named(cas):
        cas.fcisolver.wfnsym = "B1"
        return cas

    theirs, ours = both(mean_field(WATER, "6-31g", symmetry=True), 6, 8, named, mcscf.CASCI)
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-6)


def test_a_space_that_is_only_partly_selected_converges_within_its_error():
    theirs, ours = both(mean_field(WATER, "6-31g", symmetry=True), 10, 8, accuracy=4e-4)
    assert 1e-6 < ours.fcisolver.error <= 2e-4
    assert abs(ours.e_tot - theirs.e_tot) < 3 * ours.fcisolver.error


def test_ct_takes_its_cas_object():
    pair = both(mean_field(WATER, "6-31g"), 4, 4)
    theirs, ours = (stoch.run({"ct": {"variant": "sc-ctsd"}}, cas)["energy"].value for cas in pair)
    assert ours == pytest.approx(theirs, abs=2e-5)
    with pytest.raises(stoch.InputError, match="no make_rdm123"):
        stoch.run({"ct": {}}, pair[1])
    with pytest.raises(stoch.InputError, match="no dense CI vector"):
        mrpt.NEVPT(pair[1]).kernel()


def test_casscf_orbitals_use_it_for_a_large_space(monkeypatch):
    system = {"atom": WATER, "basis": "6-31g", "orbitals": "casscf", "active": [8, 6]}
    exact = stoch.run({"system": system, "fci": {}})["casscf_energy"]
    monkeypatch.setattr(rotation, "LARGEST_EXACT_CAS", 0)
    selected = stoch.run({"system": system, "fci": {}})["casscf_energy"]
    assert selected.error is not None
    assert selected.value == pytest.approx(exact.value, abs=1e-5)


RADICAL = "N 0 0 0; H 0 0.8 0.6; H 0.1 -0.8 0.7"


def flat(parts):
    return parts.ravel() if isinstance(parts, np.ndarray) else np.hstack([flat(p) for p in parts])


@pytest.mark.parametrize(
    ("electrons", "spin", "squared"),
    [
        ((3, 2), None, 0.75), ((2, 3), None, 0.75), ((1, 4), None, 3.75), ((3, 2), -3, 3.75),
        ((3, 2), None, 3.75), ((2, 3), None, 3.75), ((0, 3), None, 3.75),
    ],
)  # fmt: skip
def test_every_member_of_a_multiplet_has_pyscfs_matrices(electrons, spin, squared):
    mf = mean_field(RADICAL, "sto-3g", spin=1)
    size, unpaired = 4 + sum(electrons) // 5, round((4 * squared + 1) ** 0.5) - 1
    theirs, ours = (mcscf.CASCI(mf, size, electrons) for _ in range(2))
    theirs.fcisolver.set(spin=unpaired, nroots=2)
    ours.fcisolver = stoch.FCISolver(states=2).set(spin=spin)
    for cas in (theirs, ours):
        cas.fix_spin_(ss=squared).run(canonicalization=False)
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-7)
    solver, exact = ours.fcisolver, fci.direct_spin1.FCI()
    space = ours.ncas, (1, 4) if spin else electrons
    dense = [np.asarray(state) for state in ours.ci]
    assert exact.spin_square(dense[0], *space)[0] == pytest.approx(squared, abs=1e-6)
    assert solver.spin_square(ours.ci[0], *space)[0] == pytest.approx(squared, abs=1e-6)
    for name in ("1", "1s", "2", "12", "12s"):
        for options in [{}, {"reorder": False}][: 1 + ("2" in name)]:
            for method, count in [(f"make_rdm{name}", 1), (f"trans_rdm{name}", 2)]:
                if hasattr(exact, method):
                    found = getattr(solver, method)(*ours.ci[:count], *space, **options)
                    wanted = getattr(exact, method)(*dense[:count], *space, **options)
                    assert flat(found) == pytest.approx(flat(wanted), abs=1e-4), (method, options)
    leading = solver.large_ci(ours.ci[0], *space, 0.01)
    assert sorted(leading) == sorted(exact.large_ci(dense[0], *space, 0.01))
    assert solver.large_ci(ours.ci[0], *space, 2) == leading[:1]
    (h1, constant), h2 = ours.get_h1eff(), ours.get_h2eff()
    for energy in solver.energy(h1, h2, ours.ci[1]), exact.energy(h1, h2, dense[1], *space):
        assert energy + constant == pytest.approx(theirs.e_tot[1], abs=1e-7)


def test_what_needs_a_dense_vector(tmp_path, monkeypatch):
    cas = mcscf.CASSCF(mean_field(RADICAL, "sto-3g", spin=1), 4, 5)
    cas.fcisolver = stoch.FCISolver()
    cas.run(chk_ci=True, chkfile=str(tmp_path / "chk"), natorb=True)
    assert mcscf.addons.spin_square(cas) == pytest.approx((0.75, 2))
    stored = lib.chkfile.load(cas.chkfile, "mcscf")
    solved = mcscf.CASCI(cas._scf, 4, 5).run(stored["mo_coeff"])
    assert abs(np.vdot(stored["ci"], solved.ci)) == pytest.approx(1, abs=1e-6)
    with pytest.raises(stoch.InputError, match="cannot serve newton"):
        cas.newton().kernel()
    monkeypatch.setattr(wavefunction, "_LARGEST_DENSE", 10)
    with pytest.raises(stoch.InputError, match=r"chk_ci, mcscf\.addons\.spin_square"):
        mcscf.addons.spin_square(cas)


def test_settings_are_attributes_even_between_calls():
    cas = mcscf.CASCI(mean_field(WATER, "6-31g", symmetry=True), 9, 8)
    cas.fcisolver = stoch.FCISolver(walkers=20)
    rough = cas.run().fcisolver.error
    cas.fix_spin_(ss=0).fcisolver.accuracy = 1e-4
    assert cas.run().fcisolver.error <= 5e-5 < rough
    assert (cas.fcisolver.accuracy, cas.fcisolver.walkers) == (1e-4, 20)
    assert not cas.fcisolver.warnings
    cas.fcisolver.set(states=2, accuracy=None, acuracy=1e-5, tau=0.01)
    assert len(cas.run().e_tot) == 2
    assert "fcisolver.tau has no effect" in cas.fcisolver.warnings[0]
    assert "did you mean 'accuracy'" in cas.fcisolver.warnings[1]


SCRIPT = """
import sys, stoch
from mpi4py import MPI
from pyscf import gto, mcscf, scf
mf = scf.RHF(gto.M(atom=f"Li 0 0 0; H 0 0 1.6", basis="6-31g", verbose=0)).run()
for noise in (0, 1e-12 * MPI.COMM_WORLD.rank):
    cas = mcscf.CASSCF(mf, 4, 2)
    cas.fcisolver = stoch.FCISolver()
    energy = cas.kernel(mf.mo_coeff + noise)[0]
    if MPI.COMM_WORLD.rank == 0:
        print(repr(energy), len(cas.fcisolver.warnings), file=open("said", "a"))
(h1, constant), h2 = cas.get_h1eff(mf.mo_coeff), cas.get_h2eff(mf.mo_coeff)
solver = stoch.FCISolver()
energy = solver.kernel(h1, h2, 4, 2)[0]
assert abs(solver.approx_kernel(h1 + noise, h2, 4, 2)[0] - energy) < 1e-9 and solver.warnings
"""


def test_ranks_share_the_work_or_part_ways(shell):
    (shell.folder / "script.py").write_text(SCRIPT)
    shell.python("script.py", ranks=2)
    together, apart = map(str.split, (shell.folder / "said").read_text().splitlines())
    assert together[0] == apart[0]
    assert (together[1], apart[1]) == ("0", "1")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda cas: cas.fix_spin_(ss=1), "ss=1"),
        (lambda cas: cas.fix_spin_(ss=0).fcisolver.set(spin=2), "ss=0"),
        (lambda cas: cas.fcisolver.set(spin=1), "fcisolver.spin = 1"),
        (lambda cas: cas.fcisolver.set(accuracy=-1), "accuracy"),
        (lambda cas: cas.fcisolver.set(walltime=5), "cannot take walltime"),
        (lambda cas: cas.fcisolver.make_rdm123(cas.ci, 4, 4), "no make_rdm123"),
        (lambda cas: cas.fcisolver.contract_2e, "no contract_2e"),
        (lambda cas: cas.fcisolver.set(wfnsym="B1"), "no irreps"),
        (lambda cas: cas.fcisolver.set(orbsym=[0, 1, 2, 3]), "symmetry of"),
        (lambda cas: stoch.FCISolver(walker=5), "did you mean"),
        (lambda cas: stoch.FCISolver(walltime=5), "cannot take walltime"),
    ],
)
def test_refusals(change, words):
    cas = mcscf.CASCI(mean_field(WATER, "sto-3g"), 4, 4)
    cas.fcisolver = stoch.FCISolver()
    with pytest.raises(stoch.InputError, match=words):
        change(cas)
        cas.kernel()
