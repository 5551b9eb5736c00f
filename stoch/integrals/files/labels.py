"""An FCIDUMP's symmetry labels: Molpro's, from 1, or PySCF's, from 0.

In both, less their first label, a product of irreps is an XOR. Integrals have an even number of
indices, so they cannot show which irrep is the totally symmetric one, and may bear out both.
"""

import numpy as np

from stoch.integrals.two_body import TwoBody

FORBIDDEN = 1e-5  # an integral that symmetry forbids may be this large from rounding or a grid
FIRST = {"molpro": 1, "pyscf": 0}
AS_READ = (1, 2, 3, 4, 5, 6, 7, 8)  # Molpro's number for each irrep of a file that counts from 1


def _fits(irreps: np.ndarray, one_body: np.ndarray, two_body: TwoBody) -> bool:
    product = irreps[:, None] ^ irreps
    return not (np.abs(one_body) * (product != 0) > FORBIDDEN).any() and not any(
        ((np.abs(block) > FORBIDDEN) & (row[:, None, None] != product)).any()
        for block, row in zip(two_body, product, strict=True)
    )


def to_irreps(labels: np.ndarray, first: int) -> np.ndarray:
    """From Molpro's numbering, whose `first` label is 1, or from PySCF's, whose first is 0."""
    return labels - 1 if first else labels % 10


def numberings(labels: np.ndarray, one_body: np.ndarray, two_body: TwoBody) -> list[int]:
    """The first label of each numbering that the integrals bear out."""
    found = []
    for first in FIRST.values():
        irreps = to_irreps(labels, first)
        if labels.min() >= first and irreps.max() < 8 and _fits(irreps, one_body, two_body):
            found.append(first)
    return found


def reachable(irreps: np.ndarray, electrons: tuple[int, int]) -> np.ndarray:
    """The products that determinants of these electrons have. An irrep may be as large as 63."""
    strings = np.zeros((max(electrons) + 1, 64), bool)  # [electrons, product]
    strings[0, 0] = True
    for irrep in irreps:
        strings[1:] |= strings[:-1, np.arange(64) ^ irrep]
    alpha, beta = (np.flatnonzero(strings[count]) for count in electrons)
    return np.unique(alpha[:, None] ^ beta)


def molpro_numbers(group: str) -> tuple[int, ...]:
    """For each of PySCF's irreps of an abelian group; and then the numbers that it has no use for."""
    from pyscf.symm.param import IRREP_ID_MOLPRO  # PySCF is slow to import

    own = tuple(IRREP_ID_MOLPRO[group])
    return own + AS_READ[len(own) :]


def likely_group(irreps: np.ndarray) -> str:
    """The smallest that has these irreps of PySCF's. C2h is numbered as C2v, and Ci and C2 as Cs."""
    return "D2h" if irreps.max() > 3 else "C2v" if irreps.max() > 1 else "Cs"
