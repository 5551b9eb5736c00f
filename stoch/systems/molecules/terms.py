"""The names of the states of linear molecules and atoms, which say more than an abelian irrep."""

import re
import unicodedata
from typing import NamedTuple

from stoch.runtime.errors import InputError

_GREEK = ("Sigma", "Pi", "Delta", "Phi", "Gamma")
_GREEK_LETTERS = "σπδφγ"
_ATOMIC = "SPDFGHIKL"
_NEAR = 1.5  # a short wavefunction mixes terms, whose values differ by 4 or more
_MARKS = re.compile(r"[\s_^{}()\\$]")
_PYSCF = re.compile(r"(?:a(?P<sign>[12])|e(?P<quantum>[1-9]\d?))(?P<rest>[guxy]{0,2})")
_USUAL = re.compile(rf"(?P<spin>\d\d?)?(?P<letter>{'|'.join(_GREEK).lower()})(?P<rest>[guxy+-]*)")
_OF_ATOM = re.compile(rf"(?P<spin>\d\d?)?(?P<letter>[{_ATOMIC.lower()}])(?P<rest>[guoe°]?)")
_OF_SO3 = re.compile(rf"(?P<letter>[{_ATOMIC.lower()}])(?P<m>[+-]\d)")


class Term(NamedTuple):
    name: str  # the usual one, such as Delta_g
    quantum: int  # Lambda, or L if it is `total`
    total: bool
    irreps: tuple[int, ...]  # abelian ones that have a component of it; the first was asked for
    multiplicity: int | None = None  # if the name has one


class Frame(NamedTuple):
    """How D2h or C2v lies on a linear molecule or an atom."""

    inversion: bool  # D2h
    axis: int = 2  # which of the group's three
    spherical: bool = False

    def irrep(self, standard: int) -> int:
        """From its number where the axis is z. PySCF's numbers of B1, B2 and B3 go in a cycle."""
        turn = standard & 3
        return standard & 4 | (turn and (turn + 1 - self.axis) % 3 + 1)


def _plain(name: str) -> str:
    """In lower case, with Greek spelt out, and with no marks of raising or lowering."""
    text = _MARKS.sub("", unicodedata.normalize("NFKC", name).lower())
    for letter, word in zip(_GREEK_LETTERS, _GREEK, strict=True):
        text = text.replace(letter, word.lower())
    return text.replace("\N{MINUS SIGN}", "-").replace("plus", "+").replace("minus", "-")


def _components(quantum: int, odd: bool) -> tuple[int, int]:
    """The x and the y one, where the axis is z; or for no momentum, Sigma+ and Sigma-."""
    x = 2 * (quantum % 2) ^ 5 * odd
    return x, x ^ 1


def _linear(quantum: int, odd: bool, second: bool, frame: Frame) -> Term:
    """`second` is for the y component, or for Sigma-."""
    pair = _components(quantum, odd)[:: -1 if second else 1]
    parity = "gu"[odd] if frame.inversion else ""
    name = f"E{quantum}{parity}"
    if quantum < len(_GREEK):
        name = _GREEK[quantum] + (parity and f"_{parity}") + ("" if quantum else "+-"[second])
    return Term(name, quantum, False, tuple(map(frame.irrep, pair if quantum else pair[:1])))


def _atomic(quantum: int, odd: bool, frame: Frame) -> Term:
    irreps = _components(quantum, odd) if quantum else (4 * odd,)
    return Term(f"{_ATOMIC[quantum]}_{'gu'[odd]}", quantum, True, tuple(map(frame.irrep, irreps)))


def _read_linear(found: re.Match[str], frame: Frame, start: str) -> Term:
    parts, rest = found.groupdict(), found["rest"]
    if parts.get("sign"):
        quantum, rest = 0, rest + "+-"[parts["sign"] == "2"]
    else:
        quantum = int(parts.get("quantum") or _GREEK.index(parts["letter"].title()))
    parity, sign, side = (re.sub(f"[^{kind}]", "", rest) for kind in ("gu", "+-", "xy"))
    if len(parity) != frame.inversion:
        cause = "needs a g or a u" if frame.inversion else "has a g or a u, which this group lacks"
        raise InputError(f"{start} {cause}")
    if len(sign) != (quantum == 0) or len(side) > (quantum > 0):
        raise InputError(f"{start}: Sigma needs a + or a -, and only the others take an x or a y")
    return _linear(quantum, parity == "u", sign + side in ("-", "y"), frame)


