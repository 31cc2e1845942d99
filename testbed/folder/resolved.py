"""Reading and comparing resolved scenarios, which have every default filled in and are what run.json keeps."""

from collections.abc import Iterable, Mapping
from typing import Any

Settings = dict[str, Any]
"""By dotted key, a single value. The entries of a list are counted from 1."""

_KEYS_WITHOUT_EFFECT = ("description", "repeats", "simulator_ignores")
"""These keys change no run's result."""


def _add_settings(value: Any, key: str, settings: Settings) -> None:
    if isinstance(value, dict):
        for name, each in value.items():
            _add_settings(each, f"{key}.{name}", settings)
    elif isinstance(value, list):
        for number, each in enumerate(value, 1):
            _add_settings(each, f"{key}.{number}", settings)
    elif isinstance(value, str):
        # A file goes by its name, since the folder that holds a study may have been moved.
        settings[key] = value.rpartition("/")[2] if value.startswith("/") else value
    elif value is not None:
        settings[key] = value


def settings_of(resolved: Mapping[str, Any]) -> Settings:
    """Returns every value that a scenario has, by its dotted key."""
    settings: Settings = {}
    for key, value in resolved.items():
        if key not in _KEYS_WITHOUT_EFFECT:
            _add_settings(value, key, settings)
    return settings


def differing_keys(scenarios: Iterable[Mapping[str, Any]]) -> list[str]:
    """Returns the dotted keys that do not have the same value in all of these scenarios."""
    every = [settings_of(each) for each in scenarios]
    keys = dict.fromkeys(key for settings in every for key in settings)
    return [key for key in keys if len({settings.get(key) for settings in every}) > 1]
