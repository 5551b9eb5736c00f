"""The base of every job table: one class gives its validation, defaults and reference page."""

import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)


def _leaves(annotation: Any) -> list[Any]:
    """The plain types and literal values inside an annotation."""
    inner = get_args(annotation)
    if get_origin(annotation) is Literal:
        return list(inner)
    return [leaf for part in inner for leaf in _leaves(part)] or [annotation]


class RankLimit(NamedTuple):
    """The ranks that a method has work for, and the key that would raise their number."""

    ranks: int
    key: str | None = None


class Table(BaseModel):
    """Keys and named choices are read in any letter case. An unknown key is refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    # The keys that `--resume` lets differ from the checkpoint's.
    may_change: ClassVar[frozenset[str]] = frozenset()

    @property
    def writes(self) -> list[Path]:
        """The files that this table asks for, besides the result."""
        return []

    @property
    def rank_limit(self) -> RankLimit | None:
        """None if the method can use any number. Those that do not sample run on rank 0."""
        return RankLimit(1)

    @property
    def has_goal(self) -> bool:
        """Whether enough launches would bring the run to its end."""
        return True

    @model_validator(mode="before")
    @classmethod
    def _as_typed(cls, table: Any) -> Any:
        """Fold the case of keys and choices, and refuse a boolean that would pass for 0 or 1."""
        if not isinstance(table, dict):
            return table
        clean = {}
        for typed, value in table.items():
            name = str(typed).lower()
            if name in clean:
                raise ValueError(f"'{name}' is given twice")
            field = cls.model_fields.get(name)
            allowed = _leaves(field.annotation) if field else [bool]
            if isinstance(value, bool) and bool not in allowed:
                raise ValueError(f"'{name}' cannot be true or false")
            if isinstance(value, str):
                choices = {leaf.lower(): leaf for leaf in allowed if isinstance(leaf, str)}
                value = choices.get(value.strip().lower(), value)
            clean[name] = value
        return clean


def _seconds(value: Any) -> Any:
    """A time in SLURM's form, as seconds. A number passes through."""
    if not isinstance(value, str):
        return value
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", value.strip())):
        raise ValueError('write it as "HH:MM:SS", "DAYS-HH:MM:SS" or a number of seconds')
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _within_reach(error: float) -> float:
    """A target beyond these is as good as never or at once, and its powers would overflow."""
    return min(max(error, 1e-30), 1e30)


def _beside_job(path: Path, info: ValidationInfo) -> Path:
    """A relative path counts from the job file's folder."""
    if "\0" in str(path):
        raise ValueError("a path cannot hold a null character")
    return (info.context or {}).get("folder", Path()) / path


def _existing(path: Path) -> Path:
    try:
        if path.is_file():
            return path
    except OSError as error:
        raise ValueError(error.strerror) from None
    raise ValueError(f"there is no file {path}")


Count = Annotated[int, Field(ge=1, le=10**15)]  # a whole float, such as 1e5, is accepted
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Walltime = Annotated[float, BeforeValidator(_seconds), Field(gt=0)]
Target = Annotated[float, Field(gt=0), AfterValidator(_within_reach)]
OutputPath = Annotated[Path, AfterValidator(_beside_job)]
InputPath = Annotated[OutputPath, AfterValidator(_existing)]


class SampledTable(Table):
    """The keys that every stochastic method has."""

    may_change: ClassVar[frozenset[str]] = frozenset(
        {"target_error", "walltime", "checkpoint_interval"}
    )
    # If `walltime` lifts the method's usual length: the keys that still end the run.
    goals: ClassVar[tuple[str, ...]] = ()

    seed: Seed = Field(0, description="One seed gives one result, on any number of ranks.")
    target_error: Target | None = Field(
        None, description="Stop when the standard error has fallen to this."
    )
    walltime: Walltime | None = Field(
        None,
        description='Stop with a checkpoint and exit status 75 after this time: `"2:00:00"`, '
        '`"1-12:00:00"` or seconds. It counts from the start of each launch.',
    )
    checkpoint_interval: Walltime = Field(
        600.0, description="Time between checkpoints, written as for `walltime`."
    )

    @property
    def rank_limit(self) -> RankLimit | None:
        return None

    @property
    def has_goal(self) -> bool:
        if self.walltime is None or not self.goals:
            return True
        return any(getattr(self, key) is not None for key in self.goals)
