"""Expands a scenario and its sweep into points: one for each combination of the swept values.

`[sweep]` gives a list of values for any key but `repeats`. Every combination is run, and each swept key becomes a
column of the results. `--set key=a,b` does the same from the command line, and replaces the file's sweep of that key.

```toml
[sweep]
"cache.prefetch" = ["none", "smart"]
"topology.backhaul.rate" = ["5Mbit", "20Mbit"]
```

- A key is written with its tables, joined by dots. `clients.abr` sets every `[[clients]]` table, and `clients.2.abr`
  the second.
- A graph's nodes and links also go by name, as in `topology.nodes.shield.cache.capacity`.
- Sweeping a link's `rate`, `trace`, `traces` or `markov` replaces whichever of them the file has.
- Each run has its own seed, which changes with any of its settings, for the random choices of its policies and ABRs.
  Links' rates, arrivals, titles and the viewers' behaviour follow a second seed that all conditions of a repeat share,
  so every policy meets the same viewers.
- Runs start in shuffled order, and `--dry-run` lists them.
"""

import copy
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, product
from pathlib import Path
from typing import Any

from dashcore.errors import InputError
from dashcore.plugins.names import label_of
from dashcore.text import naming
from testbed.planning.sweeping.crossing import crossed
from testbed.planning.sweeping.dotted_keys import SYSTEM, as_condition, assign
from testbed.planning.sweeping.file_paths import located, shown
from testbed.planning.sweeping.files import read_document, validate
from testbed.planning.sweeping.runs import Point, check_size
from testbed.planning.sweeping.systems import System, check_no_clash, clashing_key, picked, read_systems, without_keys
from testbed.scenario.links import RATE_KEYS
from testbed.scenario.toml_tables import Document
from testbed.scenario.values import traces_in

Sweep = dict[str, list[Any]]
"""Dotted keys, each with the values that it takes."""


def load_points(path: Path, settings: Sweep | None = None, systems: Sequence[System] = ()) -> list[Point]:
    """Reads a scenario's file and expands it."""
    settings = settings or {}
    document = read_document(path)
    if "parts" in document:
        raise InputError(f"{path} is a study, not a scenario; run it with 'testbed reproduce {path}'")
    source = str(path)
    if settings.keys() - {"repeats", "seed"}:
        source += ", with the given settings"
    with naming(source):
        return expand(document, path.parent, settings, systems)


def expand(document: Document, folder: Path, settings: Sweep, systems: Sequence[System] = ()) -> list[Point]:
    """Returns the checked points of a scenario whose paths start from `folder`.

    `settings` overrule its own sweep. `systems` replace its own systems, and its own sweep of any key that they set.
    """
    document = dict(document)
    own_sweep = dict(flatten(document.pop("sweep", {})))
    own_systems = document.pop("systems", None)
    if systems:
        own_sweep = _beside_systems(own_sweep, systems, document)
    elif own_systems is not None:
        systems = read_systems(own_systems, folder)
    sweep = _merged(own_sweep, settings)
    if any(key.partition(".")[0] == "systems" for key in sweep):
        raise InputError("systems cannot be set or swept; write them in [systems], and pick some with system=one,other")
    if SYSTEM in sweep:
        systems = picked(systems, sweep.pop(SYSTEM))
    if len(systems) == 1:
        # With no other system to be confused with, one may be varied from the command line.
        systems = [without_keys(systems[0], settings)]
    # With one value these are no conditions, and get no column in results.
    for key in "repeats", "seed", "name":
        if len(sweep.get(key, ())) == 1:
            document[key] = located(key, sweep.pop(key)[0])
    if "repeats" in sweep:
        raise InputError("repeats cannot be swept; give one number")
    _sweep_folders_of_traces(document, sweep, folder)
    check_labels(sweep.get("cache.prefetch", ()))
    check_no_clash(systems, sweep, document)
    runs = math.prod(len(values) for values in sweep.values()) * max(len(systems), 1)
    if isinstance(document.get("repeats"), int):
        runs *= document["repeats"]
    check_size(runs)

    sweep = {key: [as_condition(key, value) for value in values] for key, values in sweep.items()}
    every = [dict(zip(sweep, values, strict=True)) for values in product(*sweep.values())]
    if systems:
        return crossed(document, systems, every, folder)
    points: dict[str, Point] = {}
    for swept in every:
        point = _point(document, swept, folder)
        if point.fingerprint in points:
            raise InputError(f"the sweep has the same run twice: {points[point.fingerprint].swept} and {point.swept}")
        points[point.fingerprint] = point
    return list(points.values())


