"""Basis sets and ECPs as plain numbers: from PySCF, the Basis Set Exchange, or a file.

PySCF evaluates the text of a basis as Python, so it is given only the names in its library.
"""

import re
import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any

from pyscf import gto
from pyscf.data.elements import ELEMENTS

from stoch.runtime.errors import InputError, suggestion
from stoch.runtime.text import read_text

Source = str | Path  # a name, or a file
_PYSCF_NAME = re.compile(r"(unc-?)?([\w+*(), -]{1,60})(@\w{1,30})?", re.A | re.I)
_POPLE = re.compile(r"(321|431|631|6311)\+{0,2}g\([\w,]+\)")
_FORMATS = {  # of the Basis Set Exchange's readers, with a line by which each is known
    "json": r"\A\s*\{",
    "turbomole": r"^\s*\$(basis|ecp)",
    "gaussian94": r"^\s*\*\*\*\*",
    "molpro": r"^\s*basis\s*=\s*\{",
    "cfour": r"^[a-z]{1,3}:\S",
    "nwchem": r"^\s*[a-z]{1,3}\s+([spdfghik]|sp|nelec\s+\d+)\s*$",
}


def squeezed(name: str) -> str:
    return re.sub(r"[-_ ]", "", name.lower())


def _from_pyscf(loader: Any, name: str, element: str) -> Any:
    match = _PYSCF_NAME.fullmatch(name)
    key = squeezed(match[2]) if match else ""
    listed = key in gto.basis.ALIAS or key in gto.basis.USER_BASIS_ALIAS
    if not match or not (listed or "gth" in key or _POPLE.fullmatch(key)):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            # The space keeps a file of that name from being read in place of the library.
            return loader(f"{match[1] or ''}{match[2]} {match[3] or ''}", element)
        except (
            RuntimeError, LookupError, ValueError, OSError, AssertionError, TypeError
        ):  # fmt: skip
            return None


def _exchange_names() -> dict[str, str]:
    import basis_set_exchange  # slow to import, and seldom needed

    return {squeezed(name): name for name in basis_set_exchange.get_all_basis_names()}


def _from_exchange(name: str, number: str) -> dict[str, Any]:
    import basis_set_exchange

    try:
        known = _exchange_names()[squeezed(name)]
        return dict(basis_set_exchange.get_basis(known, elements=[number])["elements"][number])
    except KeyError:
        return {}


def _with_nwchem_headings(text: str) -> str:
    """PySCF's files, and pasted blocks, lack the lines that open and close a section."""
    if re.search(r"(?im)^\s*basis\b", text):
        return text
    basis, *potentials = re.split(r"(?im)^\s*ecp\s*$", re.sub(r"(?im)^\s*end\s*$", "", text))
    sections = [f"ECP\n{part}\nEND\n" for part in potentials]
    if re.search(r"(?m)^\s*[^#\s]", basis):
        sections.insert(0, f'BASIS "ao basis" SPHERICAL\n{basis}\nEND\n')
    return "".join(sections)


@lru_cache(maxsize=4)
def _parse(text: str, place: str) -> dict[str, Any]:
    from basis_set_exchange import readers

    form = next((name for name, mark in _FORMATS.items() if re.search(mark, text, re.I | re.M)), "")
    if not form:
        raise InputError(
            f"{place}: this is not a basis in the format of NWChem, Gaussian, Turbomole, Molpro, "
            "CFOUR or the Basis Set Exchange's JSON"
        )
    if form == "nwchem":
        text = _with_nwchem_headings(text)
    try:
        elements = readers.read_formatted_basis_str(text, form)["elements"]
        return {str(number): data for number, data in elements.items()}
    except Exception as error:  # the readers raise many kinds
        cause = str(error).split("\n")[0][:200]
        raise InputError(f"{place}: it cannot be read in the {form} format ({cause})") from None


def _entry(source: Source, element: str) -> dict[str, Any]:
    """An element's functions and ECP, in the layout of the Basis Set Exchange."""
    number = str(ELEMENTS.index(element))
    if isinstance(source, str):
        return _from_exchange(source, number)
    return dict(_parse(read_text(source, 1 << 24), str(source)).get(number, {}))


def _rows(exponents: list[str], columns: list[list[str]]) -> list[list[float]]:
    rows = [[float(number) for number in row] for row in zip(exponents, *columns, strict=True)]
    if not all(0 < row[0] < 1e15 and all(abs(value) < 1e15 for value in row) for row in rows):
        raise ValueError("an exponent is not positive, or a number is not finite")
    return rows


def _shells(entry: dict[str, Any]) -> list[Any]:
    shells = []
    for shell in entry.get("electron_shells", []):
        momenta, columns = [int(n) for n in shell["angular_momentum"]], shell["coefficients"]
        if not all(any(map(float, column)) for column in columns):
            raise ValueError("every coefficient of a function is zero")
        parts = [columns] if len(momenta) == 1 else [[column] for column in columns]  # as in sp
        for angular, part in zip(momenta, parts, strict=True):
            shells.append([angular, *_rows(shell["exponents"], part)])
    return sorted(shells, key=lambda shell: shell[0])


def _potential(entry: dict[str, Any]) -> list[Any]:
    parts = entry.get("ecp_potentials", [])
    if not parts:
        return []
    local = max(part["angular_momentum"][0] for part in parts)
    channels = []
    for part in parts:
        by_power: list[list[list[float]]] = [[] for _ in range(7)]
        rows = _rows(part["gaussian_exponents"], part["coefficients"][:1])
        for power, row in zip(part["r_exponents"], rows, strict=True):
            by_power[range(7).index(power)].append(row)
        angular = int(part["angular_momentum"][0])
        channels.append([-1 if angular == local else angular, by_power])
    return [int(entry["ecp_electrons"]), sorted(channels, key=lambda channel: channel[0])]


def _converted(convert: Any, source: Source, element: str) -> Any:
    try:
        return convert(_entry(source, element))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"{source}: its entry for {element} is unusable ({error})") from None


def functions(source: Source, element: str) -> list[Any]:
    """An element's shells, in PySCF's layout."""
    if isinstance(source, str):
        shells = _from_pyscf(lambda name, of: gto.format_basis({of: name})[of], source, element)
        if shells:
            return list(shells)
    if shells := _converted(_shells, source, element):
        return list(shells)
    if isinstance(source, str):
        known = {*gto.basis.ALIAS, *gto.basis.GTH_ALIAS, *_exchange_names()}
        if squeezed(source) not in known:
            raise InputError(
                f"system.basis: there is no basis {source[:60]!r} for {element}"
                f"{suggestion(squeezed(source[:60]), sorted(known))} (neither PySCF nor the "
                "Basis Set Exchange has it, and it is not the path of a file, such as ./basis)"
            )
    raise InputError(f"system.basis: {source} has no functions for {element}")


def potential_in_pyscf(name: str, element: str) -> list[Any]:
    return list(_from_pyscf(gto.basis.load_ecp, name, element) or [])


def potential(source: Source, element: str) -> list[Any]:
    """An element's ECP in PySCF's layout, which starts with its electrons; empty if it has none."""
    found = potential_in_pyscf(source, element) if isinstance(source, str) else []
    return found or list(_converted(_potential, source, element))
