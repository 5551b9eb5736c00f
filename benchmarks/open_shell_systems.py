"""Generated systems with many open shells, and their exact energies by PySCF and SciPy alone.

A system is the open orbitals of a high-spin ROHF determinant, with a few closed or empty ones. Its
number decides everything about it.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from pyscf import ao2mo, fci, gto, lo, mcscf, scf
from scipy import sparse
from scipy.linalg import block_diag, eigvalsh_tridiagonal

Atoms = list[tuple[str, np.ndarray]]
ORBITALS = ("delocalised", "localised", "random")
_UNPAIRED = {"H": 1, "Li": 1, "N": 3, "P": 3, "O": 2}
_FAR = 200.0  # angstrom, at which neutral singlets add up to a nanohartree
_MOST_DIAGONALISED = 10  # orbitals; larger systems are sums of fragments
_PENALTY = 0.1  # Eh


class Shape(NamedTuple):
    name: str
    fragments: list[Atoms]
    unpaired: int  # in the high-spin determinant
    charge: int = 0
    closed: int = 0  # more orbitals, below the open ones
    empty: int = 0  # and above them
    holes: int = 0  # electrons taken from the open orbitals afterwards
    basis: str = "sto-3g"


class Integrals(NamedTuple):
    constant: float
    one_body: np.ndarray
    two_body: np.ndarray
    electrons: tuple[int, int]

    def rotated(self, rotation: np.ndarray) -> "Integrals":
        two_body = ao2mo.restore(1, ao2mo.full(self.two_body, rotation), len(rotation))
        return self._replace(one_body=rotation.T @ self.one_body @ rotation, two_body=two_body)


class System(NamedTuple):
    name: str
    integrals: Integrals
    geometry: Atoms | None  # where the integrals are those of the whole STO-3G basis
    parts: list[Integrals]  # whose energies add up to its own


def _direction(rng: np.random.Generator) -> np.ndarray:
    vector = rng.normal(size=3)
    return vector / np.linalg.norm(vector)


def _blob(rng: np.random.Generator, symbols: list[str], near: float, far: float) -> Atoms:
    """Each atom is between `near` and `far` from an earlier one, and no nearer to any."""
    places = [np.zeros(3)]
    while len(places) < len(symbols):
        place = places[rng.integers(len(places))] + rng.uniform(near, far) * _direction(rng)
        if min(np.linalg.norm(place - other) for other in places) >= near:
            places.append(place)
    return list(zip(symbols, places, strict=True))


def _regular(rng: np.random.Generator, symbol: str, count: int, side: float) -> tuple[str, Atoms]:
    steps = np.arange(count)
    angles, radius = 2 * np.pi * (steps + 0.5) / count, side / 2 / np.sin(np.pi / count)
    shapes = {
        "chain": [0 * steps, 0 * steps, side * steps],
        "ring": [radius * np.cos(angles), radius * np.sin(angles), 0 * steps],
        "ladder": [side * (steps % 2), 0 * steps, 1.1 * side * (steps // 2)],
    }
    name = str(rng.choice(list(shapes)))
    return name, [(symbol, place) for place in np.transpose(shapes[name])]


def fragments(rng: np.random.Generator) -> Shape:
    count = int(rng.integers(3, 7))
    sizes = [4 if count < 5 and n == 0 else 2 for n in range(count)]
    if rng.random() < 0.5:  # copies of one molecule, whose orbitals the SCF spreads over all
        parts = [[("H", np.zeros(3)), ("H", np.array([0, 0, rng.uniform(1.5, 3.2)]))]] * count
    else:
        parts = [_blob(rng, ["H"] * size, 1.6, 3.0) for size in sizes]
    atoms = sum(map(len, parts))
    gap = _FAR if atoms > _MOST_DIAGONALISED else rng.uniform(7, 14)
    moved = [[(s, r + np.array([n * gap, 0, 0])) for s, r in part] for n, part in enumerate(parts)]
    return Shape(f"{count} fragments of H", moved, atoms)


def _cluster(rng: np.random.Generator, symbol: str, near: float, far: float) -> Shape:
    count = int(rng.integers(6, 11))
    name, atoms = "cluster", _blob(rng, [symbol] * count, near, far)
    if rng.random() < 0.5:
        name, atoms = _regular(rng, symbol, count, rng.uniform(near, far))
    holes = int(count < 10 and rng.random() < 0.2)
    return Shape(f"{symbol}{count}{'+' * holes} {name}", [atoms], count, holes=holes)


def hydrogen(rng: np.random.Generator) -> Shape:
    return _cluster(rng, "H", 1.7, 3.4)


def lithium(rng: np.random.Generator) -> Shape:
    if rng.random() < 0.25:
        return Shape("Li4 with 2p", [_blob(rng, ["Li"] * 4, 4.0, 6.5)], 4, empty=12)
    return _cluster(rng, "Li", 4.2, 7.0)


def ions(rng: np.random.Generator) -> Shape:
    if rng.random() < 0.4:
        length, angle = rng.uniform(1.8, 2.3), np.radians(rng.uniform(90, 180))
        ends = length * np.array([[1, 0, 0], [np.cos(angle), np.sin(angle), 0]])
        atoms = [("Mn", ends[0]), ("O", np.zeros(3)), ("Mn", ends[1])]
        holes = int(rng.random() < 0.3)
        return Shape(f"Mn-O-Mn{'+' * holes}", [atoms], 10, 2, holes=holes, basis="6-31g")
    choices = "N N N", "N N H H", "N P H", "N N H H H H", "P P N", "N O H H H", "O O H H", "N N O"
    symbols = str(rng.choice(choices)).split()
    return Shape(
        "".join(symbols),
        [_blob(rng, symbols, 2.3 + 0.6 * ("P" in symbols), 3.6)],
        sum(_UNPAIRED[symbol] for symbol in symbols),
        closed=symbols.count("O"),
    )


KINDS: tuple[Callable[[np.random.Generator], Shape], ...] = (fragments, hydrogen, lithium, ions)


def _ionic_density(atoms: Atoms, basis: str) -> np.ndarray | None:
    """Of the free ions of an oxide; from PySCF's own guess the open shells are not the 3d ones."""
    if atoms[0][0] != "Mn":
        return None
    densities = {
        symbol: scf.ROHF(gto.M(atom=symbol, basis=basis, charge=charge, spin=spin, verbose=0))
        .run(init_guess="1e")
        .make_rdm1()
        for symbol, charge, spin in (("Mn", 2, 5), ("O", -2, 0))
    }
    return np.array([block_diag(*(densities[s][side] for s, _ in atoms)) for side in (0, 1)])


