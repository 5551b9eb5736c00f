"""Print docs/settings.md, from the classes that validate a job."""

import inspect
import json
import re
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from stoch.runtime.settings import Table
from stoch.workflow import methods
from stoch.workflow.job import SYSTEMS, JastrowSettings
from stoch.workflow.studies.settings import SCAN_HELP, Atomisation

_WORDS = {
    "int": "integer",
    "float": "number",
    "str": "text",
    "bool": "true or false",
    "Path": "path",
    "tuple": "list",
    "dict": "table",
    "Callable": "function",
}
_TIMES = ("walltime", "checkpoint_interval")
_HEAD = """# Job settings

<!-- Made by `make docs`. Edit the Settings classes instead. -->

A job is a TOML file with one `[system]`, one method table, and optionally `[jastrow]`, `[scan]` and
`[atomisation]`. An empty table means its defaults. Keys and named choices are read in any letter
case, `1e5` will do for an integer, and paths are relative to the job file. A key that the
job's other choices leave unused, such as `tau` beside `accuracy`, gives a warning."""


def kind(annotation: Any) -> str:
    """A key's type, in words."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return kind(inner[0])
    if origin is Literal:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in inner)
    if origin in (Union, UnionType):
        return " or ".join(kind(part) for part in inner if part is not type(None))
    name = (origin or annotation).__name__
    return _WORDS.get(name, name)


def as_text(description: str | None) -> str:
    """Outside code, a browser would take an average such as <r^2> for a tag, and hide it."""
    return re.sub(r"(`[^`]*`)|<", lambda match: match[1] or "&lt;", description or "")


def section(title: str, table: type[Table]) -> str:
    """The Markdown for one table of a job."""
    lines = [
        f"## {title}",
        "",
        inspect.getdoc(table) or "",
        "",
        "| key | type | default | meaning |",
        "|---|---|---|---|",
    ]
    for key, field in table.model_fields.items():
        default = (
            "required"
            if field.is_required()
            else ""
            if field.default is None
            else f"`{json.dumps(field.default)}`"
        )
        typed = "time" if key in _TIMES else kind(field.annotation)
        lines.append(f"| `{key}` | {typed} | {default} | {as_text(field.description)} |")
    return "\n".join(lines)


def page() -> str:
    titles = ("a molecule", "integrals from files", "a lattice")
    parts = [
        section(f"`[system]`: {title}", table)
        for title, (table, _) in zip(titles, SYSTEMS, strict=True)
    ]
    parts.append(section("`[jastrow]`", JastrowSettings))
    parts += [f"## `[scan]`\n\n{SCAN_HELP}", f"## `[atomisation]`\n\n{inspect.getdoc(Atomisation)}"]
    parts += [section(f"`[{name}]`", methods.named(name).settings) for name in methods.PACKAGES]
    return "\n\n".join([_HEAD, *parts])


if __name__ == "__main__":
    print(page())
