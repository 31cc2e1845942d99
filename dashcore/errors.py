"""The two failures that reach a user as a message and not as a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

_MAX_CHOICES = 60


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the mend. Exit status 2."""


class RunError(Exception):
    """The input was good but the work failed. Exit status 1."""

    results: Any = None
    """From `testbed.run`: the results of all runs, those that failed included."""


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Returns the message for a name that does not exist, with the nearest one that does, or else with the choices."""
    choices = sorted(known)
    by_lower_case = {each.lower(): each for each in choices}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
    if nearest:
        return f"unknown {what} {name!r}; did you mean {by_lower_case[nearest[0]]!r}?"
    listed = ", ".join(choices[:_MAX_CHOICES])
    if len(choices) > _MAX_CHOICES:
        listed += ", ..."
    return f"unknown {what} {name!r}; choose from {listed}"
