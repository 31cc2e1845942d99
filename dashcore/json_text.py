"""Reads JSON as people and tools write it: with keys in any case, and with numbers that may be quoted."""

import contextlib
import json
import math
from typing import Any

from dashcore.errors import InputError

_MAX_JSON_VALUES = 4_000_000
"""Our choice. It bounds the memory that a file can take once it is parsed."""


def _with_plain_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in pairs}


def parse_json(text: str) -> Any:
    """Parses JSON. The keys of its objects come back trimmed and in lower case."""
    if text.count(",") > _MAX_JSON_VALUES:
        raise InputError(f"has more than the limit of {_MAX_JSON_VALUES:,} values")
    try:
        return json.loads(text, object_pairs_hook=_with_plain_keys)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno} is not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError("is nested too deeply, or holds a number that is too long") from None


def json_number(value: object, where: str) -> float:
    """Returns a value, quoted or not, as a finite number of zero or more. `where` names it in the refusal."""
    if value is None:
        raise InputError(f"{where} is missing; it must be a number, zero or more")
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        with contextlib.suppress(ValueError, OverflowError):
            number = float(value)
            if 0 <= number < math.inf:
                return number
    raise InputError(f"{where} is {str(value)[:40]!r}; it must be a number, zero or more")
