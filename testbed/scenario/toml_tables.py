"""Reading a TOML file into checked tables, and turning what is wrong with it into a message."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from dashcore.errors import InputError
from dashcore.text import naming, read_text

MAX_SCENARIO_BYTES = 2_000_000

Document = dict[str, Any]
_Kind = TypeVar("_Kind", bound=BaseModel)


def lower_keys(value: Any) -> Any:
    """Returns a document with its keys in lower case. Users' options and systems' names keep their case."""
    if isinstance(value, list):
        return [lower_keys(each) for each in value]
    if not isinstance(value, dict):
        return value
    lowered: Document = {}
    for key, each in value.items():
        name = normal_key(key)
        if name in lowered:
            raise InputError(f"the key {name!r} is given twice, in different case")
        if "_options" in name:
            lowered[name] = each
        elif name == "systems" and isinstance(each, dict):
            lowered[name] = {system: lower_keys(keys) for system, keys in each.items()}
        else:
            lowered[name] = lower_keys(each)
    return lowered


def normal_key(key: str) -> str:
    """Returns a dotted key in lower case, except for the name of an option."""
    head, mark, option = key.strip().partition("_options.")
    return head.lower() + mark + option


def read_toml(path: Path) -> Document:
    with naming(path):
        text = read_text(path, MAX_SCENARIO_BYTES)
        try:
            document: Document = lower_keys(tomllib.loads(text))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"not valid TOML: {error}{_toml_hint(text, error)}") from None
        except (RecursionError, ValueError):
            raise InputError("is nested too deeply, or holds a number that is too long") from None
    return document


def _toml_hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Returns a guess at the mistake. tomllib's messages that begin with "Cannot" are clear without one."""
    if "Cannot" in str(error):
        return ""
    if re.search(r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\s*($|[,}#])", text, re.MULTILINE):
        return "; write true or false, in small letters"
    return '; text and quantities go in straight quotes, like "10Mbit", and decimals take a point'


def validate_as(kind: type[_Kind], document: Document, folder: Path) -> _Kind:
    """Checks a document, whose paths start from `folder`. Raises InputError for the first thing that is wrong."""
    try:
        return kind.model_validate(document, context={"folder": folder})
    except ValidationError as error:
        first = error.errors()[0]
        # Users count a list's entries from 1.
        key = ".".join(str(part + 1) if isinstance(part, int) else part for part in first["loc"])
        message = _in_plain_words(first, key)
        raise InputError(f"{key}: {message}" if key else message) from None
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None


def _in_plain_words(error: ErrorDetails, key: str) -> str:
    """Words one of pydantic's errors for someone who wrote TOML, and not Python."""
    given = error["input"]
    context = error.get("ctx", {})
    match error["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            return "is missing"
        case "too_short" | "string_too_short":
            return "is empty"
        case "too_long":
            return f"has {context['actual_length'] or len(given):,} entries; the limit is {context['max_length']:,}"
        case "string_too_long":
            return f"is longer than the limit of {context['max_length']} characters"
        case "string_pattern_mismatch":
            return f"{given[:60]!r} does not have the form that this key takes; see docs/scenarios.md"
        case "model_type":
            return f"must be a table, like {{ key = value }}, not {given!r}"
        case "list_type" if isinstance(given, dict):
            return f"must be a list of tables: write [[{key}]], with double brackets"
    return f"{error['msg'].replace('Input should', 'must')}, not {repr(given)[:60]}"
