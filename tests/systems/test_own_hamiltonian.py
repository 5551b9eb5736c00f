"""The Hamiltonian of the user's mean field is honoured by each method, or refused by name."""

import numpy as np
import pytest
from pyscf import ao2mo, cc, ci, dft, fci, gto, mcscf, qmmm, scf
from pyscf.tools import fcidump

import stoch

LITHIUM_HYDRIDE = "Li 0 0 0; H 0 0 1.6"
HYDROGEN = "H 0 0 0; H 0 0 0.9"


def start(atom=LITHIUM_HYDRIDE, basis="sto-3g", **options):
    mf = scf.RHF(gto.M(atom=atom, basis=basis, verbose=0, **options))
    mf.conv_tol, mf.chkfile = 1e-12, None
    return mf


def in_field(mf, field=(0.03, 0, 0.05)):
    core = mf.get_hcore() + np.tensordot(field, mf.mol.intor("int1e_r"), 1)
    mf.get_hcore = lambda *_: core
    return mf


def with_charges(mf, radii=None):
    return qmmm.mm_charge(mf, [[1.5, 0, -1.0], [0, 1.8, 2.0]], [0.8, -0.5], radii)


def with_weaker_repulsion(mf):
    mf._eri = 0.8 * mf.mol.intor("int2e", aosym="s8")
    return mf


def with_lopsided_repulsion(mf):
    x = mf.mol.intor("int1e_r")[0] + mf.mol.intor("int1e_r")[2]
    mf._eri = ao2mo.restore(4, mf.mol.intor("int2e") + 0.02 * np.multiply.outer(x, x), len(x))
    return mf


def with_range_separation(mf):
    mf.mol.omega = 0.7
    return mf


TERMS = {
    "field": in_field,
    "point charges": with_charges,
    "x2c": lambda mf: mf.x2c(),
    "own integrals": with_weaker_repulsion,
    "lopsided integrals": with_lopsided_repulsion,
    "range separation": with_range_separation,
}


def exact(mf):
    """PySCF's FCI of the mean field's own terms, with no use of symmetry."""
    c, size = np.asarray(mf.mo_coeff), mf.mo_coeff.shape[1]
    eri = ao2mo.full(mf.mol.intor("int2e") if mf._eri is None else mf._eri, c)
    core = c.T @ mf.get_hcore() @ c
    return fci.direct_spin1.FCI().kernel(core, eri, size, mf.mol.nelec, ecore=mf.energy_nuc())[0]


@pytest.mark.parametrize("symmetry", [False, True])
@pytest.mark.parametrize("spin", [0, 1])
@pytest.mark.parametrize("term", TERMS)
def test_fci_has_every_term_even_if_it_breaks_the_labelled_symmetry(term, spin, symmetry):
    mf = TERMS[term](start(symmetry=symmetry, spin=spin, charge=spin)).run()
    result = stoch.run({"fci": {}}, mf=mf)
    assert result["energy"].value == pytest.approx(exact(mf), abs=1e-7)
    assert result["reference_energy"].value == pytest.approx(mf.e_tot, abs=1e-8)
    assert not result.warnings


@pytest.mark.parametrize("term", TERMS)
def test_the_geminal_methods_have_every_term(term):
    mf = TERMS[term](start()).run()
    found = stoch.run({"gp": {"method": "ccsd", "eta": [0]}}, mf=mf)
    assert found["energy"].value == pytest.approx(cc.CCSD(mf).run().e_tot, abs=1e-6)
    found = stoch.run({"pcth": {}}, mf=mf)
    assert found["reference_energy"].value == pytest.approx(mf.e_tot, abs=1e-8)
    assert ci.CISD(mf).run().e_tot < found["energy"].value < mf.e_tot


@pytest.mark.parametrize("term", TERMS)
def test_canonical_transformation_has_every_term(term):
    mf = TERMS[term](start(HYDROGEN, "6-31g", symmetry=True)).run()
    mf.mol.symmetry = False  # for PySCF's CASSCF; the orbitals stay those of the symmetric SCF
    cas = mcscf.CASSCF(mf, 2, 2).run(conv_tol=1e-10)
    mf.mol.symmetry = True
    for source, keys in ((cas, {}), (mf, {"active": [2, 2]})):
        found = stoch.run({"ct": keys}, mf=source)
        assert found["reference_energy"].value == pytest.approx(cas.e_tot, abs=1e-7)
        error = abs(found["energy"].value - exact(mf))
        assert error < 0.2 * (cas.e_tot - exact(mf))
        assert not found.warnings


