"""From a `[system]` table that names files to the arrays of a Hamiltonian."""

from typing import Any, NamedTuple

import numpy as np

from stoch.integrals.files import fcidump, labels, tcdump
from stoch.integrals.files.named_state import electrons_of, reference_of, symmetry_of
from stoch.integrals.files.settings import Settings
from stoch.integrals.files.spin_orbitals import are_spin_orbitals
from stoch.integrals.hamiltonian import peek, read_arrays, two_body_arrays
from stoch.integrals.reference import irrep_of
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.world import World
from stoch.systems.summary import SystemSummary

NUMBERS = "molpro_numbers"  # among the arrays, if they are known: the label of each irrep
_READINGS = {8: "Hermitian", 4: "Hermitian, in complex orbitals", 2: "non-Hermitian"}


class FromFile(NamedTuple):
    arrays: dict[str, Any]  # of a Hamiltonian, whose reference is a first guess
    irrep: int | None  # of the state, if the job or the file names one
    warnings: list[str]


def summary_of(settings: Settings) -> SystemSummary:
    """From the headers alone."""
    if settings.hamiltonian:
        reference, irreps, three_body = peek(settings.hamiltonian)
        size = len(irreps)
        alpha, beta = reference.sum(axis=1).tolist()
        kinds = len(np.unique(irreps))
        closed = int(reference.all(axis=0).sum())
    else:
        assert settings.fcidump
        head = fcidump.read_header(settings.fcidump)
        size = head.n_orbitals
        alpha, beta = electrons_of(settings, head)
        kinds = len(set(head.labels or [0]))
        closed = beta
    order = min(1 << (kinds - 1).bit_length(), 8)
    if settings.fcidump:
        three_body = 8 * (size * (size + 1) // 2) ** 3 // (6 * order) + 8 if settings.tcdump else 0
    summary = SystemSummary(
        "integrals", size, alpha, beta, settings.frozen, order, three_body_bytes=three_body
    )
    summary.check_frozen(closed)
    return summary


def numbers_in(arrays: dict[str, Any]) -> tuple[int, ...] | None:
    """Molpro's number for each irrep. A Hamiltonian file need not have them."""
    numbers = tuple(np.ravel(arrays.get(NUMBERS, ())).tolist())
    return numbers if tuple(sorted(numbers)) == labels.AS_READ else None


def read(settings: Settings, context: Context) -> FromFile:
    """For rank 0."""
    if settings.hamiltonian:
        arrays = read_arrays(settings.hamiltonian)
        return FromFile(arrays, irrep_of(arrays["reference"], arrays["irreps"]), [])
    assert settings.fcidump
    head = fcidump.read_header(settings.fcidump)
    found = fcidump.read(settings.fcidump, settings.hermitian, settings.constant)
    if not settings.spatial_orbitals and are_spin_orbitals(found.one_body, found.two_body):
        raise InputError(
            f"{settings.fcidump}: its integrals are over spin orbitals (unrestricted or "
            "generalised), which are not supported; write RHF or ROHF ones. For a model whose "
            "spatial orbitals only look like that, set system.spatial_orbitals = true"
        )
    context.say(f"{settings.fcidump.name} read as {_READINGS[found.fold]}")
    irreps, state, first = symmetry_of(settings, head, found)
    if irreps.any():
        found = found._replace(
            one_body=found.one_body * (irreps[:, None] == irreps),
            two_body=found.two_body.relabelled(irreps, World()),
        )
    arrays = {
        "constant": found.constant,
        "one_body": found.one_body,
        **two_body_arrays(found.two_body),
        "hermitian": found.fold == 8,  # the solvers take this to mean eightfold symmetry
        "irreps": irreps,
        "reference": reference_of(settings, head, found, irreps, state),
    }
    if first == 1:
        arrays[NUMBERS] = labels.AS_READ
    if settings.tcdump:
        arrays["three_body/packed"] = tcdump.read(settings.tcdump, irreps)
    return FromFile(arrays, state, found.warnings)
