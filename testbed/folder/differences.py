"""Names the setting in which a study differs from the runs that a folder holds.

The two sides are compared by the values that each key takes, since a sweep gives a key several. A folder may lack runs
of its own study, so a value that only the folder has is surely a change, and one that only the study has may not be.
"""

import json
from collections.abc import Sequence
from typing import Any

from testbed.folder.resolved import Settings

_MAX_NAMED = 4


def _values(side: Sequence[Settings], key: str) -> dict[Any, None]:
    """Returns the distinct values of a key, in their order."""
    return dict.fromkeys(settings.get(key) for settings in side)


def _in_words(value: Any) -> str:
    if value is None:
        return "not set"
    return value if isinstance(value, str) else json.dumps(value)


def _listed(values: dict[Any, None]) -> str:
    words = [_in_words(value) for value in values]
    if len(words) > _MAX_NAMED:
        words[_MAX_NAMED:] = [f"and {len(words) - _MAX_NAMED} more"]
    return ", ".join(words)


def _first_difference(held: Sequence[Settings], given: Sequence[Settings], only_held: bool) -> str | None:
    """Names the first key with a value that only the folder has, or else one that only the study has."""
    if not (held and given):
        return None
    for key in dict.fromkeys(key for settings in (*held, *given) for key in settings):
        there = _values(held, key)
        here = _values(given, key)
        unmatched = there.keys() - here.keys() if only_held else here.keys() - there.keys()
        if unmatched:
            # The values that differ come first, so that a long list still shows them.
            there = dict.fromkeys(sorted(there, key=here.__contains__))
            here = dict.fromkeys(sorted(here, key=there.__contains__))
            return f"{key} is {_listed(there)} in the folder, and {_listed(here)} here"
    return None


def dropped_value(held: Sequence[Settings], given: Sequence[Settings]) -> str | None:
    """Names a key of which the folder's runs have a value that the study lacks."""
    return _first_difference(held, given, only_held=True)


def added_value(held: Sequence[Settings], given: Sequence[Settings]) -> str | None:
    """Names a key of which the study has a value that the folder's runs lack."""
    return _first_difference(held, given, only_held=False)
