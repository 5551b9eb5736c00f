"""The generators of rotations, from integrals that come without their orbitals."""

import numpy as np

_PROBES = 3
_SAME_FIT = 1e-6  # Eh


def _commutators(generator: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return np.asarray(generator @ matrices - matrices @ generator)


def breaking(one_body: np.ndarray, two_body: np.ndarray, generator: np.ndarray) -> float:
    """The largest integral of its commutator with the Hamiltonian."""
    half = _commutators(generator, two_body)
    parts = _commutators(generator, one_body), half + half.transpose(2, 3, 0, 1)
    return float(max(np.abs(part).max() for part in parts))


def _with_whole_momenta(generator: np.ndarray, odd: bool) -> np.ndarray:
    """Scaled so that the least momentum is 1 if it is `odd`, and else 2; and then rounded."""
    values, vectors = np.linalg.eigh(1j * generator)
    least = values[values > 0.1 * values.max()].min()
    whole = np.rint(values / least * (1 if odd else 2))
    return np.asarray(((vectors * whole) @ vectors.conj().T).imag)


def generator_from(
    one_body: np.ndarray, two_body: np.ndarray, labels: np.ndarray, turn: int
) -> np.ndarray:
    """The one of the abelian irrep `turn` that most nearly commutes with these dense integrals.

    `labels` are PySCF's, whose last digit is the abelian irrep. PySCF fixes no sign between the
    partners of a level, so the labels alone are not enough. It is zero if no orbital has a partner.
    """
    size, irreps, level = len(labels), labels % 10, labels // (10 if turn == 1 else 100)
    p, q = np.nonzero(np.triu(((irreps[:, None] ^ irreps) == turn) & (level[:, None] == level)))
    if not len(p):
        return np.zeros((size, size))
    units = np.zeros((len(p), size, size))
    units[np.arange(len(p)), p, q], units[np.arange(len(p)), q, p] = 1, -1

    def potentials(densities: np.ndarray) -> np.ndarray:
        return np.tensordot(densities, two_body, 2)

    # A rotated density must have the rotated potential.
    misfits = [_commutators(units, one_body)]
    for probe in np.random.default_rng(0).normal(0, 1 / size, (_PROBES, size, size)):
        probe = probe + probe.T
        misfits.append(
            _commutators(units, potentials(probe)) - potentials(_commutators(units, probe))
        )
    vectors, fits, _ = np.linalg.svd(np.hstack(misfits).reshape(len(p), -1), full_matrices=False)
    best = vectors[:, fits < fits[-1] + _SAME_FIT]
    # Fragments that are far apart can each turn alone. Then the nth x goes with the nth y.
    rank = np.tril(labels[:, None] == labels).sum(axis=1)
    usual = (rank[p] == rank[q]) * (1.0 + level[p] % 10) + 1e-3 * np.sqrt(1 + np.arange(len(p)))
    generator = np.tensordot(best @ (best.T @ usual), units, 1)
    return _with_whole_momenta(
        generator, bool(np.isin(irreps[p] & 3, (0, turn), invert=True).any())
    )
