"""The electron-hole interaction within a window, contracted on the sampled points.

With the kernel f(r) = g(r) / r, the matrices over configurations ia and jb are

    triplet = delta_ij U_ab - delta_ab U_ij - (ij|f|ab)        singlet = triplet + 2 (ia|f|jb)

U_pq = sum_k 2 (pq|f|kk) - (pk|f|kq), over all occupied k, is the optional one-body term.
No integral is taken on its own. For two blocks of points, each set of them is the matrix product
rho_1 F rho_2^T, where a row of rho is a pair density and F holds f between the points.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stoch.ccss import radial
from stoch.ccss.dense_orbitals import DenseOrbitals
from stoch.ccss.sequences import Sequences
from stoch.methods.excitons.gsik.settings import Settings
from stoch.methods.excitons.gsik.window import Window
from stoch.systems.orbitals.molecular import Orbitals


class Terms(NamedTuple):
    """The integrals, or sums of them over blocks. Symmetric pairs of indices are packed."""

    direct: np.ndarray  # [ij, ab]
    exchange: np.ndarray  # [ia jb]
    one_body: np.ndarray  # [pq], over the holes and then the electrons


class _Block(NamedTuple):
    """Each value is times the root of its point's volume, so a product of two is a charge."""

    points: np.ndarray  # [n, 3]
    powers: np.ndarray  # [n, 4]: 1, x, y and z
    window: np.ndarray  # [p, n]
    occupied: np.ndarray  # [k, n], for the one-body terms
    hole_pairs: np.ndarray  # [ij, n]
    electron_pairs: np.ndarray  # [ab, n]
    transitions: np.ndarray  # [ia, n]


def triangle(size: int) -> int:
    return size * (size + 1) // 2


def shapes(holes: int, electrons: int) -> list[tuple[int, ...]]:
    """Those of the `Terms`."""
    direct = (triangle(holes), triangle(electrons))
    return [direct, (triangle(holes * electrons),), (triangle(holes + electrons),)]


