"""`system.orbitals`, `system.cas` and `system.active`, against PySCF."""

import numpy as np
import pytest
import twins
from pyscf import gto, mcscf, scf
from pyscf.tools import fcidump

import stoch

WATER = {"atom": twins.WATER, "basis": "sto-3g"}
NITROGEN = {"atom": "N 0 0 0; N 0 0 1.6", "basis": "6-31g"}


def energy(system, mf=None, **tables):
    return stoch.run({"system": system, "fci": {}, **tables}, mf)["energy"].value


def mean_field(system):
    return scf.RHF(gto.M(**system, symmetry=True, verbose=0)).run()


@pytest.mark.parametrize("orbitals", ["natural", "localised", "casscf"])
@pytest.mark.parametrize("charge", [0, 1])
def test_a_rotation_keeps_the_exact_energy(orbitals, charge, tmp_path):
    system = WATER | {"charge": charge, "spin": charge}
    mf = scf.RHF(gto.M(**system, verbose=0)).run()
    exact = mcscf.CASCI(mf, 6, 8 - charge).kernel()[0]
    keys = {"frozen": 1, "orbitals": orbitals}
    assert energy(system | keys) == pytest.approx(exact, abs=1e-6)
    fcidump.from_scf(mf, str(tmp_path / "FCIDUMP"))
    if orbitals == "casscf":
        keys["cas"] = [4 - charge, 4]
    assert energy({"fcidump": tmp_path / "FCIDUMP"} | keys) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("orbitals", ["natural", "localised"])
@pytest.mark.parametrize("three_body", ["full", "normal-ordered"])
def test_a_rotation_keeps_the_transcorrelated_energy(orbitals, three_body):
    system = {"atom": "Li", "basis": "6-31g"}
    jastrow = {"preset": "sm17", "grid": 0, "three_body": three_body}
    assert energy(system | {"orbitals": orbitals}, jastrow=jastrow) == pytest.approx(
        energy(system, jastrow=jastrow), abs=5e-6
    )


def test_a_window_is_casci_and_with_casscf_orbitals_casscf():
    mf = mean_field(NITROGEN)
    window = {"active": [6, 6]}
    casci, casscf = mcscf.CASCI(mf, 6, 6).run(), mcscf.CASSCF(mf, 6, 6).run()
    assert energy(window, mf) == pytest.approx(casci.e_tot, abs=1e-6)
    assert energy(window, casscf) == pytest.approx(casscf.e_tot, abs=1e-6)
    ours = energy(NITROGEN | window | {"orbitals": "casscf", "cas": [6, 6]})
    assert ours == pytest.approx(casscf.e_tot, abs=1e-6)
    assert casscf.e_tot < energy(NITROGEN | window | {"orbitals": "natural"}) < casci.e_tot


def test_a_cas_object_alone_gives_the_whole_space():
    mf = mean_field(WATER)
    assert energy({}, mcscf.CASSCF(mf, 4, 4).run()) == pytest.approx(energy({}, mf), abs=1e-7)


def test_a_window_that_cuts_a_level_is_named():
    result = stoch.run({"system": {"atom": "Be", "basis": "6-31g", "active": [2, 3]}, "fci": {}})
    assert any("cuts a degenerate level" in warning for warning in result.warnings)


def test_localised_orbitals_are_local():
    chain = {"atom": "H 0 0 0; H 0 0 .74; H 0 0 4; H 0 0 4.74", "basis": "sto-3g"}
    details = stoch.run({"system": chain | {"orbitals": "localised"}, "fci": {}}).details
    orbitals = details["orbitals/coefficients"] @ details["rotation/matrix"]
    halves = np.square(orbitals).reshape(2, 2, 4).sum(axis=1)
    assert (halves.min(axis=0) < 1e-3 * halves.max(axis=0)).all()
