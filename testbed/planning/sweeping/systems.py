"""Named systems. Each is a value of the swept key `system`, so its name is a column of the results, and not its keys.

A system is one of the things that you [compare](how-to/compare-systems.md): a name, and the keys that make it. The
first is the baseline. All systems of a repeat meet the same viewers and traces, and a name has no effect on the
numbers.

```toml
[systems]
none = { "cache.prefetch" = "none" }
deep = { "cache.prefetch" = "deep", "cache.prefetch_options.depth" = 32 }
"As it stands" = {}
```

- A system's keys go on top of the scenario, which must be valid without them. They may be dotted or in nested tables,
  and cannot be `name`, `description`, `format`, `seed` or `repeats`.
- A system that replaces a policy or an ABR drops the options that the scenario has for the former one.
- `--set system=deep,none` runs only those, and reports them in that order. If a name holds a comma, put each name in
  double quotes.
- A sweep runs every system under each condition. A key that a system sets cannot be swept as well, except by `--set`
  when only one system runs.
- A swept option goes to the systems whose policy takes it, and the others run unchanged beside each value.
- Systems that come from Python or from a study replace the scenario's own, and its sweep of any key that they set.
- A plug-in that cannot be loaded, refuses its options or fails in a run makes only its own system's runs invalid, and
  the exit status 1. If the baseline has no valid run, the next system takes its place.

You can change the systems and run again into the same folder. An added system is run, and a renamed one keeps its runs,
as does one that `--set system=...` leaves out. The runs of one that is changed or removed are set aside in `old-runs/`.
When folders are compared, systems of one name are paired, and runs without a system go by the name of their prefetch
policy.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dashcore.errors import InputError, unknown
from dashcore.text import naming
from testbed.planning.sweeping.dotted_keys import SYSTEM, overlap
from testbed.planning.sweeping.file_paths import anchored_at
from testbed.scenario.toml_tables import Document

_MAX_NAME_LENGTH = 80
"""A name must fit a table's cell. The figure is our choice."""
_EXAMPLE = 'deep = { "cache.prefetch" = "deep" }'
_KEYS_OF_ALL = ("name", "description", "format", "seed", "repeats", "sweep", "systems", SYSTEM)
"""Systems are compared in pairs of runs, and so cannot differ in these."""


@dataclass(frozen=True)
class System:
    """One of the things that a study compares."""

    name: str
    keys: dict[str, Any]
    """By dotted key, what it sets. The paths of files that exist are absolute."""
    among: Sequence[str] = ()
    """The names of all the systems of its table in their order, those that were not picked included."""


def read_systems(table: Any, folder: Path) -> list[System]:
    """Reads a `[systems]` table, whose paths start from `folder`."""
    if not isinstance(table, dict) or not table:
        raise InputError(f"systems must be a table of one system or more, with lines like {_EXAMPLE}")
    systems = []
    for name, given in table.items():
        _check_name(name)
        if not isinstance(given, dict):
            raise InputError(f"systems: {name} must be a table of keys, as in {_EXAMPLE}, and not {given!r:.60}")
        with naming(f"the system {name!r}"):
            keys = _keys_of(given)
        anchored = anchored_at({key: [value] for key, value in keys.items()}, folder)
        systems.append(System(name, {key: values[0] for key, values in anchored.items()}, among=list(table)))
    return systems


def _check_name(name: str) -> None:
    if not name.strip() or name != name.strip() or not name.isprintable():
        raise InputError(f"systems: the name {name!r} must be one line of text, with no space at either end")
    if len(name) > _MAX_NAME_LENGTH:
        raise InputError(f"systems: the name {name[:20]!r}... is over the limit of {_MAX_NAME_LENGTH} characters")


def _keys_of(table: Document) -> dict[str, Any]:
    keys = {}
    for key, value in _flattened(table):
        if key in keys:
            raise InputError(f"{key} is given twice")
        if key.partition(".")[0] in _KEYS_OF_ALL:
            raise InputError(f"{key} is the same for all systems; give it at the top of the scenario")
        try:
            json.dumps(value)
        except TypeError:
            raise InputError(f"{key}: no key takes a date or a time of day; put it in quotes") from None
        keys[key] = value
    return keys


def _flattened(table: Document, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yields each dotted key with its value. One option's value stays whole, and so does an empty table of options."""
    for name, value in table.items():
        key = prefix + name
        is_whole = "_options." in key or (key.endswith("_options") and not value)
        if isinstance(value, dict) and not is_whole:
            yield from _flattened(value, f"{key}.")
        else:
            yield key, value


def picked(systems: Sequence[System], names: Sequence[Any]) -> list[System]:
    """Returns the systems that `--set system=a,b` names, in its order."""
    if not systems:
        raise InputError(f"system picks among named systems, and there are none; add [systems], with {_EXAMPLE}")
    by_name = {system.name: system for system in systems}
    chosen = list(dict.fromkeys(map(str, names)))
    for name in chosen:
        if name not in by_name:
            raise InputError(unknown(SYSTEM, name, by_name))
    return [by_name[name] for name in chosen]


def without_keys(system: System, keys: Iterable[str]) -> System:
    """Returns a system that leaves these keys to the sweep."""
    left = set(keys)
    return replace(system, keys={key: value for key, value in system.keys.items() if key not in left})


def clashing_key(system: System, swept_key: str, document: Document) -> str | None:
    """Returns a key of the system that sets what the swept key does, or is an option of a policy that is swept."""
    for key in system.keys:
        if overlap(document, key, swept_key) or overlap(document, key, f"{swept_key}_options"):
            return key
    return None


def check_no_clash(systems: Sequence[System], swept_keys: Iterable[str], document: Document) -> None:
    """Refuses a sweep that would overrule a system's key, since its runs would then not be what their name says."""
    for swept_key in swept_keys:
        for system in systems:
            key = clashing_key(system, swept_key, document)
            if key:
                raise InputError(
                    f"the system {system.name!r} sets {key}, and the sweep or a setting gives {swept_key}; "
                    "leave one of them out, or write a system for each value"
                )
