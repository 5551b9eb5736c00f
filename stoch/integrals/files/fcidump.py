"""FCIDUMP files. The line `v i j k l` acts as v/2 j+ l+ k i: the first of each pair is emptied."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from stoch.integrals.files import header, labels, permutations, records
from stoch.integrals.files.records import Records
from stoch.integrals.hamiltonian import Hamiltonian
from stoch.integrals.reference import irrep_of
from stoch.integrals.two_body import TwoBody
from stoch.runtime.errors import InputError
from stoch.runtime.world import World

_TWO_BODY, _ONE_BODY, _ENERGY, _CONSTANT = 0b1111, 0b1100, 0b1000, 0  # the indices that are not 0


class Integrals(NamedTuple):
    constant: float
    one_body: np.ndarray
    two_body: TwoBody  # with no point group
    fold: int  # 8 for real orbitals, 4 for complex ones, 2 if H is not Hermitian
    warnings: list[str]


def read_header(path: Path) -> header.Header:
    with records.opened(path) as text:
        return header.read(text, path)


def _lines(path: Path) -> tuple[header.Header, Records]:
    with records.opened(path) as text:
        head, batches = header.read(text, path), []
        for batch in records.read(text, 4, path, head.lines + 1):
            records.check(batch, 0, head.n_orbitals, f"{path}, line")
            batches.append(
                Records(batch.values.copy(), batch.indices.astype(np.int16), batch.lines)
            )
    if not batches:
        raise InputError(f"{path}, line {head.lines}: no integrals follow the header")
    return head, Records(*(np.concatenate(column) for column in zip(*batches, strict=True)))


def _looks_molecular(one_body: np.ndarray, two_body: TwoBody) -> bool:
    """Whether the orbitals are bound, differ in size and have exchange, unlike a model's sites."""
    repulsion = two_body.coulomb().diagonal()
    exchange = two_body.exchange() - np.diag(repulsion)
    return bool(one_body.diagonal().max() <= 0 and np.ptp(repulsion) > 1e-6 and exchange.any())


def read(path: Path, hermitian: bool | None, constant: float | None = None) -> Integrals:
    """`constant` stands in for the file's."""
    head, lines = _lines(path)
    size = head.n_orbitals
    kind = (lines.indices > 0) @ np.array([8, 4, 2, 1], np.int8)
    for n in np.flatnonzero(~np.isin(kind, (_TWO_BODY, _ONE_BODY, _ENERGY, _CONSTANT)))[:1]:
        raise InputError(f"{path}, line {lines.lines[n]}: these indices name no kind of integral")
    constants = lines.values[kind == _CONSTANT]
    if len(constants) >= 5:
        raise InputError(
            f"{path}: its blocks are those of unrestricted integrals, which are not supported"
        )
    end = f"{path}, line {lines.lines[-1]}: it ends with no"
    if kind[-1] != _CONSTANT and not (kind == _ONE_BODY).any():
        raise InputError(f"{end} one-electron integrals; is it truncated?")
    symmetry = permutations.symmetry(path, head, lines, hermitian)
    fold, warnings = symmetry.value, list(symmetry.warnings)

    one_body = np.zeros((size,) * 2)
    two_body = TwoBody.zeros(np.zeros(size, np.int64), fold == 8, World())
    i, j, _, _ = lines.indices[kind == _ONE_BODY].T - 1
    values = lines.values[kind == _ONE_BODY]
    one_body[i, j] = values
    one_body[j, i] = values
    i, j, k, m = lines.indices[kind == _TWO_BODY].T - 1
    values = lines.values[kind == _TWO_BODY]
    two_body.put((j, i, m, k), values)
    if fold == 4:
        two_body.put((i, j, k, m), values)

    if constant is None and len(constants):
        constant = float(constants[-1])
    elif constant is None:
        if _looks_molecular(one_body, two_body):
            raise InputError(
                f"{end} constant line, which a molecule needs; if the file is not truncated, give "
                "system.constant"
            )
        warnings.append(
            f"{path} has no constant line, so the constant was taken as 0; if the file is not "
            "truncated, confirm that with system.constant = 0"
        )
    return Integrals(constant or 0.0, one_body, two_body, fold, warnings)


def write(path: Path, hamiltonian: Hamiltonian, numbers: tuple[int, ...] = labels.AS_READ) -> None:
    """One copy of each integral if it is Hermitian, and otherwise both. `numbers` label the irreps."""
    size = hamiltonian.n_orbitals
    h = hamiltonian.one_body
    alpha, beta = hamiltonian.reference.sum(axis=1)
    # The format's h is symmetric. A frozen core can leave an odd part, which g carries instead.
    odd = (h - h.T) / 2 / max(alpha + beta - 1, 1)
    unit = np.eye(size)
    if alpha + beta == 1 and np.abs(odd).max() > 1e-12:
        raise InputError("export.fcidump cannot hold one active electron with a non-Hermitian core")
    with records.writing(path) as text:
        text.write(
            f" &FCI NORB={size},NELEC={alpha + beta},MS2={alpha - beta},\n"
            f"  ORBSYM={','.join(str(numbers[irrep]) for irrep in hamiltonian.irreps)},\n"
            f"  ISYM={numbers[irrep_of(hamiltonian.reference, hamiltonian.irreps)]},\n &END\n"
        )
        j, k, m = (index.ravel() for index in np.indices((size,) * 3))
        for i in range(size):
            values = (
                hamiltonian.two_body[j, i, m, k] + odd[j, i] * unit[m, k] + unit[j, i] * odd[m, k]
            )
            if hamiltonian.hermitian:
                values *= (i >= j) & (k >= m) & (i * size + j >= k * size + m)
            records.write(text, values, np.column_stack([np.full_like(j, i), j, k, m]) + 1)
        p, q = np.tril_indices(size)
        records.write(text, (h + h.T)[p, q] / 2, np.column_stack([p + 1, q + 1, 0 * p, 0 * p]))
        text.write(f"{hamiltonian.constant:23.16e}   0   0   0   0\n")
