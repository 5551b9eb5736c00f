"""An atom's label, such as `O`, `O1` or `ghost-O1`, and what a table by label gives that atom."""

import re
from collections.abc import Mapping
from typing import TypeVar

from pyscf.data.elements import ELEMENTS

_PLAIN = re.compile(r"([a-z]{1,3})([@\d]{0,8})", re.I | re.A)
# PySCF's two forms, and those of Psi4, Gaussian, ORCA and NWChem.
_GHOST = re.compile(
    r"(?:ghost|gh|x)[-_:](.+)|@(.+)|gh\((.+)\)|(.+)[-_](?:bq|gh|ghost)|(.+):|bq(.+)", re.I
)
Value = TypeVar("Value")


def standard(text: str) -> str | None:
    """The label in our spelling; None if it names no element."""
    ghost = _GHOST.fullmatch(text)
    name = ghost[ghost.lastindex or 0] if ghost else text
    # In Bq1 or ghost-1 the number only counts the ghosts.
    if re.fullmatch(r"[0-9]{1,3}", text) and int(name) < len(ELEMENTS):
        name = ELEMENTS[int(name)]
    match = _PLAIN.fullmatch(name)
    if not match or match[1].capitalize() not in ELEMENTS[1:]:
        return None
    return ("ghost-" if ghost else "") + match[1].capitalize() + match[2]


def is_ghost(label: str) -> bool:
    return bool(_GHOST.fullmatch(label))


def element_of(label: str) -> str:
    return re.sub(r"^ghost-|[@\d]+$", "", standard(label) or label)


def _keys_for(label: str) -> list[str]:
    """The most specific first. A ghost has the functions that it would have as a real atom."""
    own, element = standard(label) or label, element_of(label)
    keys = [own]
    if own.removeprefix("ghost-") != element:
        keys.append(own.removeprefix("ghost-"))
    if is_ghost(label):
        keys.append(f"ghost-{element}")
    return [*keys, element, "default"]


def looked_up(table: Mapping[str, Value], label: str) -> Value | None:
    by_label = {standard(key) or key.lower(): value for key, value in table.items()}
    return next((by_label[key] for key in _keys_for(label) if by_label.get(key)), None)


def strays(table: Mapping[str, Value], labels: list[str]) -> list[str]:
    """The keys that serve no atom, unless they are plain elements, as in a table for many jobs."""
    used = {key for label in labels for key in _keys_for(label)}
    return [
        key
        for key in table
        if (name := standard(key) or key.lower()) not in used
        and name.removeprefix("ghost-") not in ELEMENTS
    ]
