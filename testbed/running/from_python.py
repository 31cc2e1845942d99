"""Makes a study of a scenario and settings as Python gives them: with classes, paths, tuples and numpy's numbers."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dashcore.errors import InputError
from dashcore.plugins.seeding import Seeded
from dashcore.text import naming
from testbed.planning.sweeping.file_paths import anchored_here
from testbed.planning.sweeping.sweep import Sweep, expand
from testbed.planning.sweeping.systems import System, read_systems
from testbed.running.classes import ClassStore
from testbed.scenario.plugin_kinds import REGISTRIES
from testbed.scenario.toml_tables import lower_keys, normal_key
from testbed.study import Study, scenario_study

ScenarioLike = str | os.PathLike[str] | Mapping[str, Any]
Systems = Mapping[str, Mapping[str, Any]]


def _plain(value: Any, classes: ClassStore) -> Any:
    """Returns a value as a scenario file could have it: text, a number, a list or a dict."""
    if isinstance(value, type):
        place = f"{value.__module__}:{value.__qualname__}"
        for registry in REGISTRIES.values():
            for name, built_in_place in registry.built_in.items():
                if built_in_place == place:
                    return name
        return classes.name_of(value)
    if isinstance(value, Seeded):
        raise InputError(
            f"give the class {type(value).__name__} and not an instance, since each run makes its own; "
            'give its arguments in a key like "cache.prefetch_options", or in a subclass'
        )
    if isinstance(value, Mapping):
        return {str(key): _plain(each, classes) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(each, classes) for each in value]
    if hasattr(value, "tolist"):  # An array or a number of numpy's.
        return _plain(value.tolist(), classes)
    if not isinstance(value, str | int | float | os.PathLike | None):
        raise InputError(f"{value!r:.60} cannot be a setting; give text, a number, a list, a dict or a class")
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _systems(given: Systems | None, classes: ClassStore) -> list[System]:
    """Reads the argument `systems`, whose paths start from the current folder if they exist there."""
    if given is None:
        return []
    if not isinstance(given, Mapping) or not given or not all(isinstance(keys, Mapping) for keys in given.values()):
        raise InputError('systems is a dict of dicts, like {"plain": {}, "mine": {"cache.prefetch": MyPolicy}}')
    table = {}
    for name, keys in given.items():
        with naming(f"the system {name!r}"):
            table[str(name)] = lower_keys(_plain(keys, classes))
    return read_systems(table, Path.cwd())


def study_of(
    scenario: ScenarioLike, settings: Mapping[str, Any], classes: ClassStore, systems: Systems | None = None
) -> Study:
    """Returns the study of a scenario with these settings. A list is a sweep, and anything else a single value."""
    if not isinstance(settings, Mapping):
        raise InputError('set is a dict, like {"cache.prefetch": ["smart", MyPolicy]}')
    sweep: Sweep = {}
    for key, given in settings.items():
        with naming(key):
            values = _plain(given, classes)
            if values == []:
                raise InputError("a sweep needs one value or more; an empty list as a value is [[]]")
        if not isinstance(values, list):
            values = [values]
        sweep[normal_key(key)] = [anchored_here(value) for value in values]
    named = _systems(systems, classes)
    if isinstance(scenario, str | os.PathLike):
        return scenario_study(os.fspath(scenario), sweep, named)
    if not isinstance(scenario, Mapping):
        raise InputError(f"a scenario is a name, a path or a dict, not {scenario!r:.60}")
    points = expand({"name": "scenario", **lower_keys(_plain(scenario, classes))}, Path.cwd(), sweep, named)
    return Study(points[0].scenario.name, points)
