"""What a Molden file's numbers mean: programs normalise and sign their functions differently.

The right convention is the one that makes the orbitals orthonormal. Those of ORCA, Turbomole, CFOUR
and Psi4 are as the IOData project records them (github.com/theochem/iodata).
"""

from collections.abc import Callable, Iterator
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto

from stoch.systems.readers.molden_sections import Shell

CARTESIAN_ORDER = {
    2: "xx yy zz xy xz yz",
    3: "xxx yyy zzz xyy xxy xxz xzz yzz yyz xyz",
    4: "xxxx yyyy zzzz xxxy xxxz xyyy yyyz xzzz yzzz xxyy xxzz yyzz xxyz xyyz xyzz",
}


def _odd_product(power: int) -> int:
    """(2n - 1)!!, by which the square norm of x^n exceeds that of n different factors."""
    return prod(range(1, 2 * power, 2))


def _monomial(name: str) -> int:
    return prod(_odd_product(name.count(axis)) for axis in "xyz")


_SQUARE_NORMS: dict[str, Callable[[str], float]] = {  # of a Cartesian function, such as "xxy"
    "Molden": lambda name: 1.0,
    "Turbomole": lambda name: _odd_product(len(name)),
    "CFOUR": _monomial,
    "Psi4": lambda name: _monomial(name) / _odd_product(len(name)),
}


class Convention(NamedTuple):
    bare_primitives: bool  # whether contraction coefficients include each primitive's norm
    orca_signs: bool  # whether the functions with |m| of 3 and 4 have the other sign
    cartesian: str  # whose norms the Cartesian functions have
    renormalised: bool  # whether contractions are normalised, whatever their coefficients


class Reading(NamedTuple):
    mol: Any
    coefficients: np.ndarray
    deviation: float  # from orthonormality


def _to_pyscf(angular: int, spherical: bool, cart: bool, convention: Convention) -> np.ndarray:
    """One shell's functions in the file (columns) over PySCF's (rows)."""
    if angular < 2:
        return np.eye(2 * angular + 1)
    if spherical:
        m = np.array([0] + [sign * m for m in range(1, angular + 1) for sign in (1, -1)])
        signs = np.where(convention.orca_signs & np.isin(np.abs(m), (3, 4)), -1.0, 1.0)
        functions = gto.cart2sph(angular) if cart else np.eye(2 * angular + 1)
        return np.asarray(functions[:, angular + m] * signs)
    listed = CARTESIAN_ORDER[angular].split()
    # PySCF has them in alphabetical order, and normalises only their radial part.
    ours = np.array([4 * np.pi * _monomial(name) / _odd_product(angular + 1) for name in listed])
    theirs = np.array([_SQUARE_NORMS[convention.cartesian](name) for name in listed])
    return np.diag(np.sqrt(theirs / ours))[np.argsort(listed)]


def _over_normalised_primitives(shell: Shell) -> Shell:
    rows = [[a, c / gto.gto_norm(shell.angular, a)] for a, c in shell.primitives]
    return shell._replace(primitives=rows)


def _norm(shell: Shell) -> float:
    exponents, weights = np.transpose(shell.primitives)
    ratio = 2 * np.sqrt(np.outer(exponents, exponents)) / np.add.outer(exponents, exponents)
    return float(np.sqrt(abs(weights @ ratio ** (shell.angular + 1.5) @ weights)))


def _readings(
    shells: list[Shell],
    blocks: list[np.ndarray],
    spherical: set[int],
    build: Callable[[list[Shell], bool], Any],
    orca: bool,
    beta_orbitals: int,
) -> Iterator[Reading]:
    """Under each convention that can matter to these shells, the likelier ones first."""
    momenta = {shell.angular for shell in shells}
    cart = bool(momenta - spherical - {0, 1})
    signs = (orca, not orca) if momenta & spherical - {2} else (False,)
    norms = list(_SQUARE_NORMS) if cart else ["Molden"]
    for bare in (orca, not orca):
        meant = [_over_normalised_primitives(shell) for shell in shells] if bare else shells
        mol = build(meant, cart)
        overlap = mol.intor_symmetric("int1e_ovlp")
        for choices in product([bare], signs, norms, [True] if bare else [True, False]):
            convention = Convention(*choices)
            maps = {n: _to_pyscf(n, n in spherical, cart, convention) for n in momenta}
            c = np.vstack(
                [
                    maps[shell.angular] @ block * (1.0 if convention.renormalised else _norm(shell))
                    for shell, block in zip(shells, blocks, strict=True)
                ]
            )
            sets = np.hsplit(c, [-beta_orbitals]) if beta_orbitals else [c]
            deviation = np.max([np.abs(s.T @ overlap @ s - np.eye(s.shape[1])).max() for s in sets])
            yield Reading(mol, c, float(np.nan_to_num(deviation, nan=np.inf)))


def most_orthonormal(
    shells: list[Shell],
    listed: np.ndarray,
    spherical: set[int],
    build: Callable[[list[Shell], bool], Any],
    orca: bool,
    beta_orbitals: int,
) -> Reading:
    """The best reading of the `listed` coefficients. `build` makes a molecule of some shells."""
    blocks = np.split(listed, np.cumsum([size_of(shell, spherical) for shell in shells])[:-1])
    # PySCF keeps an atom's shells in order of angular momentum.
    order = sorted(range(len(shells)), key=lambda n: (shells[n].atom, shells[n].angular))
    readings = _readings(
        [shells[n] for n in order],
        [blocks[n] for n in order],
        spherical,
        build,
        orca,
        beta_orbitals,
    )
    best = next(readings)
    for reading in readings:
        if reading.deviation < best.deviation / 2 - 1e-12:  # a smaller gain may be rounding
            best = reading
    return best


def size_of(shell: Shell, spherical: set[int]) -> int:
    n = shell.angular
    return 2 * n + 1 if n in spherical else (n + 1) * (n + 2) // 2