def test_a_constant_shifts_the_pios_energy_by_itself():
    mf = start().run()
    before = stoch.run({"pcth": {"pios": True}}, mf=mf)["pios_energy"].value
    mf.energy_nuc = lambda: mf.mol.energy_nuc() + 0.5
    after = stoch.run({"pcth": {"pios": True}}, mf=mf.run())["pios_energy"].value
    assert after - before == pytest.approx(0.5, abs=1e-6)


def swollen(mf):
    mf.mol.set_nuc_mod(0, 30.0)
    return mf


@pytest.mark.parametrize(
    "change",
    [
        lambda mf: in_field(mf, (0.02, 0, 0.1)),
        with_charges,
        lambda mf: in_field(with_charges(mf, [1.5, 0.4])),
        swollen,
    ],
)
def test_vmc_samples_fields_charges_and_finite_nuclei(change):
    mf = change(start(HYDROGEN, "cc-pvdz")).run()
    energy = stoch.run({"vmc": {"samples": 100_000}}, mf=mf)["energy"]
    without = start(HYDROGEN, "cc-pvdz").energy_tot(mf.make_rdm1())
    assert abs(energy.value - mf.e_tot) < 4 * energy.error < abs(without - mf.e_tot) / 2


def test_what_a_method_cannot_treat_is_named():
    def doubled_exchange(mf):
        mf.get_veff = lambda mol, dm, *_, **__: mf.get_j(mol, dm) - mf.get_k(mol, dm)
        return mf

    def curved(mf):
        core = mf.get_hcore() + 0.01 * mf.mol.intor("int1e_r2")
        mf.get_hcore = lambda *_: core
        return mf

    symmetric = start(symmetry=True)
    for mf, job, cause in [
        (start().ddCOSMO(), {"fci": {}}, "solvent"),
        (dft.RKS(start().mol).PCM(), {"gp": {}}, "solvent"),
        (mcscf.CASCI(start().run(), 2, 2).ddCOSMO(), {"ct": {}}, "solvent"),
        (doubled_exchange(start()), {"fci": {}}, "get_veff"),
        (start().x2c(), {"vmc": {}}, "X2C"),
        (curved(start()), {"vmc": {}}, "one-electron term"),
        (with_weaker_repulsion(start()), {"vmc": {}}, "two-electron integrals"),
        (with_range_separation(start()), {"pcth": {"pios": True}}, "two-electron integrals"),
        (in_field(symmetric), {"system": {"irrep": "A1"}, "fci": {}}, "symmetry"),
    ]:
        with pytest.raises(stoch.InputError, match=cause):
            stoch.run(job, mf=mf.run())


def test_a_jastrow_factor_warns_only_of_a_term_that_it_may_not_commute_with():
    job = {"jastrow": {"preset": "sm7", "grid": 0}, "fci": {}}
    for change, warned in [(in_field, False), (lambda mf: mf.x2c(), True)]:
        warnings = stoch.run(job, mf=change(start("He", "cc-pvdz")).run()).warnings
        assert any("commute" in text for text in warnings) == warned


@pytest.mark.parametrize("spin", [0, 1])
@pytest.mark.parametrize("kind", ["kohn-sham", "fitted"])
def test_correlation_is_measured_from_the_determinant(kind, spin):
    plain = start(spin=spin, charge=spin)
    mf = (dft.RKS(plain.mol, "b3lyp") if kind == "kohn-sham" else plain.density_fit()).run()
    summary = dict(mf.scf_summary)
    result = stoch.run({"fci": {}}, mf=mf)
    determinant = start(spin=spin, charge=spin).energy_tot(mf.make_rdm1())
    assert result["correlation_energy"].value == pytest.approx(exact(mf) - determinant, abs=1e-7)
    assert not result.warnings
    assert mf.scf_summary == summary


def test_a_doubtful_mean_field_is_warned_of():
    unconverged = start().run(max_cycle=1)
    changed = in_field(start().run())
    cut = start().run()
    cut.mo_coeff, cut.mo_energy, cut.mo_occ = cut.mo_coeff[:, :4], cut.mo_energy[:4], cut.mo_occ[:4]
    biased = start()
    bias = in_field(start()).get_hcore()
    biased.get_fock = lambda _, overlap, potential, *args, **options: bias + potential
    for mf, words in [
        (unconverged, "not converged"),
        (changed, "e_tot"),
        (cut, "2 of 6"),
        (biased.run(), "get_fock"),
    ]:
        result = stoch.run({"fci": {}}, mf=mf)
        assert words in result.warnings[0]
        assert result["energy"].value == pytest.approx(exact(mf), abs=1e-7)


