"""What a PySCF object overrides of its molecule, or of its mean field, is what is solved."""

import numpy as np
import pytest
from pyscf import ao2mo, dft, fci, gto, lib, mcscf, qmmm, scf

import stoch

CHAIN = "H 0 0 0; H 0 0.1 0.9; H 0.2 0 1.9; H 0 0 3.0"
DISPERSION = -0.0123


def molecule(**options):
    return gto.M(**{"atom": CHAIN, "basis": "sto-3g", "verbose": 0} | options)


def exact(mf, electrons):
    c = mf.mo_coeff
    terms = c.T @ mf.get_hcore() @ c, ao2mo.full(mf.mol, c), c.shape[1], electrons
    return fci.direct_spin1.kernel(*terms, ecore=mf.mol.energy_nuc())[0]


def solved(source, **system):
    result = stoch.run({"system": system, "fci": {}}, source)
    return result["energy"].value, [text for text in result.warnings if "mf" in text]


@pytest.mark.parametrize("electrons", [(3, 1), (1, 3), (2, 1), (2, 3), (4, 0)])
def test_nelec_of_a_mean_field_and_of_its_chkfile(electrons, tmp_path):
    mf = scf.ROHF(molecule()).run(nelec=electrons, chkfile=str(tmp_path / "chk"))
    wanted = pytest.approx(exact(mf, electrons), abs=1e-7)
    assert solved(mf) == (wanted, [])
    assert solved(None, chkfile=mf.chkfile) == (wanted, [])
    assert mf.mol.nelec == (2, 2)


@pytest.mark.parametrize("electrons", [(3, 1), (2, 1)])
def test_nelec_that_pyscfs_symmetric_scf_passes_over(electrons):
    mf = scf.ROHF(molecule(atom="Li 0 0 0; H 0 0 1.6", symmetry=True)).run(nelec=electrons)
    assert solved(mf)[0] == pytest.approx(exact(mf, electrons), abs=1e-7)


def test_a_chkfile_whose_spin_is_in_doubt(tmp_path):
    mf = dft.ROKS(molecule(), "lda").run(nelec=(3, 1), chkfile=str(tmp_path / "chk"))
    assert solved(mf) == (pytest.approx(exact(mf, (3, 1)), abs=1e-7), [])
    assert "2 unpaired electrons" in solved(None, chkfile=mf.chkfile)[1][0]


@pytest.mark.parametrize(
    "job",
    [
        {"fciqmc": {"accuracy": 1e-4, "density_matrices": 1}},
        {"ct": {"active": [2, 2]}},
        {"vmc": {"samples": 4096}},
    ],
)
def test_the_sign_of_sz_and_who_states_it_change_nothing(job):
    start = scf.ROHF(molecule(spin=2)).run(conv_tol=1e-12)
    energies = []
    for spin, electrons in [(2, None), (-2, None), (0, (1, 3))]:
        mf = scf.ROHF(molecule(spin=spin)).set(nelec=electrons, converged=True)
        for name in ("mo_coeff", "mo_occ", "mo_energy", "e_tot"):
            setattr(mf, name, getattr(start, name))
        energies.append(stoch.run(job, mf)["energy"].value)
    assert energies[1:] == pytest.approx(energies[:1] * 2, abs=1e-7)


def in_field(cas):
    core = cas.get_hcore() + 0.05 * cas.mol.intor("int1e_r")[2]
    return cas.set(get_hcore=lambda: core)


def with_weaker_eris(cas):
    plain = cas.ao2mo

    def weaker(orbitals):
        eris = plain(orbitals)
        eris.ppaa, eris.papa = 0.8 * eris.ppaa, 0.8 * eris.papa
        return eris

    return cas.set(ao2mo=weaker)


def with_weaker_h2eff(cas):
    plain = cas.get_h2eff
    return cas.set(get_h2eff=lambda *orbitals: 0.8 * plain(*orbitals))


def with_shifted_h1eff(cas):
    plain = cas.get_h1eff
    shift = 0.03 * np.ones((cas.ncas,) * 2)
    return cas.set(
        get_h1eff=lambda *orbitals: (plain(*orbitals)[0] + shift, plain(*orbitals)[1] + 1)
    )


