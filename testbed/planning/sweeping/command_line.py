"""Reads the texts of `--set key=value[,value...]` into a sweep."""

import json
import tomllib
from collections.abc import Sequence
from typing import Any

from dashcore.errors import InputError
from testbed.planning.sweeping.dotted_keys import SYSTEM
from testbed.planning.sweeping.file_paths import anchored_here
from testbed.scenario.toml_tables import normal_key

_KEYS_WITH_COMMAS = (".trace_units", ".trace_column", ".file_units")
"""One value of these may hold commas. To sweep such a key, each value goes in quotes."""


def parse_settings(settings: Sequence[str]) -> dict[str, list[Any]]:
    """Returns each key with its values."""
    sweep: dict[str, list[Any]] = {}
    for setting in settings:
        key, mark, text = setting.partition("=")
        if not (mark and key.strip() and text.strip()):
            raise InputError(f"--set {setting}: write it as key=value, or key=value,value to sweep")
        if normal_key(key) in sweep:
            raise InputError(f"--set {key} is given twice; to sweep it, write {key}=one,other")
        sweep[normal_key(key)] = [anchored_here(value) for value in _values(key, text)]
    return sweep


def _values(key: str, text: str) -> list[Any]:
    """Reads the text as the inside of a TOML list if it is one, and else as words between commas."""
    is_quoted = text.strip()[0] in "\"'"
    if normal_key(key).endswith(_KEYS_WITH_COMMAS) and not is_quoted:
        return [text.strip()]
    if normal_key(key) == SYSTEM and not is_quoted:
        # A name such as 1.50 or true stays text.
        return [word.strip() for word in text.split(",")]
    values = _toml_or_text(f"[{text}]")
    if isinstance(values, list):
        return values
    if key == "name":
        return [text.strip()]
    return [_toml_or_text(word.strip()) for word in text.split(",")]


def _toml_or_text(text: str) -> Any:
    try:
        value = tomllib.loads(f"value = {text}")["value"]
        json.dumps(value)  # TOML has dates, which no key takes and results cannot hold. They stay text.
    except (ValueError, TypeError, RecursionError):
        return text
    return value
