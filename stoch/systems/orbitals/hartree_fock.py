"""Our own RHF or ROHF: PySCF's usual one, and a wider search where that cannot be trusted.

The point group is kept throughout, since the solvers need its labels. What the search frees is the
number of electrons in each irrep, in which a first solution is easily trapped.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from pyscf import lib, scf
from pyscf.data.elements import charge
from pyscf.soscf import newton_ah
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

from stoch.runtime.errors import InputError, MethodError

_THREADED_FROM = 150  # basis functions; threads sum in no fixed order, so small SCFs have one
_ALWAYS_CHECKED = 80  # basis functions, up to which a stability check is too quick to matter
_SMALL_GAP = 0.14  # Eh; just under those of the alkali metals
_LOWER = 1e-6  # Eh, by which a solution must beat an earlier one
_WORTH_SYMMETRY = 2e-3  # Eh; for less, as in O2, the symmetry of a sound solution is kept
_UNSTABLE = -1e-4  # Eh; a curvature above this is the noise of a flat direction
_ROUNDS = 5  # of following instabilities, and of moving electrons between irreps
_TRANSITION_METALS = {*range(21, 30), *range(39, 48), *range(57, 80), *range(89, 112)}


def solve(mol: Any, threads: int, nearby: np.ndarray | None = None) -> Any:
    """The usual solution if it is sound, and otherwise the lowest that the search finds.

    `nearby` is one more start: the [spin, ao, ao] density at a neighbouring geometry.
    """
    with threadpool_limits(threads if mol.nao >= _THREADED_FROM else 1):
        first = _iterated(mol, None)
        best = _search(first) if _is_suspect(first) else _checked(first)
        if nearby is not None:
            continued = _iterated(mol, nearby if mol.spin else nearby.sum(axis=0))
            best = continued if _beats(continued, best) else best
    if not best.converged:
        raise MethodError(
            "the SCF did not converge; check the geometry, charge and spin, or converge it in "
            "PySCF and pass it to stoch.run as mf"
        )
    return best


def independent_functions(mol: Any) -> int:
    """The number of orbitals that `solve` gives: PySCF drops nearly dependent functions."""
    mf = scf.RHF(mol)
    if not hasattr(mf, "check_linear_dependency"):
        raise InputError(
            "this PySCF keeps nearly dependent basis functions, which can give absurd energies; "
            "install PySCF 2.13 or later"
        )
    return int(mf.check_linear_dependency(mf.get_ovlp()).shape[1])


def _iterated(mol: Any, density: np.ndarray | None) -> Any:
    mf = scf.RHF(mol)
    mf.chkfile, mf.conv_tol, mf.conv_tol_grad, mf.max_cycle = None, 1e-11, 1e-7, 100
    mf.kernel(density)
    return mf


def _is_suspect(mf: Any) -> bool:
    """Whether another way of filling the orbitals is likely to be lower."""
    elements = {charge(mf.mol.atom_pure_symbol(atom)) for atom in range(mf.mol.natm)}
    return not mf.converged or _gap(mf) < _SMALL_GAP or bool(elements & _TRANSITION_METALS)


def _checked(first: Any) -> Any:
    """`first` itself, unless it is unstable and that leads to a clearly lower solution."""
    if first.mol.nao > _ALWAYS_CHECKED or _downhill(first) is None:
        return first
    best = _search(first)
    return best if best.e_tot < first.e_tot - _WORTH_SYMMETRY else first


def _gap(mf: Any) -> float:
    """From the highest occupied to the lowest empty orbital, for the spin in which it is less."""
    gaps = [np.inf]
    for name, occupied in (("mo_ea", mf.mo_occ > 0), ("mo_eb", mf.mo_occ > 1)):
        energies = getattr(mf.mo_energy, name, mf.mo_energy)
        if occupied.any() and not occupied.all():
            gaps.append(energies[~occupied].min() - energies[occupied].max())
    return float(min(gaps))


def _downhill(mf: Any) -> np.ndarray | None:
    """The generator of an orbital rotation along which the energy curves down, if there is one.

    This is the lowest eigenvector of the orbital Hessian. PySCF's own check starts from a vector
    that has all the symmetry of the solution, and so can miss it.
    """
    if mf.mol.nelectron == 1:
        return None
    derivatives = newton_ah.gen_g_hop_rohf if mf.mol.spin else newton_ah.gen_g_hop_rhf
    _, hessian, diagonal = derivatives(mf, mf.mo_coeff, mf.mo_occ)
    allowed = diagonal != 0  # by the point group
    if not allowed.any():
        return None
    start = allowed * np.random.default_rng(0).normal(size=len(diagonal)) / (0.1 + diagonal**2)
    _, curvatures, directions = lib.davidson1(
        lambda vectors: [hessian(x).real for x in vectors],
        [start / np.linalg.norm(start)],
        lambda residual, value, _: residual / np.maximum(diagonal - value, 0.1),
        tol=1e-6,
        max_cycle=40,
        max_space=40,
        verbose=0,
    )
    if curvatures[0] > _UNSTABLE:
        return None
    return np.asarray(scf.hf.unpack_uniq_var(directions[0], mf.mo_occ))


def _minimised(like: Any, coefficients: np.ndarray, occupations: np.ndarray) -> Any:
    """Newton's method, which cannot oscillate as DIIS does, and keeps each irrep's electrons."""
    order = np.argsort(-occupations, kind="stable")
    solver = like.copy().newton()
    solver.conv_tol, solver.conv_tol_grad, solver.max_cycle = 1e-10, 1e-6, 50
    solver.kernel(np.asarray(coefficients)[:, order], occupations[order])
    mf = solver.undo_soscf()
    if not mf.converged:  # it stalls just short of the threshold where the energy is flat
        mf.converged = np.linalg.norm(mf.get_grad(mf.mo_coeff, mf.mo_occ)) < 1e-4
    return mf


def _beats(new: Any, old: Any) -> bool:
    return bool(new.converged and (not old.converged or new.e_tot < old.e_tot - _LOWER))


def _stabilised(mf: Any) -> Any:
    """Follow downhill rotations of the orbitals until none gives a lower solution."""
    for _ in range(_ROUNDS):
        if (rotation := _downhill(mf)) is None:
            break
        lower = _minimised(mf, mf.mo_coeff @ expm(0.5 * rotation), mf.mo_occ)
        if not _beats(lower, mf):
            break
        mf = lower
    return mf


def _guesses(first: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Orbitals and occupations from the atoms' densities, the bare nuclei, and a warm SCF.

    Fractional occupations let charge settle between distant atoms, where whole ones slosh.
    """
    mol = first.mol
    closed = scf.hf_symm.RHF(mol) if mol.symmetry else scf.hf.RHF(mol)
    closed.chkfile, closed._eri = None, first._eri
    atoms = scf.hf.init_guess_by_minao(mol)
    for density, cycles in ((atoms, 0), (atoms, 30), (np.zeros(atoms.shape), 0)):
        warm = scf.addons.smearing(closed, sigma=0.05)
        warm.conv_tol, warm.max_cycle = 1e-6, cycles
        warm.kernel(density)
        level = np.argsort(np.argsort(warm.mo_energy.round(8), kind="stable"))
        yield warm.mo_coeff, np.sum([level < count for count in mol.nelec], axis=0, dtype=float)


