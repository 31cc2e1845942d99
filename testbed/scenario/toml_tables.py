"""Reading a TOML file into checked tables, and turning what is wrong with it into a message."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from dashcore.errors import InputError
from dashcore.text import naming, read_text

MAX_SCENARIO_BYTES = 2_000_000

Document = dict[str, Any]
_Kind = TypeVar("_Kind", bound=BaseModel)


def lower_keys(value: Any) -> Any:
    """Options go to users' classes, and keep their case."""
    if isinstance(value, list):
        return [lower_keys(each) for each in value]
    if not isinstance(value, dict):
        return value
    lowered: Document = {}
    for key, each in value.items():
        name = normal_key(key)
        if name in lowered:
            raise InputError(f"the key {name!r} is given twice, in different case")
        lowered[name] = each if "_options" in name else lower_keys(each)
    return lowered


def normal_key(key: str) -> str:
    head, mark, option = key.strip().partition("_options.")
    return head.lower() + mark + option


def read_toml(path: Path) -> Document:
    with naming(path):
        text = read_text(path, MAX_SCENARIO_BYTES)
        try:
            document: Document = lower_keys(tomllib.loads(text))
        except tomllib.TOMLDecodeError as error:
            hint = '; text and quantities go in straight quotes, like "10Mbit", and decimals take a point'
            if re.search(r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\s*($|[,}#])", text, re.MULTILINE):
                hint = "; write true or false, in small letters"
            raise InputError(f"not valid TOML: {error}{'' if 'Cannot' in str(error) else hint}") from None
        except (RecursionError, ValueError):
            raise InputError("is nested too deeply, or holds a number that is too long") from None
    return document


def validate_as(kind: type[_Kind], document: Document, folder: Path) -> _Kind:
    try:
        return kind.model_validate(document, context={"folder": folder})
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(str(part + 1) if isinstance(part, int) else part for part in first["loc"])
        if first["type"] == "value_error":
            message = str(first["ctx"]["error"])
        elif first["type"] == "missing":
            message = "is missing"
        elif first["type"] in ("too_long", "too_short"):
            limit = first["ctx"].get("max_length")
            message = (
                f"has {first['ctx']['actual_length'] or len(first['input']):,} entries; the limit is {limit:,}"
                if limit
                else "is empty"
            )
        elif first["type"] in ("string_too_long", "string_too_short"):
            limit = first["ctx"].get("max_length")
            message = f"is longer than the limit of {limit} characters" if limit else "is empty"
        elif first["type"] == "string_pattern_mismatch":
            message = f"{first['input'][:60]!r} does not have the form that this key takes; see docs/scenarios.md"
        elif first["type"] == "model_type":
            message = f"must be a table, like {{ key = value }}, not {first['input']!r}"
        elif first["type"] == "list_type" and isinstance(first["input"], dict):
            message = f"must be a list of tables: write [[{key}]], with double brackets"
        else:
            message = f"{first['msg'].replace('Input should', 'must')}, not {repr(first['input'])[:60]}"
        raise InputError(f"{key}: {message}" if key else message) from None
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
