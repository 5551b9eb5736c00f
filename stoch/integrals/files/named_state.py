"""The state that an FCIDUMP's header and the job name: its electrons, irrep and reference."""

from contextlib import suppress

import numpy as np

from stoch.integrals.files import fcidump, labels
from stoch.integrals.files.header import Header
from stoch.integrals.files.settings import Settings
from stoch.integrals.reference import irrep_of, lowest_determinant
from stoch.runtime.errors import InputError


def electrons_of(settings: Settings, head: Header) -> tuple[int, int]:
    spin = head.spin if settings.spin is None else settings.spin
    if (head.electrons + spin) % 2 or spin > min(
        head.electrons, 2 * head.n_orbitals - head.electrons
    ):
        name = f"{settings.fcidump}: MS2" if settings.spin is None else "system.spin"
        raise InputError(
            f"{name} = {spin} is impossible with {head.electrons} electrons in {head.n_orbitals} "
            "orbitals"
        )
    return (head.electrons + spin) // 2, (head.electrons - spin) // 2


def reference_of(
    settings: Settings,
    head: Header,
    found: fcidump.Integrals,
    irreps: np.ndarray,
    state: int | None,
) -> np.ndarray:
    search = (found.one_body, found.two_body, irreps, electrons_of(settings, head))
    reference = lowest_determinant(*search, None)
    if state is None or state == irrep_of(reference, irreps):
        return reference
    return lowest_determinant(*search, state)


def _energy(found: fcidump.Integrals, occupied: np.ndarray) -> float:
    total = occupied.sum(axis=0)
    coulomb = total @ found.two_body.coulomb() @ total
    exchange = np.einsum("sp,pq,sq->", occupied, found.two_body.exchange(), occupied)
    return float(found.one_body.diagonal() @ total + (coulomb - exchange) / 2)


def _state_of_isym(
    settings: Settings, head: Header, found: fcidump.Integrals, irreps: np.ndarray
) -> int | None:
    """OpenMolcas counts ISYM from 0. The others count from 1, and write 0 for 'any'."""
    if head.state is None:
        return None
    if head.molcas == "yes" or (head.molcas == "perhaps" and head.state == 0):
        return head.state
    if head.molcas == "no":
        return head.state - 1 if head.state else None
    energies = {}
    for state in (head.state - 1, head.state):
        with suppress(InputError):  # no determinant has that irrep
            energies[state] = _energy(found, reference_of(settings, head, found, irreps, state))
    if len(energies) < 2:
        return next(iter(energies), head.state - 1)
    alpha, beta = electrons_of(settings, head)
    # An open-shell determinant is part triplet, and would beat a closed shell unfairly.
    closed_shell = head.state == 1 and alpha == beta
    from_zero = not closed_shell and energies[head.state] < energies[head.state - 1] - 1e-6
    state = head.state if from_zero else head.state - 1
    found.warnings.append(
        f"{settings.fcidump}: ISYM = {head.state} means irrep {head.state + 1} if OpenMolcas wrote "
        f"it, and otherwise irrep {head.state}; the header could be either, and irrep {state + 1} "
        "was taken as the likelier ground state. Give system.irrep to settle it"
    )
    return state


def _named(settings: Settings, head: Header, first: int) -> int | None:
    """The irrep that the job, or else an ISYM that counts from 1, names in this numbering."""
    if settings.irrep is not None:
        return int(labels.to_irreps(np.array(settings.irrep), first))
    return head.state - 1 if head.state else None


def _is_placeholder(settings: Settings, head: Header) -> bool:
    """PySCF writes ISYM=1 whatever the state, even if no determinant has that irrep."""
    return settings.irrep is None and head.layout == "pyscf" and head.state == 1


