"""The operators whose amplitudes are solved for.

They are mixtures of the plain singles and doubles, which are listed in one flat vector. Those with
the same core and virtual orbitals form a set, and sets of one kind have the same overlap matrix.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from stoch.methods.canonical.commutators import Algebra, Excitation
from stoch.methods.canonical.settings import Settings
from stoch.methods.canonical.vacuum import Operator, Vacuum

Action = Callable[[np.ndarray], np.ndarray]
Kind = tuple[tuple[int, ...], ...]  # labels of its virtual orbitals, and of its core ones
_LABELS = ((), (0,), (0, 0), (0, 1))  # which of a set's core, or virtual, orbitals an operator has
_KINDS: list[Kind] = [kind for kind in product(_LABELS, _LABELS) if kind != ((), ())]
_NO_NORM = 1e-14


class Plain:
    """Entry [p, i] of the vector is E_pi; [p, i, q, j] is p+ q+ j i, over sqrt 2 if the pairs are equal."""

    def __init__(self, vacuum: Vacuum) -> None:
        self.vacuum, self._active = vacuum, len(vacuum.natural)
        self.shape = (self._active + vacuum.virtual, vacuum.holes.stop)
        self._pairs = self.shape[0] * self.shape[1]
        self.size = self._pairs * (1 + self._pairs)
        self._scale = 1 - (1 - 0.5**0.5) * np.eye(self._pairs)

    def to_excitation(self, vector: np.ndarray) -> Excitation:
        half = vector[self._pairs :].reshape(self._scale.shape) * self._scale
        two, n, (p, i) = (
            (half + half.T).reshape(self.shape * 2),
            self.vacuum.natural,
            self._inside(),
        )
        field = 2 * np.einsum("pikk,k->pi", two[:, :, p, i], n) - np.einsum(
            "pkki,k->pi", two[:, i, p], n
        )
        return Excitation(vector[: self._pairs].reshape(self.shape) + field, two)

    def _inside(self) -> tuple[slice, slice]:
        return slice(self._active), self.vacuum.active

    def from_gradient(self, gradient: Excitation) -> np.ndarray:
        """The transpose of `to_excitation`."""
        two, n, (p, i) = gradient.two.copy(), np.diag(self.vacuum.natural), self._inside()
        two[:, :, p, i] += 2 * np.multiply.outer(gradient.one, n)
        two[:, i, p] -= np.einsum("pi,kl->pkli", gradient.one, n)
        square = two.reshape(self._scale.shape)
        return np.append(gradient.one, (square + square.T) * self._scale)

    def metric(self, vector: np.ndarray) -> np.ndarray:
        """Dotted with a vector, the sum of the squares of its amplitudes over spin orbitals."""
        two = self.to_excitation(vector).two
        doubles = 2 * (2 * two - two.swapaxes(1, 3)).reshape(self._scale.shape) * self._scale
        return np.append(2 * vector[: self._pairs], doubles)

    def from_integrals(self, one: np.ndarray, two: np.ndarray) -> np.ndarray:
        """The factors with which these operators stand in a Hamiltonian."""
        legs = (self.vacuum.particles, self.vacuum.holes)
        return np.append(one[legs], two[legs * 2].reshape(self._scale.shape) * self._scale)

    def sets(self, kind: Kind) -> Iterator[np.ndarray]:
        """The entries [set, operator] of one kind, in parts that pair the outer orbitals differently."""
        outer = [range(self._active, self.shape[0]), range(self.vacuum.core)]
        choices = list(
            product(
                *(
                    combinations(span, len(set(labels)))
                    for span, labels in zip(outer, kind, strict=True)
                )
            )
        )
        inner, parts = (range(self._active), range(self.vacuum.core, self.shape[1])), []
        for rank in range(max(map(len, kind)), 3):
            for flipped in range(1 + (rank == 2 and all(kind))):
                parts.append(
                    np.array(
                        [self._entries(kind, choice, inner, rank, flipped) for choice in choices],
                        int,
                    )
                )
        if not choices:
            return
        if max(map(len, kind)) == 1:
            parts = [np.hstack(parts)]
        elif len(parts) == 2 and (0, 0) in kind:
            del parts[1]
        yield from (part for part in parts if part.size)

    def _entries(
        self,
        kind: Kind,
        choice: tuple[tuple[int, ...], ...],
        inner: tuple[range, range],
        rank: int,
        flipped: int,
    ) -> list[int]:
        particles, holes = (
            [[chosen[n]] for n in labels] + [list(span)] * (rank - len(labels))
            for labels, chosen, span in zip(kind, choice, inner, strict=True)
        )
        pairs = [
            [p * self.shape[1] + i for p in ps for i in hs]
            for ps, hs in zip(particles, holes[:: -1 if flipped else 1], strict=True)
        ]
        if rank == 1:
            return pairs[0]
        return [
            self._pairs * (1 + a) + b for a, b in product(*pairs) if pairs[0] != pairs[1] or a <= b
        ]

    def action(self, apply: Callable[[Excitation], Excitation]) -> Action:
        return lambda vector: self.from_gradient(apply(self.to_excitation(vector)))


class Family(NamedTuple):
    entries: np.ndarray  # [set, plain operator]
    mixtures: np.ndarray  # [set or 1, plain operator, operator]
    curvatures: np.ndarray  # [set, operator]: the Jacobian's diagonal with Dyall's Hamiltonian


class Basis:
    """Normalised operators, without those whose curvature is below `floor`."""

    def __init__(self, plain: Plain, families: list[Family], floor: float) -> None:
        self.plain, self._families = plain, families
        curvatures = np.concatenate([family.curvatures.ravel() for family in families])
        self._kept = (curvatures >= floor) & np.isfinite(curvatures)
        self.curvatures, self.dropped = (
            curvatures[self._kept],
            int(np.count_nonzero(curvatures < floor)),
        )

    def excitation(self, amplitudes: np.ndarray) -> Excitation:
        every, vector = np.zeros(len(self._kept)), np.zeros(self.plain.size)
        every[self._kept] = amplitudes
        for entries, mixtures, curvatures in self._families:
            part, every = np.split(every, [curvatures.size])
            vector[entries] += (mixtures @ part.reshape(*curvatures.shape, 1))[..., 0]
        return self.plain.to_excitation(vector)

    def residual(self, gradient: Excitation) -> np.ndarray:
        """<[X, o]> for each operator, from the gradient of <[X, T]>."""
        vector = 2 * self.plain.from_gradient(gradient)
        return np.concatenate(
            [(vector[f.entries][:, None] @ f.mixtures).ravel() for f in self._families]
        )[self._kept]


def _dyall_jacobian(
    hamiltonian: Operator, vacuum: Vacuum, small: Vacuum, energies: np.ndarray, largest: int
) -> Action:
    """H within the active orbitals, and orbital energies outside; in a vacuum that may have fewer of those."""
    one, two = np.diag(energies), np.zeros((len(energies),) * 4)
    one[(small.active,) * 2], two[(small.active,) * 4] = (
        hamiltonian.one[(vacuum.active,) * 2],
        hamiltonian.two[(vacuum.active,) * 4],
    )
    algebra = Algebra(small, largest)
    half = Plain(small).action(
        lambda t: algebra.gradient(algebra.commutator(Operator(0.0, one, two), t))
    )
    return lambda vector: 2 * half(vector)


def orthonormal(hamiltonian: Operator, vacuum: Vacuum, settings: Settings) -> list[Family]:
    """Each kind's matrices come from a model with only two core and two virtual orbitals."""
    small = replace(vacuum, core=min(vacuum.core, 2), virtual=min(vacuum.virtual, 2))
    model, plain, families = Plain(small), Plain(vacuum), []
    overlap = model.action(Algebra(small, 3 if settings.overlap == "exact" else 2).overlap)
    jacobian = _dyall_jacobian(
        hamiltonian, vacuum, small, np.zeros(small.particles.stop), settings.largest_cumulant
    )
    outer = np.diag(hamiltonian.one).copy()
    outer[vacuum.active] = 0
    singles = np.subtract.outer(outer[vacuum.particles], outer[vacuum.holes]).ravel()
    gaps = np.append(singles, np.add.outer(singles, singles))
    samples = {kind: np.hstack(parts)[0] for kind in _KINDS if (parts := list(model.sets(kind)))}

    def matrices(action: Action, columns: dict[Kind, np.ndarray]) -> dict[Kind, np.ndarray]:
        # Kinds do not mix, so one action gives a column of each.
        found = {kind: np.zeros_like(block) for kind, block in columns.items()}
        for n in range(max(block.shape[1] for block in columns.values())):
            vector, wide = (
                np.zeros(model.size),
                [kind for kind, block in columns.items() if n < block.shape[1]],
            )
            for kind in wide:
                vector[samples[kind]] = columns[kind][:, n]
            acted = action(vector)
            for kind in wide:
                found[kind][:, n] = acted[samples[kind]]
        return {kind: (m := columns[kind].T @ found[kind]) / 2 + m.T / 2 for kind in columns}

    mixtures, units = {}, {kind: np.eye(len(own)) for kind, own in samples.items()}
    metrics = matrices(model.metric, units) if settings.norm == "spin-orbital" else units
    for kind, matrix in matrices(overlap, units).items():
        values, vectors = eigh(matrix, metrics[kind])
        kept = values > (settings.tau1 if max(map(len, kind)) == 1 else settings.tau2)
        mixtures[kind] = vectors[:, kept] / np.sqrt(values[kept])
    for kind, matrix in matrices(jacobian, mixtures).items():
        (values, vectors), entries = np.linalg.eigh(matrix), np.hstack(list(plain.sets(kind)))
        families.append(
            Family(entries, (mixtures[kind] @ vectors)[None], 2 * gaps[entries[:, :1]] + values)
        )
    return families


