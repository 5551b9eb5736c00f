"""The text of a Molden file, parsed section by section into plain numbers."""

import math
import re
from typing import NamedTuple

from pyscf.data.elements import ELEMENTS

from stoch.runtime.errors import InputError

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([ed][+-]?[0-9]+)?")
_SYMBOLS = {symbol.lower(): symbol for symbol in ELEMENTS}


class Line(NamedTuple):
    where: str
    text: str  # lower case, stripped

    def refuse(self, cause: str) -> InputError:
        return InputError(f"{self.where}: {cause}, in {self.text[:60]!r}")

    def words(self, form: str, *counts: int) -> list[str]:
        if len(words := self.text.split()) not in counts:
            raise self.refuse(f"expected '{form}'")
        return words

    def real(self, word: str) -> float:
        value = float(word.replace("d", "e")) if _NUMBER.fullmatch(word) else math.nan
        if not abs(value) < 1e30:
            raise self.refuse(f"{word[:30]!r} is not a usable number")
        return value

    def whole(self, word: str, low: int, high: int) -> int:
        value = self.real(word)
        if value != int(value) or not low <= value <= high:
            raise self.refuse(f"expected a whole number from {low} to {high}, not {word}")
        return int(value)


class Atom(NamedTuple):
    symbol: str
    charge: int
    position: list[float]


class Shell(NamedTuple):
    atom: int
    angular: int
    primitives: list[list[float]]


class Orbital(NamedTuple):
    line: Line
    fields: dict[str, str]
    coefficients: dict[int, float]


def split_sections(text: str, source: str) -> dict[str, list[Line]]:
    """Lines by section name. The first line of each is the rest of its heading."""
    sections: dict[str, list[Line]] = {}
    current: list[Line] = []
    for number, raw in enumerate(text.lower().replace("\u2212", "-").split("\n"), start=1):
        line = Line(f"{source}, line {number}", raw.strip())
        if heading := re.match(r"\[([^\]]*)\](.*)", line.text):
            name = heading[1].strip()
            if name in sections and name in ("atoms", "gto", "mo"):
                raise line.refuse("this section appears twice")
            current = sections[name] = [Line(line.where, heading[2].strip())]
        elif line.text and not line.text.startswith("#"):
            current.append(line)
    for name, title in (("atoms", "Atoms"), ("gto", "GTO"), ("mo", "MO")):
        if len(sections.get(name, [])) < 2:
            raise InputError(f"{source}: the Molden section [{title}] is missing or empty")
    return sections


def parse_atoms(lines: list[Line]) -> list[Atom]:
    atoms: list[Atom] = []
    for line in lines:
        name, number, charge, *position = line.words("element number charge x y z", 6)
        if line.real(number) != len(atoms) + 1:
            raise line.refuse(f"expected atom number {len(atoms) + 1}")
        nuclear = line.whole(charge, 0, len(ELEMENTS) - 1)
        symbol = _SYMBOLS.get(name.rstrip("0123456789_"), ELEMENTS[nuclear])
        if nuclear > ELEMENTS.index(symbol):
            raise line.refuse(f"{symbol} cannot have nuclear charge {nuclear}")
        atoms.append(Atom(symbol, nuclear, [line.real(word) for word in position]))
    return atoms


def parse_shells(lines: list[Line], n_atoms: int) -> list[Shell]:
    shells: list[Shell] = []
    atom = None
    rest = iter(lines)
    for line in rest:
        if line.text[0].isdigit():
            words = line.words("atom 0", 1, 2)
            if len(words) == 2 and line.real(words[1]) != 0:
                raise line.refuse("expected a shell or an atom's number; is a primitive extra?")
            atom = line.whole(words[0], 1, n_atoms) - 1
            continue
        kind, count, *scale = line.words("shell primitives 1.00", 2, 3)
        if atom is None or kind not in ("sp", *"spdfghi"):
            raise line.refuse("expected an atom's number, then shells from s to i")
        factor = (line.real(scale[0]) if scale else 1.0) ** 2 or 1.0
        rows = []
        for _ in range(line.whole(count, 1, 64)):
            if (row := next(rest, None)) is None:
                raise line.refuse("the section ends inside this shell")
            rows.append([row.real(w) for w in row.words("exponent coefficient", 1 + len(kind))])
            if not 1e-12 < rows[-1][0] * factor < 1e15:
                raise row.refuse("an exponent must lie between 1e-12 and 1e15")
        for column, letter in enumerate(kind, start=1):
            if not any(abs(values[column]) > 1e-30 for values in rows):
                raise line.refuse("every coefficient of this shell is zero")
            primitives = [[values[0] * factor, values[column]] for values in rows]
            shells.append(Shell(atom, "spdfghi".index(letter), primitives))
    return shells


def parse_orbitals(lines: list[Line], n_functions: int) -> list[Orbital]:
    orbitals: list[Orbital] = []
    for line in lines:
        if "=" in line.text:
            name, value = (part.strip() for part in line.text.split("=", 1))
            if not orbitals or orbitals[-1].coefficients:
                orbitals.append(Orbital(line, {}, {}))
            if name in orbitals[-1].fields:
                raise line.refuse("the orbital before this one has no coefficients")
            if name in ("ene", "occup"):
                line.real(value)
            orbitals[-1].fields[name] = value
            continue
        index, value = line.words("function coefficient", 2)
        if not orbitals:
            raise line.refuse("expected 'Ene=' and 'Occup=' before the coefficients")
        function = line.whole(index, 1, n_functions) - 1
        if function in orbitals[-1].coefficients:
            raise line.refuse("this function appears twice in one orbital")
        orbitals[-1].coefficients[function] = line.real(value)
    for line, fields, coefficients in orbitals:
        if not coefficients or not {"ene", "occup"} <= fields.keys():
            raise line.refuse("this orbital lacks 'Ene=', 'Occup=' or its coefficients")
        if fields.get("spin", "alpha") not in ("alpha", "beta"):
            raise line.refuse("this orbital's spin is neither Alpha nor Beta")
        if not -0.1 < line.real(fields["occup"]) < 2.1:  # those of a relaxed density stray a little
            raise line.refuse("this orbital's occupation is not between 0 and 2")
    return orbitals
