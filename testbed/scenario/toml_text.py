"""Writes TOML, which the standard library only reads."""

import json
import re
from collections.abc import Mapping
from typing import Any

from dashcore.errors import InputError


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_value(name)


def toml_value(value: Any) -> str:
    """Returns a value on one line."""
    if isinstance(value, dict):
        return "{ " + ", ".join(_lines(value)) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if value is None:
        raise InputError("a setting is None, which a scenario file cannot say; leave that key out, and run it again")
    if isinstance(value, float):
        return repr(value)
    # TOML spells texts, whole numbers and truth values as JSON does.
    return json.dumps(value, ensure_ascii=False)


def _lines(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(name)} = {toml_value(value)}" for name, value in table.items()]


def toml_document(document: Mapping[str, Any]) -> str:
    """Returns a file's text, with a heading for each table at its top level."""
    plain = {}
    tables = []
    for name, value in document.items():
        if isinstance(value, dict):
            tables += ["", f"[{_key(name)}]", *_lines(value)]
        elif isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
            for entry in value:
                tables += ["", f"[[{_key(name)}]]", *_lines(entry)]
        else:
            plain[name] = value
    return "\n".join([*_lines(plain), *tables]) + "\n"