def with_spin(cas, spin):
    cas.fcisolver.spin = spin
    return cas


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        (mcscf.CASCI, lambda cas: with_spin(cas, 2)),
        (mcscf.CASCI, lambda cas: with_spin(cas, -2)),
        (mcscf.CASCI, lambda cas: cas.set(energy_nuc=lambda: 7.0)),
        (mcscf.CASCI, in_field),
        (mcscf.CASSCF, in_field),
        (mcscf.CASCI, with_weaker_h2eff),
        (mcscf.CASCI, with_shifted_h1eff),
        (mcscf.CASSCF, with_weaker_eris),
    ],
)
def test_a_cas_object_of_the_whole_space_has_its_own_energy(kind, change):
    cas = change(kind(scf.RHF(molecule()).run(), 4, 4)).run(internal_rotation=True)
    assert solved(cas) == (pytest.approx(cas.e_tot, abs=1e-6), [])


@pytest.mark.parametrize(("squared", "electrons"), [(0, (2, 2)), (2, (3, 1)), (6, (4, 0))])
def test_the_spin_that_a_cas_object_is_fixed_to(squared, electrons):
    mf = scf.RHF(molecule()).run()
    cas = mcscf.CASCI(mf, 4, 4).fix_spin_(ss=squared).run()
    assert solved(cas)[0] == pytest.approx(exact(mf, electrons), abs=1e-7)


@pytest.mark.parametrize("change", [with_weaker_h2eff, with_shifted_h1eff])
def test_active_integrals_hold_for_the_active_space_alone(change):
    cas = change(mcscf.CASCI(scf.RHF(molecule()).run(), 2, 2)).run()
    assert solved(cas, active=[2, 2])[0] == pytest.approx(cas.e_tot, abs=1e-7)
    for table in ("fci", "ct"):
        with pytest.raises(stoch.InputError, match="get_h1eff, get_h2eff"):
            stoch.run({table: {}}, cas)


def test_ct_of_a_cas_object_with_its_own_spin_and_field():
    mf = scf.RHF(molecule(basis="6-31g")).run()
    for change in (lambda cas: with_spin(cas, 2), lambda cas: with_spin(cas, -2)):
        cas = in_field(change(mcscf.CASCI(mf, 2, 2))).run()
        result = stoch.run({"ct": {"variant": "sc-ctsd"}}, cas)
        assert result["reference_energy"].value == pytest.approx(cas.e_tot, abs=1e-8)


def test_an_excited_cas_object_is_warned_of():
    cas = mcscf.CASCI(scf.RHF(molecule()).run(), 4, 4).state_specific_(1).run()
    assert "excited state 1" in stoch.run({"fci": {}}, cas).warnings[0]


def wrapped(source, switch, records):
    """As the dftd3 and dftd4 packages do it: in `energy_nuc`, by a class that is mixed in."""

    class Wrapper:
        def energy_nuc(self):
            if switch and not getattr(self, switch):
                return super().energy_nuc()
            if records:
                self.scf_summary["dispersion"] = DISPERSION
            return super().energy_nuc() + DISPERSION

    if switch:
        setattr(source, switch, object())
    return lib.set_class(source, (Wrapper, type(source)))


def built_in(mf):
    return mf.set(disp="d3bj", get_dispersion=lambda *_: DISPERSION)


@pytest.mark.parametrize(
    "corrected",
    [
        lambda mf: wrapped(mf, "with_dftd3", True),
        lambda mf: wrapped(mf, "with_dftd4", False),
        lambda mf: wrapped(mf, None, True),
        built_in,
    ],
)
@pytest.mark.parametrize("start", [scf.RHF, lambda mol: dft.RKS(mol, "b3lyp")])
def test_dispersion_is_left_out_and_said_to_be(start, corrected):
    mf = corrected(start(molecule())).run()
    energy, (warning,) = solved(mf)
    assert energy == pytest.approx(exact(mf, (2, 2)), abs=1e-7)
    assert f"{DISPERSION:.6f} Eh" in warning


def test_dispersion_beside_point_charges_and_behind_a_cas_object():
    def start():
        return qmmm.mm_charge(scf.RHF(molecule()), [[1.5, 0, -1.0]], [0.8])

    plain, mf = start().run(), wrapped(start(), "with_dftd3", True).run()
    cas = mcscf.CASCI(mf, 2, 2).run()
    assert cas.e_tot == pytest.approx(mcscf.CASCI(plain, 2, 2).run().e_tot + DISPERSION)
    for source in (mf, cas):
        energy, (warning,) = solved(source)
        assert energy == pytest.approx(solved(plain)[0], abs=1e-7)
        assert "dispersion" in warning
    result = stoch.run({"ct": {"variant": "sc-ctsd"}}, cas)
    assert result["reference_energy"].value == pytest.approx(cas.e_tot - DISPERSION, abs=1e-8)
    assert not any("changed" in text for text in result.warnings)
