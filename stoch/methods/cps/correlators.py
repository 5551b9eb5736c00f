"""Where the correlators sit on the lattice, and which of them share their amplitudes."""

from math import isqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoch.methods.cps.settings import Settings
from stoch.runtime.errors import InputError
from stoch.systems.lattices.lattice import Lattice

MAX_MODES = 24
MAX_PAIRED_SITES = 1024
NAMES = "site, pair, pair-all, line-N, square-N, cross-5, triangle-N, rhombus-N, hexagon-7"
Shape = list[tuple[int, int]]


class Correlators(NamedTuple):
    """Correlator c covers the sites domains[c] and reads amplitude table tables[c].

    translations[i] is a permutation of the sites; together they generate the symmetry imposed.
    """

    domains: list[tuple[int, ...]]
    tables: list[int]
    translations: list[NDArray[np.int64]]

    def table_sizes(self, species: int) -> list[int]:
        sites = {t: len(domain) for t, domain in zip(self.tables, self.domains, strict=True)}
        return [1 << species * sites[table] for table in range(len(sites))]


def place(settings: Settings, lattice: Lattice) -> Correlators:
    """Lay the job's correlators over the lattice, and tie those that a translation relates."""
    asked = settings.correlators
    domains: list[tuple[int, ...]] = []
    for entry in [asked] if isinstance(asked, str) else asked:
        domains += _named(entry, lattice) if isinstance(entry, str) else [_listed(entry, lattice)]
    if not domains:
        raise InputError(f"cps.correlators: the list is empty; the names are {NAMES}")
    widest = max(map(len, domains))
    if widest * lattice.species > MAX_MODES:
        raise InputError(
            f"cps.correlators: a correlator on {widest} sites has 2^{widest * lattice.species} "
            f"amplitudes; the most for this model is {MAX_MODES // lattice.species} sites"
        )
    translations = _translations(settings, lattice)
    moves = [permutation.tolist() for permutation in translations]
    # Translated copies list their sites in matching order. A copy that lands on the same sites in
    # another order counts again, or the product would lack the symmetry.
    table_of: dict[tuple[int, ...], int] = {}
    covered: set[frozenset[int]] = set()
    tables = 0
    for first in domains:
        if frozenset(first) in covered:
            continue
        waiting = [first]
        while waiting:
            domain = waiting.pop()
            if domain not in table_of:
                table_of[domain] = tables
                covered.add(frozenset(domain))
                waiting += [tuple(move[site] for site in domain) for move in moves]
        tables += 1
    return Correlators(list(table_of), list(table_of.values()), translations)


def _listed(sites: list[int], lattice: Lattice) -> tuple[int, ...]:
    if not sites or len(set(sites)) < len(sites) or min(sites) < 0 or max(sites) >= lattice.sites:
        raise InputError(
            f"cps.correlators: {sites} does not fit: a correlator lists different sites, "
            f"numbered from 0 to {lattice.sites - 1}"
        )
    return tuple(sites)


def _named(name: str, lattice: Lattice) -> list[tuple[int, ...]]:
    """Every place on the lattice where the named shape fits."""
    if name == "pair-all":
        if lattice.sites > MAX_PAIRED_SITES:
            raise InputError(f'cps.correlators: "pair-all" takes up to {MAX_PAIRED_SITES} sites')
        return [(i, j) for i in range(lattice.sites) for j in range(i + 1, lattice.sites)]
    domains: list[tuple[int, ...]] = []
    for shape in _shapes(name, lattice):
        for sites in lattice.site_at(lattice.positions[:, None] + np.array(shape)).tolist():
            if min(sites) >= 0 and len(set(sites)) == len(sites):
                domains.append(tuple(sites))
    if not domains:
        raise InputError(
            f'cps.correlators: "{name}" does not fit on a {lattice.shape[0]}x{lattice.shape[1]} '
            "lattice; choose a smaller correlator"
        )
    return domains


def _shapes(name: str, lattice: Lattice) -> list[Shape]:
    """Every orientation of a named correlator, as steps from one of its sites."""
    family, _, number = {"site": "line-1", "pair": "line-2"}.get(name, name).partition("-")
    size = int(number) if number.isdecimal() and len(number) < 4 else 0
    home = {"square": "square", "cross": "square"} | dict.fromkeys(
        ["triangle", "rhombus", "hexagon"], "triangular"
    )
    if home.get(family, lattice.kind) != lattice.kind:
        raise InputError(
            f'cps.correlators: "{name}" does not fit a {lattice.kind} lattice; '
            f"it needs a {home[family]} one"
        )
    steps = lattice.directions
    if family == "line" and size:
        return [[(i * x, i * y) for i in range(size)] for x, y in steps]
    if name in ("cross-5", "hexagon-7"):
        return [[(0, 0), *steps, *((-x, -y) for x, y in steps)]]
    side = isqrt(size)
    if family in ("square", "rhombus") and side > 1 and side * side == size:
        edges = [((1, 0), (0, 1)), ((1, 0), (1, -1)), ((0, 1), (1, -1))]
        grid = [(i, j) for i in range(side) for j in range(side)]
        return [
            [(i * a[0] + j * b[0], i * a[1] + j * b[1]) for i, j in grid]
            for a, b in edges[: 1 if family == "square" else 3]
        ]
    side = isqrt(2 * size)
    if family == "triangle" and side > 1 and side * (side + 1) == 2 * size:
        upright = [(i, j) for i in range(side) for j in range(side - i)]
        return [upright, [(-i, -j) for i, j in upright]]
    raise InputError(
        f'cps.correlators: "{name}" is not a known correlator. The names are {NAMES}, where N '
        "counts the sites: 4, 9, ... for squares and rhombuses, and 3, 6, ... for triangles"
    )


def _translations(settings: Settings, lattice: Lattice) -> list[NDArray[np.int64]]:
    """Generators of the translations that keep every site on its sublattice."""
    cell = settings.sublattices
    if settings.translation is False or not any(lattice.periodic):
        if settings.translation or cell is not None:
            key = "sublattices" if cell is not None else "translation"
            raise InputError(
                f"cps.{key}: translational symmetry needs system.periodic and cps.translation on"
            )
        return []
    lengths = [
        n if joined else 0 for n, joined in zip(lattice.shape, lattice.periodic, strict=True)
    ]
    if cell is None:
        natural = 3 if lattice.kind == "triangular" else 2
        cell = 1 if any(length % natural for length in lengths) else natural
    periods = [cell, cell] if isinstance(cell, int) else [*cell, 1][:2]
    if min(periods) < 1 or (isinstance(cell, list) and len(cell) not in (1, 2)):
        raise InputError("cps.sublattices: give a positive number, or one for each direction")
    if any(length % period for length, period in zip(lengths, periods, strict=True)):
        raise InputError(
            f"cps.sublattices: {cell} does not fit: it must divide the periodic lengths of the "
            f"{lattice.shape[0]}x{lattice.shape[1]} lattice"
        )
    steps = [(periods[0], 0), (0, periods[1])]
    if isinstance(cell, int):
        steps.append((1, 1))
    moved = [lattice.site_at(lattice.positions + step) for step in steps]
    return [permutation for permutation in moved if permutation.min() >= 0]