def _read_atomic(found: re.Match[str], frame: Frame, start: str) -> list[Term]:
    if not (frame.spherical and frame.inversion):
        raise InputError(f"{start} is a term of an atom, and needs one with D2h symmetry or more")
    quantum = _ATOMIC.index(found["letter"].upper())
    if "m" in found.groupdict():  # PySCF's name of an orbital, which has the parity of l
        if abs(m := int(found["m"])) > quantum:
            raise InputError(f"{start} is not an irrep of SO3")
        term = _atomic(quantum, quantum % 2 == 1, frame)
        if quantum == 1:
            term = term._replace(irreps=(frame.irrep(_components(abs(m), True)[m < 0]),))
        return [term]
    parities = [found["rest"] in "uo°"] if found["rest"] else [False, True]
    return [_atomic(quantum, odd, frame) for odd in parities]


def _match(name: str) -> re.Match[str] | None:
    patterns = (_PYSCF, _USUAL, _OF_ATOM, _OF_SO3)
    return next(filter(None, (pattern.fullmatch(_plain(name)) for pattern in patterns)), None)


def is_term(name: str) -> bool:
    """That includes A1 and A2, which C2v has too."""
    return _match(name) is not None


def is_atomic(name: str) -> bool:
    found = _match(name)
    return found is not None and found.re in (_OF_ATOM, _OF_SO3)


def read(name: str, frame: Frame, key: str) -> tuple[Term, ...]:
    """One term; or for an atom's with no parity, both. `key` is where the name was given."""
    found, start = _match(name), f"{key}: '{name}'"
    assert found
    terms = (
        _read_atomic(found, frame, start)
        if is_atomic(name)
        else [_read_linear(found, frame, start)]
    )
    spin = found.groupdict().get("spin")
    return tuple(term._replace(multiplicity=int(spin) if spin else None) for term in terms)


def check_spin(term: Term, twice_spin: int, key: str) -> None:
    if term.multiplicity not in (None, twice_spin + 1):
        raise InputError(
            f"{key} names a multiplicity of {term.multiplicity}, but the spin is 2S = {twice_spin}"
        )


def nearest(value: float, total: bool, irrep: int, frame: Frame) -> Term | None:
    """The term of this abelian irrep whose Lz^2 or L^2 is near the value, if there is one."""
    standard = next(number for number in range(8) if frame.irrep(number) == irrep)
    odd = standard >= 4
    for quantum in range(len(_ATOMIC)):
        if abs(value - quantum * (quantum + total)) > _NEAR:
            continue
        if total and quantum != (standard & 3 == 0):  # S has no B irrep, and P has no A
            return _atomic(quantum, odd, frame)
        if not total and standard in (pair := _components(quantum, odd)):
            return _linear(quantum, odd, standard == pair[1], frame)
    return None


def _of_number(number: int, inversion: bool) -> str:
    """From PySCF's number of an irrep of Dooh or Coov, a name that keeps its component."""
    quantum, odd = 2 * (number // 10) + (number % 10 >> 1 & 1), number % 10 >= 4
    second = number % 10 == _components(quantum, odd)[1]
    name = _linear(quantum, odd, second, Frame(inversion)).name
    return name + ("xy"[second] if quantum else "")


def named_by(wfnsym: str | int, group: str | None) -> str | None:
    """The term that a PySCF solver's `wfnsym` names in this group, unless it is an abelian irrep."""
    linear = group in ("Dooh", "Coov")
    if isinstance(wfnsym, str):
        if _plain(wfnsym) in ("a1", "a2"):
            return _of_number(int(wfnsym[-1]) - 1, False) if linear else None
        return wfnsym if is_term(wfnsym) else None
    level, number = divmod(int(wfnsym), 100)
    if level:  # of SO3, where PySCF's own choice is always a number of D2h
        m = (2 * (number // 10) + (number % 10 >> 1 & 1)) * (-1) ** (number % 10 in (1, 3, 4, 6))
        return f"{_ATOMIC[level].lower()}{m:+d}"
    if linear or number >= 10:
        return _of_number(number, group in ("Dooh", "D2h") or number % 10 >= 4)
    return None
