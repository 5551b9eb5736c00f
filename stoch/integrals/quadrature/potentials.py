"""The integrals over the second electron, for each pair density rho = phi_q phi_s:

V(r1) = int grad_1 u(r1, r2) rho(r2) dr2        W(r1) = int |grad_1 u(r1, r2)|^2 rho(r2) dr2
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from stoch.integrals.pairs import pairs_of
from stoch.integrals.quadrature.cusp import cusp_errors
from stoch.integrals.quadrature.frame import Frame
from stoch.integrals.quadrature.grids import Grid, whole
from stoch.jastrow import table as tables
from stoch.jastrow.factor import Jastrow
from stoch.runtime.exact_sums import add_exactly
from stoch.runtime.jit import kernel
from stoch.systems.orbitals.molecular import Orbitals

_CHUNK = 256  # distinct second points per matrix product


@kernel
def _densities(values: np.ndarray, p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """[pair, point]: phi_p phi_q, in single precision."""
    out = np.empty((len(p), values.shape[1]), np.float32)
    for k in range(len(p)):
        row, left, right = out[k], values[p[k]], values[q[k]]
        for j in range(len(row)):
            row[j] = left[j] * right[j]
    return out


class SecondElectron:
    """The grid over r2, with the first `count` orbitals on it. All points are in the frame."""

    def __init__(
        self, orbitals: Orbitals, count: int, jastrow: Jastrow, frame: Frame, grid: Grid
    ) -> None:
        self.pairs = pairs_of(orbitals.irreps[:count])
        self._jastrow = replace(jastrow, nuclei=frame.inwards(jastrow.nuclei))
        self._atoms, flips = frame.inwards(orbitals.mol.atom_coords()), frame.operations
        self._whole = whole(grid, flips)
        self._classes = [members for _, members in self.pairs.batches(len(self.pairs.p))]
        probes = grid.points[:: len(grid.points) // 97 + 1] + np.array([0.11, 0.23, 0.37])
        images = np.array(
            [frame.orbital_values(orbitals, count, probes * flip)[0] for flip in flips]
        )
        parities = np.sign(np.einsum("omn,mn->mo", images, images[0]))
        leaders = [members.start for members in self._classes]
        characters = parities[self.pairs.p[leaders]] * parities[self.pairs.q[leaders]]
        self._projectors = (characters / len(flips)).astype(np.float32)
        self._chunks = []
        for start in range(0, len(grid.weights), _CHUNK):
            points, weights = (part[start : start + _CHUNK] for part in grid)
            values = frame.orbital_values(orbitals, count, points)[0] * np.sqrt(weights)
            self._chunks.append(
                (tables.single(values), [self._image(points * flip) for flip in flips])
            )

    def _image(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """What the kernel needs of one symmetry image of a chunk of second points."""
        u = self._jastrow.expansion
        return (
            (points,)
            if u is None
            else (np.ascontiguousarray(points.T), tables.second_factors(u, points))
        )

    def _kernel_from(self, first: np.ndarray) -> Callable[..., None]:
        """A function that fills [i, 4, j] with grad_1 u and its square, given an image."""
        if (u := self._jastrow.expansion) is not None:
            return partial(tables.gradient_table, u.reach, first, tables.first_factors(u, first))

        def from_function(second: np.ndarray, out: np.ndarray) -> None:
            r1 = np.repeat(first, len(second), axis=0)
            r2 = np.tile(second, (len(first), 1))
            out[:, :3] = (
                self._jastrow.gradient(r1, r2).reshape(len(first), -1, 3).transpose(0, 2, 1)
            )
            out[:, 3] = np.square(out[:, :3]).sum(axis=1)

        return from_function

    @property
    def chunks(self) -> int:
        return len(self._chunks)

    def sums(self, points: np.ndarray, share: slice = slice(None)) -> np.ndarray:
        """[pair, 4 n]: what a share of the chunks adds to V and W. Shares add up exactly."""
        p, q = self.pairs.p, self.pairs.q
        fill = self._kernel_from(points)
        sums = np.zeros((len(p), 4 * len(points)))
        for orbitals, images in self._chunks[share]:
            kernels = np.empty((len(images), len(points), 4, orbitals.shape[1]), np.float32)
            for image, out in zip(images, kernels, strict=True):
                fill(*image, out)
            # A density of one irrep feels only that irrep's part of the kernel.
            parts = self._projectors @ kernels.reshape(len(images), -1)
            for members, part in zip(self._classes, parts, strict=True):
                densities = _densities(orbitals, p[members], q[members])
                add_exactly(sums[members], densities @ part.reshape(4 * len(points), -1).T)
        return sums

    def potentials(self, points: np.ndarray, values: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """[pair, 4, n]: V and W at points where the orbitals and gradients are values[4, M, n]."""
        p, q = self.pairs.p, self.pairs.q
        errors = cusp_errors(self._jastrow, points, self._whole, self._atoms)
        # rho and its gradient are linear in each orbital's, so the error splits between the two.
        errors[:, :, 0] /= 2
        share = np.einsum("nak,kpn->pan", errors, values)
        raw = sums.reshape(-1, len(points), 4).transpose(0, 2, 1)
        return raw - share[p] * values[0, q, None] - share[q] * values[0, p, None]