def strongly_contracted(hamiltonian: Operator, vacuum: Vacuum) -> list[Family]:
    """One operator for each set: the part of the Hamiltonian that makes those excitations."""
    plain, without_core = (
        Plain(vacuum),
        replace(vacuum, core=0, natural=np.pad(vacuum.natural, (vacuum.core, 0))),
    )
    factors = plain.from_integrals(
        hamiltonian.one - without_core.mean_field(hamiltonian.two), hamiltonian.two
    )
    overlap, families = plain.action(Algebra(vacuum, 2).overlap), []
    jacobian = _dyall_jacobian(hamiltonian, vacuum, vacuum, np.diag(hamiltonian.one), 2)
    kinds = [list(plain.sets(kind)) for kind in _KINDS]
    # Sets do not mix, so one action serves them all; but two parts of one set do.
    for turn in (0, 1):
        chosen, vector = [parts[turn] for parts in kinds if turn < len(parts)], np.zeros(plain.size)
        for entries in chosen:
            vector[entries] = factors[entries]
        norms, energies = vector * overlap(vector), vector * jacobian(vector)
        for entries in chosen:
            norm = norms[entries].sum(axis=1, keepdims=True)
            norm[norm < _NO_NORM] = np.nan
            mixtures = np.nan_to_num(factors[entries] / np.sqrt(norm))[..., None]
            families.append(
                Family(entries, mixtures, energies[entries].sum(axis=1, keepdims=True) / norm)
            )
    return families