def flatten(table: Any, prefix: str = "", single_values: bool = False) -> Iterator[tuple[str, list[Any]]]:
    """Yields each dotted key of a `[sweep]` table with its values. TOML nests a dotted key that is not in quotes.

    With `single_values`, as in a study's `set`, one value need not be in a list.
    """
    if not isinstance(table, dict):
        raise InputError('sweep must be a table, with lines like "cache.prefetch" = ["basic", "smart"]')
    for key, values in table.items():
        if isinstance(values, dict):
            yield from flatten(values, f"{prefix}{key}.", single_values)
        elif single_values and not isinstance(values, list):
            yield prefix + key, [values]
        elif not isinstance(values, list) or not values:
            raise InputError(f"sweep: {prefix}{key} needs a list of one value or more, in square brackets")
        else:
            yield prefix + key, values


def check_labels(policies: Iterable[Any]) -> None:
    """Refuses two prefetch policies that would have the same name in results."""
    names = [policy for policy in policies if isinstance(policy, str)]
    for one, other in combinations(dict.fromkeys(names), 2):
        if label_of(one) == label_of(other):
            raise InputError(f"results would call both {one} and {other} {label_of(one)}; rename a file or a class")


def _beside_systems(own: Sweep, systems: Sequence[System], document: Document) -> Sweep:
    """Returns what is left of a file's own sweep when it is given systems from outside."""
    kept = {}
    for key, values in own.items():
        if key != SYSTEM and not any(clashing_key(system, key, document) for system in systems):
            kept[key] = values
    return kept


def _sets_rate_of(sweep: Sweep, link_key: str) -> bool:
    return any(f"{link_key}.{name}" in sweep for name in RATE_KEYS)


def _merged(own: Sweep, settings: Sweep) -> Sweep:
    """Puts the settings over a file's own sweep. One that gives a link its rate ends any other sweep of that rate."""
    kept = {}
    for key, values in own.items():
        link_key, _, name = key.rpartition(".")
        if not (name in RATE_KEYS and _sets_rate_of(settings, link_key)):
            kept[key] = values
    return kept | settings


def _point(document: Document, swept: dict[str, Any], folder: Path) -> Point:
    variant = copy.deepcopy(document)
    for key, value in swept.items():
        with naming(key):
            assign(variant, key, located(key, value))
    return Point(validate(variant, folder), shown(swept))


def _sweep_folders_of_traces(document: Document, sweep: Sweep, folder: Path) -> None:
    """Changes the sweep so that a `trace` which names a folder, in it or in the file, takes each file in turn."""
    for link_key, link in _possible_links(document).items():
        if isinstance(link, dict) and "trace" in link and not _sets_rate_of(sweep, link_key):
            key = f"{link_key}.trace"
            if _trace_files(key, link["trace"], folder) != [link["trace"]]:
                sweep[key] = [link["trace"]]
    for key, values in sweep.items():
        if key.endswith(".trace"):
            files = []
            for value in values:
                files += _trace_files(key, value, folder)
            sweep[key] = files


def _possible_links(document: Document) -> dict[str, Any]:
    """Returns by dotted key whatever stands where a link may. The document is not yet checked, and may be any shape."""
    topology = document.get("topology")
    if not isinstance(topology, dict):
        topology = {}
    links = {f"topology.{name}": value for name, value in topology.items()}
    for number, client in _numbered_tables(document.get("clients")):
        links[f"clients.{number}.access"] = client.get("access")
    for number, link in _numbered_tables(topology.get("links")):
        name = str(link.get("name", "")).lower()
        links[f"topology.links.{name or number}"] = link
    return links


def _numbered_tables(entries: Any) -> list[tuple[int, Document]]:
    if not isinstance(entries, list):
        return []
    return [(number, entry) for number, entry in enumerate(entries, 1) if isinstance(entry, dict)]


def _trace_files(key: str, value: Any, folder: Path) -> list[Any]:
    """Returns the files in the folder that a value names, or else the value alone."""
    path = folder / str(located(key, value))
    if not isinstance(value, str) or not os.path.isdir(path):  # noqa: PTH112 - it takes any name without raising
        return [value]
    with naming(key):
        # Each file keeps the value's class, which says from which folder its path starts.
        return [type(value)(Path(value, file.name)) for file in traces_in(path)]
