"""Total spin: S^2 = S- S+ + Sz (Sz + 1), and a penalty on the spins above Sz."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from stoch.determinants import bits
from stoch.determinants.table import Space
from stoch.determinants.vector import Vector, summed
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.runtime.jit import lean_kernel
from stoch.runtime.outcome import Quantity

CONTAMINATED = 0.2  # the departure of <S^2> at which an energy is not to be trusted
_MULTIPLETS = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet")


def multiplet(spin: int) -> str:
    """The name of a state with 2S = spin."""
    return _MULTIPLETS[spin] if spin < len(_MULTIPLETS) else f"multiplet of 2S = {spin}"


def squared(spin: int) -> float:
    """S (S + 1), for 2S = spin."""
    return abs(spin) / 2 * (abs(spin) / 2 + 1)


def unpaired(determinants: np.ndarray, n_orbitals: int) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of orbitals that hold an alpha electron alone, and a beta one."""
    alpha, beta = np.moveaxis(bits.decode(determinants, n_orbitals), -2, 0)
    return (alpha & ~beta).sum(axis=-1), (beta & ~alpha).sum(axis=-1)


@lean_kernel
def _turn(
    determinants: np.ndarray, coefficients: np.ndarray, n_orbitals: int, source: int,
    out: np.ndarray, values: np.ndarray,
) -> None:  # fmt: skip
    """List the terms of S+ or S-: each electron of spin `source` that can turn over."""
    count = 0
    for n in range(len(determinants)):
        for p in range(n_orbitals):
            old, new = p + source * n_orbitals, p + (1 - source) * n_orbitals
            if bits.is_set(determinants[n], old) and not bits.is_set(determinants[n], new):
                bits.copy(determinants[n], out[count], out.shape[1])
                values[count] = coefficients[n] * bits.sign_of(bits.move(out[count], old, new))
                count += 1


def _terms(
    vector: Vector, n_orbitals: int, source: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Determinants and values, and how many come from each of the vector's determinants."""
    determinants = np.ascontiguousarray(vector.determinants)
    counts = unpaired(determinants, n_orbitals)[source]
    out = np.empty((int(counts.sum()), determinants.shape[1]), np.uint64)
    coefficients, values = np.ascontiguousarray(vector.coefficients, float), np.empty(len(out))
    _turn(determinants, coefficients, n_orbitals, source, out, values)
    return out, values, counts


def _ladder(vector: Vector, n_orbitals: int, source: int) -> Vector:
    """S- if the `source` spin is alpha (0), and S+ if it is beta (1)."""
    return summed(*_terms(vector, n_orbitals, source)[:2])


def twice_sz(determinant: np.ndarray, n_orbitals: int) -> int:
    alpha, beta = unpaired(determinant, n_orbitals)
    return int(alpha - beta)


def with_sz(vector: Vector, n_orbitals: int, wanted: int) -> Vector:
    """The member with 2 Sz = wanted of the multiplet whose highest member this is."""
    for _ in range((twice_sz(vector.determinants[0], n_orbitals) - abs(wanted)) // 2):
        determinants, values = _ladder(vector, n_orbitals, 0)
        vector = Vector(determinants, values / np.linalg.norm(values))
    if wanted < 0:
        turned = bits.decode(vector.determinants, n_orbitals)[:, ::-1]
        return Vector(bits.encode(turned), vector.coefficients)
    return vector


def _minority(vector: Vector, n_orbitals: int) -> int:
    return 1 if twice_sz(vector.determinants[0], n_orbitals) >= 0 else 0


def excess(vector: Vector, n_orbitals: int) -> Vector:
    """S^2 less its lowest possible value, |Sz| (|Sz| + 1), acting on a vector."""
    source = _minority(vector, n_orbitals)
    return _ladder(_ladder(vector, n_orbitals, source), n_orbitals, 1 - source)


def raising(determinants: np.ndarray, n_orbitals: int) -> sparse.csc_array:
    """The matrix R on these determinants for which `excess` is R^T R."""
    ones = Vector(determinants, np.ones(len(determinants)))
    out, values, counts = _terms(ones, n_orbitals, _minority(ones, n_orbitals))
    rows = Space(determinants.shape[1]).add(out)
    shape = (rows.max(initial=0) + 1, len(determinants))
    return sparse.csc_array((values, rows, np.append(0, np.cumsum(counts))), shape)


def mean_excess(vector: Vector, n_orbitals: int) -> float:
    """The expectation value of `excess`."""
    raised = _ladder(vector, n_orbitals, _minority(vector, n_orbitals)).coefficients
    return float(np.sum(raised**2) / np.sum(vector.coefficients**2))


def warnings_for(found: Quantity, wanted: float) -> list[str]:
    """Of a measured <S^2> that is not the one asked for."""
    if abs(found.value - wanted) <= CONTAMINATED + 3 * (found.error or 0):
        return []
    return [
        f"spin_squared is {found.value:.2f}, where the spin asked for has {wanted:g}: the energy "
        "belongs, at least in part, to a state of higher spin"
    ]


def penalised(hamiltonian: Hamiltonian, strength: float) -> Hamiltonian:
    """H + strength [S^2 - Sz (Sz + 1)], with the reference's Sz.

    For N electrons S^2 = N (4 - N) / 4 - 1/2 sum p+ q+ p q, so this is one more two-body term.
    It commutes with H, and leaves the energies of the states with S = Sz as they are.
    """
    g = replace(hamiltonian.two_body, spin_penalty=hamiltonian.two_body.spin_penalty + strength)
    alpha, beta = hamiltonian.reference.sum(axis=1).tolist()
    constant = (alpha + beta) * (4 - alpha - beta) / 4 - squared(alpha - beta)
    return replace(hamiltonian, constant=hamiltonian.constant + strength * constant, two_body=g)
