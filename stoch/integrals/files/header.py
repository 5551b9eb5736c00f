"""The Fortran namelist at the top of an FCIDUMP."""

import re
from pathlib import Path
from typing import Literal, NamedTuple, TextIO

from stoch.integrals.hamiltonian import MOST_ORBITALS
from stoch.runtime.errors import InputError

_MOST_LINES = 5000
_END = re.compile(r"[&$]\s*END|/", re.I)
# OpenMolcas's fields have fixed widths, and its ISYM stands last, alone and with no comma.
_MOLCAS = re.compile(
    r", NORB=[ \d]{3},NELEC=[ \d]{3},MS2=[ \d]{3},\s*ORBSYM=( [1-8],)+\s*ISYM=[0-7]\s*"
)
_LIKE_MOLCAS = re.compile(r"\n[ \t]*ISYM[ \t]*=[ \t]*[0-7]\s*\Z")
_PYSCF = re.compile(r", NORB=[ \d]{4},NELEC=[ \d]{2,4},MS2=-?\d+,\s+ORBSYM=[\d,]+\s+ISYM=\d,\s*")
_OURS = re.compile(r", NORB=\d+,NELEC=\d+,MS2=-?\d+,\n  ORBSYM=([1-8],)+\n  ISYM=[1-8],\n ")


class Header(NamedTuple):
    n_orbitals: int
    electrons: int
    spin: int
    labels: list[int] | None  # ORBSYM
    state: int | None  # ISYM
    molcas: Literal["yes", "perhaps", "no"]  # whether OpenMolcas, whose ISYM is from 0, wrote it
    layout: Literal["pyscf", "ours", "other"]  # PySCF's ORBSYM may count from 0, and ours never
    transcorrelated: bool
    momenta: bool  # whether the orbitals have labels of L_z or of k
    lines: int


def _namelist(text: TextIO, path: Path) -> tuple[str, int]:
    """The header's text without comments or strings, and the line on which it ends."""
    body = ""
    for number in range(1, _MOST_LINES):
        if not (line := text.readline(1 << 16)):
            break
        if not body.strip() and line.strip():
            if not (opening := re.match(r"\s*[&$]\s*FCI", line, re.I)):
                raise InputError(f"{path}, line {number}: an FCIDUMP starts with &FCI")
            line = "," + line[opening.end() :]
        line = re.sub(r"'[^']*'|\"[^\"]*\"|!.*", " ", line)
        if end := _END.search(line):
            if line[end.end() :].strip(" ,\t\n"):
                raise InputError(f"{path}, line {number}: there is text after the header's end")
            return body + line[: end.start()], number
        body += line
    raise InputError(f"{path}, line {number}: the header has not ended with &END or /")


def _integers(name: str, text: str, place: str) -> list[int]:
    """A Fortran list of integers, in which 3*1 stands for 1, 1, 1."""
    numbers: list[int] = []
    for field in text.replace(",", " ").split():
        if not (match := re.fullmatch(r"(?:(\d{1,4})\*)?([+-]?\d{1,18})", field, re.A)):
            raise InputError(f"{place}: {name} has {field[:20]!r}, which is not a whole number")
        numbers += [int(match[2])] * int(match[1] or 1)
        if len(numbers) > 100 * MOST_ORBITALS:
            raise InputError(f"{place}: {name} has far too many entries")
    return numbers


def _from_molcas(body: str, labels: list[int] | None) -> Literal["yes", "perhaps", "no"]:
    if _MOLCAS.fullmatch(body):
        return "yes"
    by_irrep = labels and labels == sorted(labels) and labels[0] >= 1
    return "perhaps" if by_irrep and _LIKE_MOLCAS.search(body) else "no"


def _layout(body: str) -> Literal["pyscf", "ours", "other"]:
    return "pyscf" if _PYSCF.fullmatch(body) else "ours" if _OURS.fullmatch(body) else "other"


def read(text: TextIO, path: Path) -> Header:
    body, lines = _namelist(text, path)
    place = f"{path}, header (to line {lines})"
    parts = re.split(r"\b([A-Z]\w{0,30})\s{0,80}=", body.upper())
    keys = dict(zip(parts[1::2], parts[2::2], strict=True))
    if len(keys) < len(parts) // 2:
        raise InputError(f"{place}: a key is given twice")

    def number(name: str, needed: bool = False) -> int | None:
        found = _integers(name, keys.get(name, ""), place)
        if len(found) > 1 or (needed and not found):
            raise InputError(f"{place}: {name} must be given, as one number")
        return found[0] if found else None

    def flag(name: str) -> bool:
        return keys.get(name, "").strip(" .,\t\n")[:1] in tuple("T123456789")

    if flag("UHF") or flag("IUHF"):
        raise InputError(
            f"{place}: unrestricted integrals are not supported; write RHF or ROHF ones"
        )
    if flag("TREL") or flag("COMPLEX") or flag("ICMPLX"):
        raise InputError(f"{place}: complex and relativistic integrals are not supported")
    orbitals = number("NORB", True) or 0
    electrons = number("NELEC", True) or 0
    if not 0 < orbitals <= MOST_ORBITALS:
        raise InputError(
            f"{place}: NORB = {orbitals} is outside the limits of 1 to {MOST_ORBITALS}"
        )
    if not 0 < electrons <= 2 * orbitals:
        raise InputError(f"{place}: {orbitals} orbitals cannot hold NELEC = {electrons}")
    labels = _integers("ORBSYM", keys.get("ORBSYM", ""), place) or None
    if labels and len(labels) != orbitals:
        raise InputError(f"{place}: ORBSYM has {len(labels)} labels, but NORB = {orbitals}")
    spin = number("MS2")
    spin = electrons % 2 if spin is None else abs(spin)
    momenta = any(any(_integers(key, keys.get(key, ""), place)) for key in ("SYMLZ", "KSYM"))
    molcas = _from_molcas(body.upper(), labels)
    return Header(
        orbitals, electrons, spin, labels, number("ISYM"), molcas, _layout(body.upper()),
        flag("ST"), momenta, lines,
    )  # fmt: skip