def _places(size: int) -> np.ndarray:
    """[p, q]: where each element of a symmetric matrix lies in its packed lower triangle."""
    rows, columns = np.tril_indices(size)
    places = np.empty((size, size), np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return places


def _symmetric_packed(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T)[np.tri(len(matrix), dtype=bool)] / 2


def _pairs(values: np.ndarray) -> np.ndarray:
    """[pq, n]: the products of two rows, packed."""
    products = np.empty((triangle(len(values)), values.shape[1]), np.float32)
    for p, row in enumerate(values):
        np.multiply(values[: p + 1], row, out=products[triangle(p) : triangle(p + 1)])
    return products


def screened_kernel(settings: Settings) -> radial.Radial:
    """g / r. The thesis's g has no constant term in eq. 7.70, and needs one in eq. 8.64."""
    b, gamma = np.atleast_1d(settings.b), np.atleast_1d(settings.gamma)
    if settings.one_body_terms:
        return radial.exponentials(b, gamma, True, True)
    if settings.mixes and not b.any():
        return radial.coulomb
    return radial.exponentials(np.append(1, b), np.append(0, gamma), True, True)


class Interaction:
    """Samples the `Terms`, and assembles matrices from them. Everything is in atomic units.

    The control variates of the direct term are the charge and dipole of each pair density.
    `slopes` holds their factors, for the holes' pairs [moment, ij, ab] and the electrons'.
    """

    def __init__(self, orbitals: Orbitals, window: Window, settings: Settings) -> None:
        mol, inside = orbitals.mol, orbitals.coefficients[:, window.orbitals]
        self.holes, self.electrons = holes, electrons = settings.shape
        self.has_one_body = settings.one_body_terms
        self.centres = np.ascontiguousarray(mol.atom_coords())
        self.slopes = np.zeros((2, 4, triangle(holes), triangle(electrons)), np.float32)
        self._kernel = screened_kernel(settings)
        evaluated = inside
        if self.has_one_body:
            evaluated = np.hstack([inside, orbitals.coefficients[:, orbitals.occupations > 0]])
        self.orbitals = DenseOrbitals(mol, evaluated)

        self._origin = self.centres.mean(axis=0)
        with mol.with_common_origin(self._origin):
            operators = [mol.intor_symmetric("int1e_ovlp"), *mol.intor_symmetric("int1e_r")]
        moments = np.stack([inside.T @ operator @ inside for operator in operators], axis=2)
        self._hole_moments = moments[:holes, :holes][np.tril_indices(holes)]
        self._electron_moments = moments[holes:, holes:][np.tril_indices(electrons)]
        self.dipoles = moments[:holes, holes:, 1:].reshape(-1, 3)  # <i|r|a>

        energies, irreps = orbitals.energies, orbitals.irreps
        self.energies = energies[window.orbitals]
        self.gaps = (energies[window.electrons] - energies[window.holes, None]).ravel()
        products = (irreps[window.holes, None] ^ irreps[window.electrons]).ravel()
        self._allowed = products[:, None] == products
        ij, ab = _places(holes)[:, None, :, None], _places(electrons)[None, :, None, :]
        self._direct_places = (ij * triangle(electrons) + ab).reshape(self._allowed.shape)
        self._exchange_places = _places(holes * electrons)
        self._one_body_places = _places(holes + electrons)

    def _block(self, points: np.ndarray, volumes: np.ndarray) -> _Block:
        values = (self.orbitals.at(points) * np.sqrt(volumes)).astype(np.float32)
        values[np.abs(values) < 1e-8] = 0  # their products would be slow denormal numbers
        window, occupied = np.split(values, [self.holes + self.electrons])
        holes, electrons = np.split(window, [self.holes])
        powers = np.column_stack([np.ones(len(points)), points - self._origin]).astype(np.float32)
        transitions = (holes[:, None] * electrons).reshape(-1, len(points))
        return _Block(
            points, powers, window, occupied, _pairs(holes), _pairs(electrons), transitions
        )

    def _blocks(
        self, sequences: Sequences, sequence: int, place: int
    ) -> tuple[_Block, _Block, np.ndarray]:
        """One block for each electron, and F between them."""
        first, second = (self._block(*sequences.block(sequence, place, e)) for e in range(2))
        between = np.empty((sequences.size, sequences.size), np.float32)
        radial.squared_distances(first.points, np.ascontiguousarray(second.points.T), between)
        self._kernel(between)
        return first, second, between

    def sample(self, sequences: Sequences, sequence: int, places: Iterable[int]) -> Terms:
        """The sum of the estimates from these places of one sequence."""
        direct = np.zeros(self.slopes.shape[2:])
        exchange = np.zeros(self._allowed.shape)
        one_body = np.zeros(self._one_body_places.shape)
        hole_errors = np.zeros_like(self._hole_moments)
        electron_errors = np.zeros_like(self._electron_moments)
        for place in places:
            first, second, between = self._blocks(sequences, sequence, place)
            # BLAS is quickest with F on the right, and not transposed.
            exchange += (first.transitions @ between) @ second.transitions.T
            # Either block may hold the hole, so both ways round are averaged.
            direct += (first.hole_pairs @ between) @ second.electron_pairs.T / 2
            direct += second.hole_pairs @ (first.electron_pairs @ between).T / 2
            for one, other, kernel in ((first, second, between), (second, first, between.T)):
                hole_errors += (one.hole_pairs @ one.powers - self._hole_moments) / 2
                electron_errors += (one.electron_pairs @ one.powers - self._electron_moments) / 2
                if self.has_one_body:
                    potential = kernel @ np.square(other.occupied).sum(axis=0)
                    one_body += (one.window * potential) @ one.window.T
            if self.has_one_body:
                between *= first.occupied.T @ second.occupied
                one_body -= first.window @ between @ second.window.T
        direct -= np.einsum("mpq,pm->pq", self.slopes[0], hole_errors)
        direct -= np.einsum("mpq,qm->pq", self.slopes[1], electron_errors)
        return Terms(direct, _symmetric_packed(exchange), _symmetric_packed(one_body))

    def fit_slopes(self, sequences: Sequences, sequence: int, places: Iterable[int]) -> None:
        """Least squares of the partner's potential, weighted by a pair's squared charges."""
        counts = self.slopes.shape[2:]
        normal = [np.zeros((count, 4, 4)) for count in counts]
        right = [np.zeros((counts[0], 4, counts[1])), np.zeros((counts[1], 4, counts[0]))]
        for place in places:
            first, second, between = self._blocks(sequences, sequence, place)
            sides = (
                (first.hole_pairs, first.powers, between @ second.electron_pairs.T),
                (second.electron_pairs, second.powers, between.T @ first.hole_pairs.T),
            )
            for side, (charges, powers, potentials) in enumerate(sides):
                weighted = (np.square(charges)[:, None] * powers.T).reshape(-1, len(powers))
                normal[side] += (weighted @ powers).reshape(normal[side].shape)
                right[side] += (weighted @ potentials).reshape(right[side].shape)
        of_holes, of_electrons = (
            np.linalg.pinv(matrix, 1e-6, hermitian=True) @ sums
            for matrix, sums in zip(normal, right, strict=True)
        )
        self.slopes[0] = of_holes.transpose(1, 0, 2)
        self.slopes[1] = of_electrons.transpose(1, 2, 0)

    def self_energies(self, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        """U_ij and U_ab."""
        whole = terms.one_body[self._one_body_places]
        return whole[: self.holes, : self.holes], whole[self.holes :, self.holes :]

    def matrix(self, terms: Terms, singlet: bool) -> np.ndarray:
        """[ia, jb], without the orbital energies. What symmetry forbids is zero."""
        matrix = -terms.direct.take(self._direct_places)
        if singlet:
            matrix += 2 * terms.exchange.take(self._exchange_places)
        if self.has_one_body:
            of_holes, of_electrons = self.self_energies(terms)
            matrix += np.kron(np.eye(self.holes), of_electrons)
            matrix -= np.kron(of_holes, np.eye(self.electrons))
        matrix *= self._allowed
        return matrix
