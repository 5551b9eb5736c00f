"""The ranks of a launch solve one job together, so each must have been given the same one."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from stoch.runtime.errors import InputError
from stoch.runtime.world import World
from stoch.workflow import methods
from stoch.workflow.job import Job
from stoch.workflow.outputs import Destination

_BLOCK, _BLOCKS = 1 << 20, 16  # bytes, and how many such are read of a larger file
_SAME = 1e-5  # in a float array; each rank's own SCF differs in its last digits
_COARSER = 1e-3  # for orbitals, which converge more slowly than the energy
_UNKNOWN = "unknown"  # on this rank, as of a file that only rank 0 can see, and needs to


def content_of(path: Path) -> str:
    """Every rank reads this much, so a large file is only sampled."""
    with suppress(OSError):
        if path.is_file():
            size, digest = path.stat().st_size, hashlib.sha256()
            with open(path, "rb") as file:
                for start in np.linspace(
                    0, max(size - _BLOCK, 0), min(size // _BLOCK + 1, _BLOCKS)
                ):
                    file.seek(int(start))
                    digest.update(file.read(_BLOCK))
            return f"a file of {size} bytes with signature {digest.hexdigest()[:12]}"
    return _UNKNOWN


def _values_of(function: Callable[..., Any], table: str) -> Any:
    points = np.sin(np.arange(1.0, 37.0) ** 2).reshape(3, 4, 3)
    with suppress(Exception):  # the plan refuses a function that fails, in better words
        return np.array(function(*points) if table == "jastrow" else function(1 + points[0]), float)
    return _UNKNOWN


def _comparable(value: Any, table: str, writes: list[Path]) -> Any:
    if isinstance(value, dict):
        return {key: _comparable(item, table, writes) for key, item in value.items()}
    if isinstance(value, Path):
        return str(value) if value in writes else content_of(value)
    return _values_of(value, table) if callable(value) else value


def _of_job(job: Job) -> dict[str, Any]:
    facts: dict[str, Any] = {"the list of tables": list(job.filled_in())}
    for name, table in job.tables.items():
        facts |= {f"{name}.{key}": _comparable(value, name, table.writes) for key, value in table}
    if job.study:
        facts["[scan]"] = job.filled_in().get("scan"), job.study.geometry
    return facts


def _of_mean_field(mf: Any, with_hamiltonian: bool) -> dict[str, Any]:
    """What does not depend on the signs of its orbitals, or on the choice among degenerate ones."""
    facts: dict[str, Any] = {"the class of mf": type(mf).__name__}
    # One that lacks any of these is refused by the plan, in better words.
    with suppress(AttributeError, TypeError, ValueError):
        mol = mf.mol
        facts["mf's molecule"] = mol.nelec, mol.nao, mol.atom_charges().tolist(), mol.groupname
        facts["mf's geometry"] = np.asarray(mol.atom_coords(), float)
        facts["mf.nelec"] = np.ravel(getattr(mf, "nelec", ())).tolist()
        facts["mf.e_tot"] = np.asarray(mf.e_tot, float)
        if hasattr(mf, "ncas"):
            state = (getattr(mf.fcisolver, name, None) for name in ("spin", "wfnsym", "ss_value"))
            facts["mf's active space"] = mf.ncas, np.ravel(mf.nelecas).tolist(), *state
        else:
            facts["mf.mo_occ"] = np.sort(np.hstack(list(mf.mo_occ), dtype=float))
        c, kinetic = np.asarray(mf.mo_coeff), mol.intor_symmetric("int1e_kin")
        if c.shape[-2] == len(kinetic):
            levels = np.sum(c * (kinetic @ c), axis=-2).real
            facts["the signature of mf's orbitals"] = np.sort(levels) * _COARSER
        if with_hamiltonian:
            from stoch.systems.mean_fields.ao_hamiltonian import core_of  # PySCF is slow to import

            core = np.real(core_of(mf))
            facts["mf.energy_nuc"] = np.asarray(mf.energy_nuc(), float)
            facts["the signature of mf.get_hcore"] = core @ np.sin(1.0 + np.arange(core.shape[-1]))
    return facts


def _differs(ours: Any, theirs: Any) -> bool:
    if any(isinstance(value, str) and value == _UNKNOWN for value in (ours, theirs)):
        return False
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return ours.keys() != theirs.keys() or any(_differs(ours[k], theirs[k]) for k in ours)
    if isinstance(ours, np.ndarray) and isinstance(theirs, np.ndarray):
        return ours.shape != theirs.shape or not np.allclose(ours, theirs, 0, _SAME, equal_nan=True)
    return isinstance(ours, np.ndarray) or isinstance(theirs, np.ndarray) or bool(ours != theirs)


def require_same(facts: dict[str, Any], world: World) -> None:
    """Collective: refuse on every rank, by the first of rank 0's facts that another does not share."""
    first = world.broadcast(facts)
    complaints = (
        f"{name} is {first[name]!s:.80} on rank 0, and {facts.get(name)!s:.80} on rank {world.rank}"
        for name in first
        if _differs(facts.get(name), first[name])
    )
    if complaint := next(filter(None, world.gather_all(next(complaints, None))), None):
        raise InputError(
            f"the ranks were given different jobs: {' '.join(complaint.split())}. All the ranks of "
            "a launch solve one job together; use [scan], or one launch for each job"
        )


def check_job(job: Job, mean_field: Any, to: Destination, world: World) -> None:
    """Collective."""
    if world.size > 1:
        options = {
            "the output": to.output and str(to.output),
            "resume": to.resume,
            "overwrite": to.overwrite,
        }
        own = _of_mean_field(mean_field, not methods.named(job.method).orbitals_suffice)
        require_same(_of_job(job) | own | options, world)
