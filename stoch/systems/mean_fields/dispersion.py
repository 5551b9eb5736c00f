"""Empirical corrections in a PySCF object's energy: D3 or D4 dispersion, and gCP.

They stand in for correlation and a larger basis, so they are no part of the Hamiltonian. PySCF adds
its own to `e_tot`; wrappers, such as those of the dftd3 and dftd4 packages, add to `energy_nuc`.
"""

import re
from typing import Any

_SWITCH = re.compile(r"with_(dftd\d|gcp)")


def _switched_off(source: Any) -> Any:
    plain = source.copy()
    for name in filter(_SWITCH.fullmatch, vars(source)):
        setattr(plain, name, None)
    if hasattr(source, "ncas"):
        plain._scf = _switched_off(source._scf)
    return plain


def _stated(source: Any) -> list[float]:
    summary = (source._scf if hasattr(source, "ncas") else source).scf_summary
    return [float(summary.get(name, 0.0)) for name in ("dispersion", "gcp")]


def constant_of(source: Any) -> float:
    """The `energy_nuc` of a mean field or a CAS object, without them."""
    whole, nuclei = float(source.energy_nuc()), float(source.mol.energy_nuc())
    stated = _stated(source)
    if any(abs(whole - nuclei - part) < 1e-11 for part in (0, *stated, sum(stated))):
        return nuclei
    return float(_switched_off(source).energy_nuc())


def in_energy(source: Any) -> float:
    """Their sum in its `e_tot`. A CAS object's has only those of a wrapper."""
    wrapped = float(source.energy_nuc()) - constant_of(source)
    return wrapped if hasattr(source, "ncas") else sum(_stated(source)) or wrapped


def left_out(correction: float) -> list[str]:
    warning = (
        f"mf's energy has an empirical correction (dispersion or gCP) of {correction:.6f} Eh, "
        "which is no part of its Hamiltonian, and is left out of ours"
    )
    return [warning] if abs(correction) > 1e-10 else []
