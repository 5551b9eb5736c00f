"""K and L from the potentials V and W, with the grid's points shared over the ranks.

k[pr,qs] = 1/2 int (phi_p grad phi_r - phi_r grad phi_p) . V_qs + 1/2 int phi_p phi_r W_qs
K[pr,qs] = k[pr,qs] + k[qs,pr]
"""

from collections.abc import Callable

import numpy as np

from stoch.hamiltonian.pairs import Pairs, pairs_of
from stoch.hamiltonian.quadrature import grids
from stoch.hamiltonian.quadrature.potentials import SecondElectron, orbital_values
from stoch.hamiltonian.quadrature.reference import reference_terms
from stoch.hamiltonian.three_body import BATCH, Factors
from stoch.runtime.context import Context
from stoch.runtime.world import World
from stoch.systems.jastrow.factor import Jastrow
from stoch.systems.orbitals import Orbitals

_POINTS = 96  # first points in one task
_TOLERABLE = 1e-4  # Eh


def _second_electron(
    orbitals: Orbitals, count: int, jastrow: Jastrow, level: int, world: World
) -> tuple[SecondElectron, np.ndarray]:
    """The quadrature for the first `count` orbitals, and their values and gradients [4, M, G]."""
    mol, coefficients = orbitals.mol, orbitals.coefficients[:, :count]
    grid = world.on_root(lambda: grids.at_level(mol, orbitals.operations, level))
    values = world.shared((4, count, len(grid.weights)))

    def evaluate(points: slice) -> None:
        values[:, :, points] = orbital_values(mol, coefficients, grid.points[points])

    _over_points(world, [values], len(grid.weights), evaluate)
    probes = grid.points[:: len(grid.points) // 97 + 1] + np.array([0.11, 0.23, 0.37])
    images = np.array(
        [orbital_values(mol, coefficients, probes * flip)[0] for flip in orbitals.operations]
    )
    parities = np.sign(np.einsum("omn,mn->mo", images, images[0]))
    pairs = pairs_of(orbitals.irreps[:count])
    atoms = mol.atom_coords()
    second = SecondElectron(jastrow, atoms, orbitals.operations, parities, pairs, grid, values[0])
    return second, values


def _over_points(
    world: World, arrays: list[np.ndarray], count: int, task: Callable[[slice], None]
) -> None:
    world.fill(arrays, -(-count // _POINTS), lambda n: task(slice(n * _POINTS, (n + 1) * _POINTS)))


def _potentials(second: SecondElectron, values: np.ndarray, context: Context) -> np.ndarray:
    count = len(second.grid.weights)
    fields = context.world.shared((len(second.pairs.p), 4, count))

    def integrate(points: slice) -> None:
        fields[:, :, points] = second.potentials(second.grid.points[points], values[:, :, points])
        context.progress(points.start / count, f"quadrature on {count} points")

    _over_points(context.world, [fields], count, integrate)
    return fields


def _reference_terms(
    second: SecondElectron, values: np.ndarray, fields: np.ndarray, orbitals: Orbitals, world: World
) -> np.ndarray:
    occupied, weights = np.count_nonzero(orbitals.occupations), second.grid.weights
    numbers = second.pairs.number[:occupied, :occupied]
    shares = world.shared((-(-len(weights) // _POINTS), 2))

    def add(points: slice) -> None:
        shares[points.start // _POINTS] = reference_terms(
            weights[points], values[0, :, points], fields[numbers, :, points], orbitals.occupations
        )

    _over_points(world, [shares], len(weights), add)
    return shares.sum(axis=0)


def reference_shift(orbitals: Orbitals, jastrow: Jastrow, level: int, context: Context) -> np.ndarray:
    """<-K> and <-L> in the SCF determinant."""
    occupied, world = int(np.count_nonzero(orbitals.occupations)), context.world
    second, values = _second_electron(orbitals, occupied, jastrow, level, world)
    fields = _potentials(second, values, context)
    terms = _reference_terms(second, values, fields, orbitals, world)
    world.release(values, fields)
    return terms


def _subtract_k(
    two_body: np.ndarray, pairs: Pairs, weights: np.ndarray, values: np.ndarray,
    fields: np.ndarray, world: World,
) -> None:  # fmt: skip
    odd, even = world.shared(pairs.block_shape), world.shared(pairs.block_shape)
    batches = pairs.batches(BATCH)

    def integrate(task: int) -> None:
        irrep, batch = batches[task]
        p, r = values[:, pairs.p[batch]], values[:, pairs.q[batch]]
        partners = fields[pairs.of_irrep(irrep)]
        current = weights / 2 * (p[0] * r[1:] - r[0] * p[1:])
        odd[batch, : len(partners)] = sum(current[x] @ partners[:, x].T for x in range(3))
        even[batch, : len(partners)] = (weights / 2 * p[0] * r[0]) @ partners[:, 3].T

    world.fill([odd, even], len(batches), integrate)
    sign = np.sign(np.subtract.outer(*[np.arange(len(two_body))] * 2))

    def subtract(p: int) -> None:
        first, second = pairs.spread(odd, p)
        two_body[p] -= sign[p, :, None, None] * first + sign * second + np.add(*pairs.spread(even, p))

    world.fill([two_body], len(two_body), subtract)
    world.release(odd, even)


def _judge(terms: np.ndarray, finer: np.ndarray, points: int, context: Context) -> None:
    # The next grid removes about half of the error.
    error = 2 * float(np.abs(terms - finer).sum())
    facts = {"minus_K": terms[0], "minus_L": terms[1], "error": error, "points": points}
    context.details.update({f"quadrature/{name}": value for name, value in facts.items()})
    context.say(f"<-K> = {terms[0]:.6f}, <-L> = {terms[1]:.6f}, quadrature error {error:.0e} Eh")
    if error > _TOLERABLE:
        context.warn(f"the quadrature's error is about {1e3 * error:.2f} mEh; raise jastrow.grid")


def transcorrelate(
    two_body: np.ndarray, orbitals: Orbitals, jastrow: Jastrow, level: int, context: Context
) -> Factors:
    """Subtract K from the shared `two_body`, and return L."""
    world = context.world
    second, values = _second_electron(orbitals, len(two_body), jastrow, level, world)
    pairs, weights = second.pairs, second.grid.weights
    fields = _potentials(second, values, context)
    terms = _reference_terms(second, values, fields, orbitals, world)
    _subtract_k(two_body, pairs, weights, values, fields, world)

    def put_density(pair: int) -> None:
        fields[pair, 3] = values[0, pairs.p[pair]] * values[0, pairs.q[pair]]

    world.fill([fields], len(fields), put_density)
    world.release(values)
    _judge(terms, reference_shift(orbitals, jastrow, level + 1, context), len(weights), context)
    return Factors(pairs, weights, fields)