def integrals_of(shape: Shape, atoms: Atoms, unpaired: int) -> tuple[Integrals, np.ndarray]:
    """At the lowest spin, and with the rotation to localised orbitals."""
    mol = gto.M(atom=atoms, basis=shape.basis, spin=unpaired, charge=shape.charge, verbose=0)
    mf = scf.ROHF(mol).run(_ionic_density(atoms, shape.basis), level_shift=0.3, max_cycle=30)
    size, count = shape.closed + unpaired + shape.empty, 2 * shape.closed + unpaired
    cas = mcscf.CASCI(mf, size, count)
    orbitals = mf.mo_coeff[:, np.argsort(-mf.mo_occ, kind="stable")]
    one_body, constant = cas.get_h1eff(orbitals)
    active = orbitals[:, cas.ncore : cas.ncore + size]
    count -= shape.holes
    electrons = (count + 1) // 2, count // 2
    found = Integrals(
        constant, one_body, ao2mo.restore(1, ao2mo.full(mol, active), size), electrons
    )
    return found, active.T @ mf.get_ovlp() @ lo.cholesky_mos(active)


def system(number: int) -> System:
    rng = np.random.default_rng([2026, number])
    shape, frame = KINDS[number % len(KINDS)](rng), ORBITALS[number % len(ORBITALS)]
    atoms = [atom for part in shape.fragments for atom in part]
    integrals, localising = integrals_of(shape, atoms, shape.unpaired)
    size = len(localising)
    summed = len(shape.fragments) > 1 and size > _MOST_DIAGONALISED
    if not summed and rng.random() < 0.25:
        alpha, beta = integrals.electrons
        integrals = integrals._replace(electrons=(alpha + 1, beta - 1))
    parts = [integrals]
    if summed:
        parts = [integrals_of(shape, part, len(part))[0] for part in shape.fragments]
    if frame == "localised":
        integrals = integrals.rotated(localising)
    elif frame == "random":
        integrals = integrals.rotated(np.linalg.qr(rng.normal(size=(size, size)))[0])
    whole = frame == "delocalised" and not shape.holes and all(s == "H" for s, _ in atoms)
    spin = integrals.electrons[0] - integrals.electrons[1]
    return System(f"{shape.name}, 2S={spin}, {frame}", integrals, atoms if whole else None, parts)


def _spin_raising(size: int, electrons: tuple[int, int]) -> sparse.csr_array:
    """S+ on PySCF's vectors, up to one overall sign."""

    def moves(table: np.ndarray, column: int, count: int) -> list[sparse.coo_array]:
        shape = fci.cistring.num_strings(size, count), len(table)
        sources = np.indices(table.shape[:2])[0]
        chosen = [table[..., column] == p for p in range(size)]
        return [
            sparse.coo_array((table[mask, 3] * 1.0, (table[mask, 2], sources[mask])), shape)
            for mask in chosen
        ]

    alpha, beta = electrons
    created = moves(fci.cistring.gen_cre_str_index(range(size), alpha), 0, alpha + 1)
    removed = moves(fci.cistring.gen_des_str_index(range(size), beta), 1, beta - 1)
    return sum(sparse.kron(a, b, format="csr") for a, b in zip(created, removed, strict=True))


def lowest_energy(integrals: Integrals) -> float:
    """Of S = Sz, by Lanczos from a random vector, which has every symmetry."""
    constant, one_body, two_body, electrons = integrals
    size = len(one_body)
    packed = fci.direct_spin1.absorb_h1e(one_body, two_body, size, electrons, 0.5)
    links = [fci.cistring.gen_linkstr_index_trilidx(range(size), n) for n in electrons]
    vector = np.random.default_rng(0).normal(size=len(links[0]) * len(links[1]))
    raising = sparse.csr_array((1, len(vector)))
    if electrons[1] and electrons[0] < size:
        raising = _spin_raising(size, electrons)
    vector /= np.linalg.norm(vector)
    previous, diagonal, beside, found = 0 * vector, [], [0.0], [np.inf]
    for _, step in product(range(200), range(100)):
        image = np.asarray(fci.direct_spin1.contract_2e(packed, vector, size, electrons, links))
        image = image.ravel() + _PENALTY * (raising.T @ (raising @ vector)) - beside[-1] * previous
        diagonal.append(vector @ image)
        image -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(image)))
        if (ended := beside[-1] < 1e-10) or step == 99:
            lowest = eigvalsh_tridiagonal(diagonal, beside[1:-1], "i", (0, 0))[0]
            found.append(lowest)
            # A close pair shows as a plateau, so the energy must rest for a third of the steps.
            if ended or found[2 * (len(found) - 1) // 3] - lowest < 1e-8:
                return float(constant + lowest)
        previous, vector = vector, image / beside[-1]
    raise RuntimeError("Lanczos did not converge")


def exact_energy(found: System) -> float:
    return sum(map(lowest_energy, found.parts))