def _counts_from_one(head: Header, given: np.ndarray, found: fcidump.Integrals) -> bool:
    """Whether the file itself shows it."""
    if head.molcas == "yes" or head.layout == "ours":
        return True
    if head.layout == "other":
        return bool((given == 1).any())
    # With no core in the constant, the deepest orbital is nodeless, and so totally symmetric.
    return found.constant > 0 and given[found.one_body.diagonal().argmin()] == 1


def _chosen(settings: Settings, head: Header, found: fcidump.Integrals, given: np.ndarray) -> int:
    """The first label, where the integrals bear out both; with a warning, if the state differs."""
    if _counts_from_one(head, given, found):
        return 1
    likelier = int(head.layout != "pyscf" or (given == 1).any())
    if settings.irrep is None and settings.occupations is not None:
        return likelier
    both = labels.reachable(given + 8 * (given - 1), electrons_of(settings, head))
    selected = []  # the determinants that are named, from 0 and from 1
    for first, products in enumerate((both % 8, both // 8)):
        state = _named(settings, head, first)
        nothing = state is None or (_is_placeholder(settings, head) and state not in products)
        selected.append((products == state) | nothing)
    possible = [first for first in (0, 1) if selected[first].any()]
    if len(possible) == 1:
        return possible[0]
    if not np.array_equal(*selected):
        key = f"ISYM = {head.state}" if settings.irrep is None else f"irrep {settings.irrep}"
        found.warnings.append(
            f"{settings.fcidump}: its ORBSYM could be Molpro's labels, from 1, or PySCF's, from 0, "
            f"and {key} names another state in each; {('PySCF', 'Molpro')[likelier]}'s were taken. "
            'Give system.numbering = "molpro" or "pyscf" to settle it'
        )
    return likelier


def _first_label(
    settings: Settings, head: Header, found: fcidump.Integrals, given: np.ndarray
) -> int | None:
    """None if the labels are wrong in any numbering."""
    fitting = labels.numberings(given, found.one_body, found.two_body)
    if settings.numbering is None:
        return (
            _chosen(settings, head, found, given)
            if len(fitting) > 1
            else min(fitting, default=None)
        )
    if labels.FIRST[settings.numbering] not in fitting:
        raise InputError(
            f'{settings.fcidump}: with system.numbering = "{settings.numbering}", ORBSYM disagrees '
            "with the integrals"
        )
    return labels.FIRST[settings.numbering]


def symmetry_of(
    settings: Settings, head: Header, found: fcidump.Integrals
) -> tuple[np.ndarray, int | None, int]:
    """The orbitals' irreps, the state's if one is asked for, and the first label."""
    given = np.array(head.labels or [1] * head.n_orbitals)
    first = _first_label(settings, head, found, given) if head.labels else 1
    if first is None:
        message = f"{settings.fcidump}: ORBSYM disagrees with the integrals"
        symmetric = 0 if head.molcas == "yes" else 1
        if settings.irrep is not None or (head.state or 0) > symmetric:
            raise InputError(f"{message}, so the irrep that is asked for has no meaning")
        found.warnings.append(f"{message}; the labels were ignored")
        return 0 * given, None, 1
    irreps = labels.to_irreps(given, first)
    state = _named(settings, head, first)
    if settings.irrep is None:
        state = _state_of_isym(settings, head, found, irreps)
    if state is not None and not 0 <= state < 8:
        raise InputError(f"{settings.fcidump}: ISYM or system.irrep is not the number of an irrep")
    products = labels.reachable(irreps, electrons_of(settings, head))
    if (state == 0 and not irreps.any()) or (
        _is_placeholder(settings, head) and state not in products
    ):
        return irreps, None, first  # every state has this irrep, or none has, so it names nothing
    if state and first == 0 and settings.irrep is None and settings.occupations is None:
        found.warnings.append(
            f"{settings.fcidump}: its ORBSYM has PySCF's labels, from 0, but ISYM counts from 1, so "
            f"ISYM = {head.state} was taken as irrep {state}; give system.irrep to settle it"
        )
    return irreps, state, first
