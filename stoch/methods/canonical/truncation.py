"""Overlap truncation: orthonormal operators, without those of small norm."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from stoch.methods.canonical.basis import Family, dyall_jacobian
from stoch.methods.canonical.commutators import Algebra
from stoch.methods.canonical.excitations import KINDS, Action, Kind, Plain
from stoch.methods.canonical.settings import Settings
from stoch.methods.canonical.vacuum import Operator, Vacuum


def orthonormal(hamiltonian: Operator, vacuum: Vacuum, settings: Settings) -> list[Family]:
    """Each kind's matrices come from a model with only two core and two virtual orbitals."""
    small = replace(vacuum, core=min(vacuum.core, 2), virtual=min(vacuum.virtual, 2))
    model, plain, families = Plain(small), Plain(vacuum), []
    overlap = model.action(Algebra(small, 3 if settings.overlap == "exact" else 2).overlap)
    jacobian = dyall_jacobian(
        hamiltonian, vacuum, small, np.zeros(small.particles.stop), settings.largest_cumulant
    )
    outer = np.diag(hamiltonian.one).copy()
    outer[vacuum.active] = 0
    singles = np.subtract.outer(outer[vacuum.particles], outer[vacuum.holes]).ravel()
    gaps = np.append(singles, np.add.outer(singles, singles))
    samples = {kind: np.hstack(parts)[0] for kind in KINDS if (parts := list(model.sets(kind)))}

    def matrices(action: Action, columns: dict[Kind, np.ndarray]) -> dict[Kind, np.ndarray]:
        # Kinds do not mix, so one action gives a column of each.
        found = {kind: np.zeros_like(block) for kind, block in columns.items()}
        for n in range(max(block.shape[1] for block in columns.values())):
            vector = np.zeros(model.size)
            wide = [kind for kind, block in columns.items() if n < block.shape[1]]
            for kind in wide:
                vector[samples[kind]] = columns[kind][:, n]
            acted = action(vector)
            for kind in wide:
                found[kind][:, n] = acted[samples[kind]]
        return {kind: (m := columns[kind].T @ found[kind]) / 2 + m.T / 2 for kind in columns}

    mixtures = {}
    units = {kind: np.eye(len(own)) for kind, own in samples.items()}
    metrics = matrices(model.metric, units) if settings.norm == "spin-orbital" else units
    for kind, matrix in matrices(overlap, units).items():
        values, vectors = eigh(matrix, metrics[kind])
        kept = values > (settings.tau1 if max(map(len, kind)) == 1 else settings.tau2)
        mixtures[kind] = vectors[:, kept] / np.sqrt(values[kept])
    for kind, matrix in matrices(jacobian, mixtures).items():
        values, vectors = np.linalg.eigh(matrix)
        entries = np.hstack(list(plain.sets(kind)))
        families.append(
            Family(entries, (mixtures[kind] @ vectors)[None], 2 * gaps[entries[:, :1]] + values)
        )
    return families
