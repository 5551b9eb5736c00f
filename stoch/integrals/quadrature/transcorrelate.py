"""K and L from the potentials V and W, with the grid's points shared over the ranks.

k[pr,qs] = 1/2 int (phi_p grad phi_r - phi_r grad phi_p) . V_qs + 1/2 int phi_p phi_r W_qs
K[pr,qs] = k[pr,qs] + k[qs,pr]
"""

from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from stoch.integrals.pairs import Pairs
from stoch.integrals.quadrature import frame as frames
from stoch.integrals.quadrature import grids
from stoch.integrals.quadrature.potentials import SecondElectron
from stoch.integrals.quadrature.reference import reference_terms
from stoch.integrals.three_body import BATCH, Factors
from stoch.integrals.two_body import TwoBody
from stoch.jastrow.factor import Jastrow
from stoch.runtime.context import Context
from stoch.runtime.exact_sums import total_in_team
from stoch.runtime.notes import Noted, under
from stoch.runtime.world import TASKS, World, task_size
from stoch.systems.orbitals.molecular import Orbitals

_FEWEST_POINTS, _MOST_POINTS = 12, 96  # in one block of first points
_FEWEST_PAIRS = 16  # along the side of a tile of K
_TOLERABLE = 1e-4  # Eh


class _Sampled(NamedTuple):
    """Everything on the grid over r1, shared by a node."""

    pairs: Pairs
    weights: np.ndarray  # [G]
    values: np.ndarray  # [4, M, G]: the orbitals and their gradients
    fields: np.ndarray  # [pair, 4, G]: V and W
    terms: np.ndarray  # <-K> and <-L> in the SCF determinant


class Layout(NamedTuple):
    """Where the points lie."""

    frame: frames.Frame
    first: grids.Grid
    second: grids.Grid


def lay_out(
    orbitals: Orbitals, jastrow: Jastrow, level: int, world: World, occupied_only: bool = False
) -> Layout:
    def make() -> Layout:
        frame = frames.as_given(orbitals.operations)
        if jastrow.expansion is not None:  # a user's function may depend on the job's axes
            frame = frames.of_orbitals(orbitals)
        mol = frame.molecule(orbitals.mol)
        return Layout(frame, *grids.at_level(mol, frame.operations, level, occupied_only))

    return world.on_root(make)


def _pooled(second: SecondElectron, blocks: list[np.ndarray], world: World) -> np.ndarray | None:
    """With more ranks than blocks, a team shares each one's second points. Rank b gets block b's."""
    if world.size <= len(blocks):
        return None
    member, block = divmod(world.rank, len(blocks))
    members = len(range(block, world.size, len(blocks)))
    with threadpool_limits(1):
        own = second.sums(blocks[block], slice(member, None, members))
    return total_in_team(world, block, own)


def _sample(
    orbitals: Orbitals, count: int, jastrow: Jastrow, layout: Layout, context: Context
) -> _Sampled:
    """For the first `count` orbitals."""
    world, (frame, (points, weights), finer) = context.world, layout
    with threadpool_limits(1):
        second = SecondElectron(orbitals, count, jastrow, frame, finer)
    size = max(task_size(len(points) * second.chunks, _MOST_POINTS), _FEWEST_POINTS)
    parts = [slice(start, start + size) for start in range(0, len(points), size)]
    tasks, pooled = len(parts), _pooled(second, [points[part] for part in parts], world)
    occupied = np.count_nonzero(orbitals.occupations)
    values = world.shared((4, count, len(points)))
    fields = world.shared((len(second.pairs.p), 4, len(points)))
    terms = world.shared((tasks, 2))
    numbers = second.pairs.number[:occupied, :occupied]

    def integrate(task: int) -> None:
        part = parts[task]
        sums = second.sums(points[part]) if pooled is None else pooled
        values[..., part] = here = frame.orbital_values(orbitals, count, points[part])
        fields[..., part] = potentials = second.potentials(points[part], here, sums)
        terms[task] = reference_terms(
            weights[part], here[0], potentials[numbers], orbitals.occupations
        )
        context.progress(task / tasks, f"quadrature on {len(points)} points")

    world.fill([values, fields, terms], tasks, integrate)
    return _Sampled(second.pairs, weights, values, fields, terms.sum(axis=0))


