"""Contracting a Hamiltonian with occupied orbitals: frozen cores and normal ordering.

With f_k the occupation of each spin of orbital k, three contractions each remove one electron:

    D[pq,rs] = sum f_k (2 L[pq,rs,kk] - L[pk,kq,rs] - L[pq,rk,ks])
    C(g)[pq] = sum f_k (2 g[pq,kk] - g[pk,kq])
    c(h)     = sum 2 f_k h[kk]
"""

from dataclasses import replace

import numpy as np

from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.three_body import BATCH, repeated, restricted
from stoch.integrals.two_body import TwoBody
from stoch.runtime.world import World
from stoch.systems.orbitals.window import Window


def _mean_field(g: TwoBody, f: np.ndarray) -> np.ndarray:
    direct, exchange = g.fields(f)
    return 2 * direct - exchange


def _trace(h: np.ndarray, f: np.ndarray) -> float:
    return 2 * float(np.einsum("kk,k->", h, f))


def _with_three_body_mean(hamiltonian: Hamiltonian, f: np.ndarray, world: World) -> TwoBody:
    """g - D."""
    three_body, occupied = hamiltonian.three_body, np.flatnonzero(f)
    if three_body is None or len(occupied) == 0:
        return hamiltonian.two_body
    pairs = three_body.pairs
    half = world.shared(pairs.block_shape)
    batches = pairs.batches(BATCH)

    def contract(task: int) -> None:
        direct, exchange = repeated(three_body, occupied, f[occupied], *batches[task])
        half[batches[task][1], : direct.shape[1]] = direct - exchange

    world.fill([half], len(batches), contract)
    g = hamiltonian.two_body.minus(
        lambda *orbitals: np.add(*pairs.both_ways(half, *orbitals)), True, world
    )
    world.release(half)
    return g


def about(hamiltonian: Hamiltonian, f: np.ndarray, world: World) -> Hamiltonian:
    """The same operator, normal-ordered about the occupations f: energy, Fock matrix and so on."""
    g = _with_three_body_mean(hamiltonian, f, world)
    bare = _mean_field(hamiltonian.two_body, f)
    third = bare - _mean_field(g, f)  # C(D)
    energy = hamiltonian.constant + _trace(hamiltonian.one_body + bare / 2 - third / 6, f)
    fock = hamiltonian.one_body + bare - third / 2
    return replace(hamiltonian, constant=energy, one_body=fock, two_body=g)


def orbital_energies(hamiltonian: Hamiltonian) -> np.ndarray:
    """The diagonal of the spin-averaged Fock matrix, rounded so that equal levels tie."""
    f = hamiltonian.reference.mean(axis=0)
    return np.diag(hamiltonian.one_body + _mean_field(hamiltonian.two_body, f)).round(8)


def deepest(hamiltonian: Hamiltonian, count: int) -> np.ndarray:
    """The doubly occupied orbitals of lowest energy; a file may list them in any order."""
    energies = np.where(hamiltonian.reference.all(axis=0), orbital_energies(hamiltonian), np.inf)
    return np.sort(np.argsort(energies, kind="stable")[:count])


def freeze(hamiltonian: Hamiltonian, window: Window, world: World) -> Hamiltonian:
    """The Hamiltonian of the window's active orbitals, in new arrays."""
    f = np.isin(np.arange(hamiltonian.n_orbitals), window.frozen).astype(float)
    folded = about(hamiltonian, f, world)
    kept = window.active
    irreps = hamiltonian.irreps[kept]
    g = folded.two_body.restricted(kept, irreps, world)
    if folded.two_body is not hamiltonian.two_body:
        world.release(folded.two_body.values)
    three_body = hamiltonian.three_body
    return replace(
        folded,
        one_body=folded.one_body[np.ix_(kept, kept)],
        two_body=g,
        three_body=three_body and restricted(three_body, kept, irreps, world),
        irreps=irreps,
        reference=hamiltonian.reference[:, kept],
    )


def without_three_body(hamiltonian: Hamiltonian, world: World) -> Hamiltonian:
    """Drop the part of L that is left after normal ordering about the spin-averaged reference.

    That part is odd in the reference's spin density, so the reference keeps its exact energy.
    """
    if hamiltonian.three_body is None:
        return hamiltonian
    f = hamiltonian.reference.mean(axis=0)
    g = _with_three_body_mean(hamiltonian, f, world)
    third = _mean_field(hamiltonian.two_body, f) - _mean_field(g, f)
    return replace(
        hamiltonian,
        constant=hamiltonian.constant - _trace(third, f) / 6,
        one_body=hamiltonian.one_body + third / 2,
        two_body=g,
        three_body=None,
    )


def reference_energy(hamiltonian: Hamiltonian, world: World) -> float:
    averaged = about(hamiltonian, hamiltonian.reference.mean(axis=0), world)
    spin = (hamiltonian.reference[0].astype(float) - hamiltonian.reference[1]) / 2
    return averaged.constant - float(
        np.einsum("pq,p,q->", averaged.two_body.exchange(), spin, spin)
    )
