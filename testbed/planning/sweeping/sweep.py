"""Expands a scenario and its sweep into points: one for each combination of the swept values."""

import copy
import math
import os
from collections.abc import Iterable, Iterator
from itertools import combinations, product
from pathlib import Path
from typing import Any

from dashcore.errors import InputError
from dashcore.plugins.names import STORED_CLASS, label_of
from dashcore.text import naming
from testbed.planning.sweeping.dotted_keys import assign
from testbed.planning.sweeping.file_paths import located
from testbed.planning.sweeping.files import read_document, validate
from testbed.planning.sweeping.runs import Point, check_size
from testbed.scenario.links import RATE_KEYS
from testbed.scenario.toml_tables import Document
from testbed.scenario.values import traces_in

Sweep = dict[str, list[Any]]
"""Dotted keys, each with the values that it takes."""


def load_points(path: Path, settings: Sweep | None = None) -> list[Point]:
    """Reads a scenario's file and expands it."""
    settings = settings or {}
    document = read_document(path)
    if "parts" in document:
        raise InputError(f"{path} is a study, not a scenario; run it with 'testbed reproduce {path}'")
    source = str(path)
    if settings.keys() - {"repeats", "seed"}:
        source += ", with the given settings"
    with naming(source):
        return expand(document, path.parent, settings)


def expand(document: Document, folder: Path, settings: Sweep) -> list[Point]:
    """Returns the checked points of a scenario whose paths start from `folder`. `settings` overrule its own sweep."""
    document = dict(document)
    sweep = _merged(dict(flatten(document.pop("sweep", {}))), settings)
    # With one value these are no conditions, and get no column in results.
    for key in "repeats", "seed", "name":
        if len(sweep.get(key, ())) == 1:
            document[key] = located(key, sweep.pop(key)[0])
    if "repeats" in sweep:
        raise InputError("repeats cannot be swept; give one number")
    _sweep_folders_of_traces(document, sweep, folder)
    check_labels(sweep.get("cache.prefetch", ()))
    runs = math.prod(len(values) for values in sweep.values())
    if isinstance(document.get("repeats"), int):
        runs *= document["repeats"]
    check_size(runs)

    points: dict[str, Point] = {}
    for values in product(*sweep.values()):
        point = _point(document, dict(zip(sweep, values, strict=True)), folder)
        if point.fingerprint in points:
            raise InputError(f"the sweep has the same run twice: {points[point.fingerprint].swept} and {point.swept}")
        points[point.fingerprint] = point
    return list(points.values())


def flatten(table: Any, prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Yields each dotted key of a `[sweep]` table with its values. TOML nests a dotted key that is not in quotes."""
    if not isinstance(table, dict):
        raise InputError('sweep must be a table, with lines like "cache.prefetch" = ["basic", "smart"]')
    for key, values in table.items():
        if isinstance(values, dict):
            yield from flatten(values, f"{prefix}{key}.")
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
    return Point(validate(variant, folder), _shown(swept))


def _shown(value: Any) -> Any:
    """Returns a swept value as results show it. A class that was given as such goes by its name."""
    if isinstance(value, dict):
        return {key: _shown(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_shown(each) for each in value]
    if not isinstance(value, str):
        return value
    return label_of(value) if STORED_CLASS in value else str(value)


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
