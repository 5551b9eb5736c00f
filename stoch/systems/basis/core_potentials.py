"""Which ECP a basis was made for. Without it, the core electrons would have nowhere to go."""

import re
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data.elements import ELEMENTS

from stoch.systems.basis import basis_sets
from stoch.systems.basis.basis_sets import Source

# PySCF keeps the potentials of these families under other names than their functions.
_FAMILIES = {
    r"(ccecp(?:he|reg|28|36)?)(?:aug)?ccpv.z": r"\1",
    r"bfdv.z": "bfd",
    r"qavgvszps": "ecpqvszp",
    r"(?:ma)?def2m?(?:sv|tzv|qzv)p{1,2}d?": "def2svp",
    r"(?:aug)?ccp(?:wc)?v.zpp": "ccpvdzpp",
}
_LEAST_BINDING = 0.85  # of a 1s electron's; a minimal all-electron basis gives more


def holds_core(shells: list[Any], element: str) -> bool:
    """Whether the s functions can bind one electron to the bare nucleus about as a 1s does."""
    charge = ELEMENTS.index(element)
    s_shells = [shell for shell in shells if shell[0] == 0]
    if charge <= 2 or not s_shells:
        return charge <= 2
    ion = gto.M(atom=[(element, (0, 0, 0))], basis={element: s_shells}, spin=None, verbose=0)
    sizes, vectors = np.linalg.eigh(ion.intor("int1e_ovlp"))
    independent = vectors[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9])
    energy = independent.T @ (ion.intor("int1e_kin") + ion.intor("int1e_nuc")) @ independent
    return bool(np.linalg.eigvalsh(energy)[0] < -_LEAST_BINDING * charge**2 / 2)


def needs_pseudopotential(source: Source) -> bool:
    """CP2K's sets go with one of several potentials, one for each functional."""
    return isinstance(source, str) and "gth" in source.lower()


def paired_with(source: Source, shells: list[Any], element: str) -> list[Any]:
    """The ECP that goes with these functions; empty if none is known to."""
    if not isinstance(source, str):
        return basis_sets.potential(source, element)
    name = re.sub(r"^unc|@.*", "", basis_sets.squeezed(source))
    for family, potential in _FAMILIES.items():
        match = re.fullmatch(family, name)
        if match and (found := basis_sets.potential_in_pyscf(match.expand(potential), element)):
            return found
    if found := basis_sets.potential_in_pyscf(name, element):
        return found
    if name in gto.basis.ALIAS and holds_core(shells, element):
        return []  # which spares the usual job a search of the Basis Set Exchange
    return basis_sets.potential(name, element)