def reference_shift(
    orbitals: Orbitals, jastrow: Jastrow, level: int, context: Context
) -> np.ndarray:
    """<-K> and <-L> in the SCF determinant."""
    layout = lay_out(orbitals, jastrow, level, context.world)
    found = _sample(orbitals, int(np.count_nonzero(orbitals.occupations)), jastrow, layout, context)
    context.world.release(found.values, found.fields)
    return found.terms


def _tiles(pairs: Pairs) -> list[tuple[slice, slice]]:
    """The rows and the partners of each task, as pairs of one irrep."""
    side = int(np.sqrt(np.square(np.diff(pairs.start)).sum() / TASKS))
    rows = pairs.batches(min(max(side, _FEWEST_PAIRS), BATCH))
    # Wide tiles share the work of making their rows.
    columns = pairs.batches(max(side, side**2 // BATCH, _FEWEST_PAIRS))
    return [(batch, other) for irrep, batch in rows for same, other in columns if same == irrep]


def _minus_k(two_body: TwoBody, sampled: _Sampled, world: World) -> TwoBody:
    """two_body - K.

    The two terms of k are `odd` and `even` under the exchange of p and r, so each is needed
    only for p >= r.
    """
    pairs, weights, values, fields, _ = sampled
    odd = world.shared(pairs.block_shape)
    even = world.shared(pairs.block_shape)
    tiles = _tiles(pairs)

    def integrate(task: int) -> None:
        batch, other = tiles[task]
        p, r = values[:, pairs.p[batch]], values[:, pairs.q[batch]]
        partners, first = fields[other], pairs.start[pairs.irrep[other.start]]
        tile = batch, slice(other.start - first, other.stop - first)
        current = weights / 2 * (p[0] * r[1:] - r[0] * p[1:])
        odd[tile] = sum(current[x] @ partners[:, x].T for x in range(3))
        even[tile] = (weights / 2 * p[0] * r[0]) @ partners[:, 3].T

    world.fill([odd, even], len(tiles), integrate)

    def k(p: np.ndarray, q: np.ndarray, r: np.ndarray, s: np.ndarray) -> np.ndarray:
        first, second = pairs.both_ways(odd, p, q, r, s)
        currents = np.sign(p - q) * first + np.sign(r - s) * second
        return currents + np.add(*pairs.both_ways(even, p, q, r, s))

    difference = two_body.minus(k, False, world)
    world.release(odd, even)
    return difference


def warnings_for(error: float) -> list[str]:
    if error <= _TOLERABLE:
        return []
    return [f"the quadrature's error is about {1e3 * error:.2f} mEh; raise jastrow.grid"]


def fold_in(
    two_body: TwoBody, orbitals: Orbitals, jastrow: Jastrow, layout: Layout, context: Context
) -> tuple[TwoBody, Factors, np.ndarray]:
    """`two_body` - K; L; and <-K> and <-L> in the SCF determinant."""
    world = context.world
    pairs, weights, values, fields, terms = sampled = _sample(
        orbitals, len(two_body), jastrow, layout, context
    )
    two_body = _minus_k(two_body, sampled, world)

    def put_density(pair: int) -> None:
        fields[pair, 3] = values[0, pairs.p[pair]] * values[0, pairs.q[pair]]

    world.update(len(fields), put_density)
    world.release(values)
    return two_body, Factors(pairs, weights, fields), terms


def transcorrelate(
    two_body: TwoBody, orbitals: Orbitals, jastrow: Jastrow, level: int, context: Context
) -> Noted[tuple[TwoBody, Factors, float]]:
    """`two_body` - K; L; and the quadrature's error."""
    layout = lay_out(orbitals, jastrow, level, context.world)
    two_body, factors, terms = fold_in(two_body, orbitals, jastrow, layout, context)
    finer = reference_shift(orbitals, jastrow, level + 1, context)
    error = 2 * float(np.abs(terms - finer).sum())  # the next grid removes about half of it
    context.say(f"<-K> = {terms[0]:.6f}, <-L> = {terms[1]:.6f}, quadrature error {error:.0e} Eh")
    points = len(factors.weights)
    facts = {"minus_K": terms[0], "minus_L": terms[1], "error": error, "points": points}
    return Noted((two_body, factors, error), warnings_for(error), under("quadrature", facts))
