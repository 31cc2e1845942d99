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
    """Words for a name that does not exist, with the nearest one that does."""
    choices = sorted(known)
    by_lower = {each.lower(): each for each in choices}
    near = get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5)
    listed = ", ".join(choices[:_MAX_CHOICES]) + ", ..." * (len(choices) > _MAX_CHOICES)
    mend = f"did you mean {by_lower[near[0]]!r}?" if near else f"choose from {listed}"
    return f"unknown {what} {name!r}; {mend}"