@pytest.mark.parametrize(("spin", "symmetry"), [(0, False), (0, True), (1, True)])
def test_a_mean_field_from_an_fcidump(spin, symmetry, tmp_path):
    original = start(spin=spin, charge=spin, symmetry=symmetry).run()
    fcidump.from_scf(original, str(tmp_path / "FCIDUMP"))
    mf = fcidump.to_scf(str(tmp_path / "FCIDUMP")).run(chkfile=None, verbose=0)
    for job in ({"fci": {}}, {"fciqmc": {"walkers": 2000, "iterations": 3000}}):
        energy = stoch.run(job, mf=mf, output=tmp_path / "out.h5", overwrite=True)["energy"]
        assert energy.value == pytest.approx(exact(original), abs=4 * (energy.error or 0) + 1e-7)
    for job in ({"vmc": {}}, {"gp": {}}, {"jastrow": {"optimise": True}, "fci": {}}):
        with pytest.raises(stoch.InputError, match="model Hamiltonian"):
            stoch.run(job, mf=mf)


def hubbard_ring(repulsion, sites=6):
    mol = gto.M(verbose=0)
    mol.nelectron, mol.incore_anyway = sites, True
    mf, hops = scf.RHF(mol), np.roll(np.eye(sites), 1, axis=0)
    mf.get_hcore, mf.get_ovlp = lambda *_: -hops - hops.T, lambda *_: np.eye(sites)
    mf._eri = np.zeros((sites,) * 4)
    mf._eri[np.diag_indices(sites, 4)] = repulsion
    return mf.run(chkfile=None)


def test_a_model_hamiltonian():
    mf = hubbard_ring(1)
    assert stoch.run({"fci": {}}, mf=mf)["energy"].value == pytest.approx(exact(mf), abs=1e-7)
    found = stoch.run({"ct": {}}, mf=mf)
    assert found["reference_energy"].value == pytest.approx(mf.e_tot, abs=1e-8)
    assert found["energy"].value == pytest.approx(exact(mf), abs=3e-3)


def test_a_checkpoint_resumes_with_its_own_hamiltonian_only(tmp_path):
    def run(mf, samples, **options):
        job = {"vmc": {"samples": samples}}
        return stoch.run(job, mf=mf, output=tmp_path / "a.h5", **options)["energy"].value

    mf = with_charges(start(HYDROGEN)).run()
    whole = run(mf, 65536)
    run(mf, 32768, overwrite=True)
    with pytest.raises(stoch.InputError, match="the Hamiltonian was"):
        run(start(HYDROGEN).run(), 65536, resume=True)
    assert run(mf, 65536, resume=True) == whole


def test_a_basis_with_dependent_functions():
    system = {"atom": "H 0 0 0; H 0 0 0.74; ghost-H 0 0 0.742", "basis": "6-31++g"}
    mf = start(**system).run()
    assert mf.mo_coeff.shape[1] < mf.mol.nao
    for job in ({"fci": {}}, {"gp": {"method": "ci", "eta": [0]}}):
        theirs, ours = stoch.run(job, mf=mf), stoch.run({"system": system, **job})
        assert not theirs.warnings
        for result in (theirs, ours):
            assert result["energy"].value == pytest.approx(exact(mf), abs=1e-6)


def test_two_ranks_sample_the_same_potential_and_refuse_alike(shell):
    script = f"""
import stoch
from pyscf import gto, qmmm, scf
plain = scf.RHF(gto.M(atom="{HYDROGEN}", verbose=0))
charged = qmmm.mm_charge(plain, [[1.5, 0, -1.0]], [0.8]).run()
result = stoch.run({{"vmc": {{"samples": 8192}}}}, mf=charged)
try:
    stoch.run({{"vmc": {{}}}}, mf=plain.x2c().run())
except stoch.InputError as error:
    print(f"{{result['energy'].value!r}} {{error}}\\n", end="")
"""
    (line,) = shell.python("-c", script).stdout.splitlines()
    assert "X2C" in line
    assert shell.python("-c", script, ranks=2).stdout.splitlines() == [line, line]