def _moves(mf: Any) -> Iterator[np.ndarray]:
    """Occupations in which two orbitals near the gap, of different irreps, have changed places."""
    if not mf.mol.symmetry:
        return
    irreps = scf.hf_symm.get_orbsym(mf.mol, mf.mo_coeff)
    rising = np.argsort(mf.mo_energy.round(8), kind="stable")
    full, half, empty = (rising[mf.mo_occ[rising] == count] for count in (2, 1, 0))
    seen = set()
    for i, a in product([*full[::-1][:5], *half], [*half, *empty[:5]]):
        kind = (irreps[i], mf.mo_occ[i], irreps[a], mf.mo_occ[a])
        if irreps[i] != irreps[a] and mf.mo_occ[i] > mf.mo_occ[a] and kind not in seen:
            seen.add(kind)
            occupations = mf.mo_occ.copy()
            occupations[[i, a]] = occupations[[a, i]]
            yield occupations


def _search(first: Any) -> Any:
    """Minimise from several guesses; then move electrons between irreps while that helps."""
    best = first if first.converged else _minimised(first, first.mo_coeff, first.mo_occ)
    best = _stabilised(best)
    for guess in _guesses(first):
        if _beats(found := _stabilised(_minimised(first, *guess)), best):
            best = found
    for _ in range(_ROUNDS):
        # Only the most promising moves, judged before the orbitals relax, are followed.
        moves = sorted(
            _moves(best),
            key=lambda moved: round(best.energy_tot(best.make_rdm1(best.mo_coeff, moved)), 8),
        )
        tried = (_minimised(first, best.mo_coeff, moved) for moved in moves[:3])
        lower = next((found for found in tried if _beats(found, best)), None)
        if lower is None:
            break
        best = _stabilised(lower)
    return best
