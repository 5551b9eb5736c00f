"""The failures that reach the user as one message, with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The job, or a file that it names, cannot be used. The command exits with status 2."""


class TooLarge(InputError):
    """The job does not fit in the memory of its ranks."""


class MethodError(RuntimeError):
    """A sound job that gave no answer, such as a solver that diverged. The status is 1."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """'; did you mean ...?' for the nearest choice, or nothing when none is near."""
    by_lower = {choice.lower(): choice for choice in choices}
    near = get_close_matches(word.lower(), by_lower, n=1)
    return f"; did you mean '{by_lower[near[0]]}'?" if near else ""
