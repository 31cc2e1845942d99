"""JSON as people and tools write it."""

import json
import math
from typing import Any

from dashcore.errors import InputError

_MAX_JSON_VALUES = 4_000_000


def parse_json(text: str) -> Any:
    """JSON whose keys are trimmed and in lower case."""
    if text.count(",") > _MAX_JSON_VALUES:
        raise InputError(f"has more than the limit of {_MAX_JSON_VALUES:,} values")
    try:
        return json.loads(text, object_pairs_hook=lambda pairs: {key.strip().lower(): value for key, value in pairs})
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno} is not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError("is nested too deeply, or holds a number that is too long") from None


def json_number(value: object, where: str) -> float:
    """A finite JSON number that is not negative, quoted or not."""
    try:
        number = float(value) if isinstance(value, int | float | str) and not isinstance(value, bool) else math.nan
    except (ValueError, OverflowError):
        number = math.nan
    if not 0 <= number < math.inf:
        found = "is missing" if value is None else f"is {str(value)[:40]!r}"
        raise InputError(f"{where} {found}; it must be a number, zero or more")
    return number
