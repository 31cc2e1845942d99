"""Recognises the experiment in a result folder that was made before the defaults moved (see docs/upgrading.md).

A folder knows its experiment by a fingerprint of the settings that differ from the defaults. So the very command that
made such a folder can have other fingerprints today.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from testbed.folder.resolved import Settings, settings_of

DEFAULTS = 2
"""The edition of the defaults, as study.json states it. Releases 0.1 and 0.2 stated none."""
MOVED_DEFAULTS = "a default (see docs/upgrading.md)"
"""What has changed since such a folder was made, as the user is told."""

_MOVED_KEYS = ("forwarding", "capacity", "buffer", "queue", "catch_up", "announce")
_MOVED_ABRS = {"hybrid-2017": "hybrid"}
"""The Smart Cache study's scenarios name the first, where those of releases 0.1 and 0.2 named the second."""


def has_earlier_defaults(study: Mapping[str, Any]) -> bool:
    """Tells from its study.json whether a folder was made with the earlier defaults."""
    return "defaults" not in study


def _unmoved_settings(scenario: Mapping[str, Any]) -> Settings:
    """Returns a scenario's settings without those whose defaults have moved."""
    every = settings_of(scenario)
    # With no cache of ours, this release runs no sweep of its policies, so they are left out.
    has_our_cache = every.get("cache.kind") == "testbed" and every.get("topology.kind") != "direct"
    settings = {}
    for key, value in every.items():
        has_moved = key.rpartition(".")[2] in _MOVED_KEYS or key == "topology.lan.rate"
        is_unused = key.startswith("cache.") and key != "cache.kind" and not has_our_cache
        if not has_moved and not is_unused:
            settings[key] = _MOVED_ABRS.get(value, value)
    return settings


def comparable_settings(
    earlier: Iterable[Mapping[str, Any]], today: Iterable[Mapping[str, Any]]
) -> tuple[list[Settings], list[Settings]]:
    """Returns the settings of both sides, without the keys that have moved or are new."""
    held = [_unmoved_settings(each) for each in earlier]
    keys = {key for settings in held for key in settings}
    given = [{key: value for key, value in _unmoved_settings(each).items() if key in keys} for each in today]
    return held, given


def is_same_experiment(earlier: Iterable[Mapping[str, Any]], today: Iterable[Mapping[str, Any]]) -> bool:
    """Tells whether each earlier scenario is among today's, but for the keys that have moved or are new."""
    candidates = [_unmoved_settings(each) for each in today]
    values_by_keys: dict[tuple[str, ...], set[tuple[Any, ...]]] = {}
    for scenario in earlier:
        settings = _unmoved_settings(scenario)
        keys = tuple(settings)
        if keys not in values_by_keys:
            values_by_keys[keys] = {tuple(map(each.get, keys)) for each in candidates}
        if tuple(settings.values()) not in values_by_keys[keys]:
            return False
    return True
