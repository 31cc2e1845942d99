"""Makes a point again from the record of one of its runs, and proves that it is the same point.

The record has the whole scenario with absolute paths, so neither the scenario's file nor the working directory of the
time is needed. The proof is the fingerprint, which covers the content of traces and plug-ins, and gives runs their
seeds.

A record has every default filled in, but a few keys mean more when they are written than when they are left out:
`delay = "0ms"` overrules the delay of a trace, say. Which of them were written is found by trying, the fewest first.
"""

import contextlib
import copy
from collections.abc import Iterator
from itertools import chain, combinations, islice
from pathlib import Path
from typing import Any

from dashcore.digests import digest_of
from dashcore.errors import InputError
from dashcore.plugins.names import plugin_file
from testbed.folder.run_record import RunRecord
from testbed.planning.sweeping.dotted_keys import SYSTEM
from testbed.planning.sweeping.file_paths import PATH_KEYS, is_built_in
from testbed.planning.sweeping.files import validate
from testbed.planning.sweeping.runs import Point
from testbed.planning.sweeping.systems import System
from testbed.scenario.plugin_kinds import REGISTRIES
from testbed.scenario.schema import Scenario
from testbed.scenario.toml_tables import Document, validate_as

_MAX_TRIES = 300
"""It bounds the wait for a refusal to a few seconds. The figure is our choice."""
_LINK_KEYS = ("delay", "loss", "jitter", "queue", "trace_offset", "outages", "changes")
"""The keys of a link whose default can be written."""
_MAX_NAMED = 3
_WAY_OUT = "Put it back as it was, or simulate again into a new folder and confirm that"

_Place = tuple[str | int, ...]
"""The keys and positions that lead to a value of a scenario."""


def _at(value: Any, place: _Place) -> Any:
    for step in place:
        value = value[step]
    return value


def _without_defaults(resolved: Document) -> Document:
    """Returns a scenario as a file could have it, with only the keys that differ from their defaults."""
    document = validate_as(Scenario, resolved, Path.cwd()).model_dump(exclude_defaults=True)
    # A flow that names a client, and leaves out its link, is on an access link.
    for flow, resolved_flow in zip(document.get("traffic", []), resolved["traffic"], strict=True):
        flow["link"] = resolved_flow["link"]
    # A node's cache takes what it leaves out from `[cache]`, and not from the defaults.
    for number, node in enumerate(resolved["topology"]["nodes"]):
        for key, value in (node["cache"] or {}).items():
            if value != resolved["cache"][key]:
                document["topology"]["nodes"][number]["cache"][key] = value
    return document


def _telling_defaults(resolved: Document) -> list[list[_Place]]:
    """Returns the places where it can matter that a default was written, in groups that are tried as one."""
    topology = resolved["topology"]
    graph_links: list[_Place] = [("topology", "links", number) for number in range(len(topology["links"]))]
    links: list[_Place] = [
        ("topology", name) for name in ("access", "backhaul", "lan", "uplink", "aggregation", "link")
    ]
    links += [("clients", number, "access") for number in range(len(resolved["clients"]))]
    links = [link for link in links + graph_links if _at(resolved, link) is not None]
    groups: list[list[_Place]] = []
    for key in _LINK_KEYS:
        groups += [[(*link, key)] for link in links]
        groups.append([(*link, key) for link in graph_links])
    groups += [[("traffic", number, "client")] for number in range(len(resolved["traffic"]))]
    groups += [[("clients", number, "count")] for number, each in enumerate(resolved["clients"]) if each["sessions"]]
    return groups


def _is_written(document: Document, place: _Place) -> bool:
    try:
        _at(document, place)
    except KeyError:
        return False
    return True


def _with_written(document: Document, resolved: Document, places: list[_Place]) -> Document:
    document = copy.deepcopy(document)
    for place in places:
        table: Any = document
        for step in place[:-1]:
            table = table[step] if isinstance(step, int) else table.setdefault(step, {})
        table[place[-1]] = _at(resolved, place)
    return document


def _guesses(document: Document, resolved: Document) -> Iterator[list[_Place]]:
    """Yields the sets of defaults that may have been written, the smallest first."""
    groups = [[place for place in group if not _is_written(document, place)] for group in _telling_defaults(resolved)]
    groups = [group for group in groups if group]
    every = chain.from_iterable(combinations(groups, size) for size in range(len(groups) + 1))
    for chosen in islice(every, _MAX_TRIES):
        yield [place for group in chosen for place in group]


def check_plugins(record: RunRecord) -> None:
    """Refuses a run whose plug-ins, or the files that they read, are not what they were."""
    files = record.code["files"] if record.code else {}
    for path, digest in files.items():
        if digest_of(path) != digest:
            what = "has changed" if digest_of(path) else "has gone"
            raise InputError(f"{path} {what} since the simulator's runs were made. {_WAY_OUT}")


def _suspects(record: RunRecord) -> str:
    """Names the files of which one must have changed. Only all of them together have a digest."""
    files = sorted(set(_paths_in(record.scenario)))
    if not files:
        return "the meaning of one of the scenario's keys"
    if len(files) == 1:
        return files[0]
    more = ", ..." if len(files) > _MAX_NAMED else ""
    return f"one of the scenario's traces, plug-ins or other files ({', '.join(files[:_MAX_NAMED])}{more})"


def _paths_in(value: Any, key: str = "") -> Iterator[str]:
    if isinstance(value, dict):
        for inner, each in value.items():
            yield from _paths_in(each, inner)
    elif isinstance(value, list):
        for each in value:
            yield from _paths_in(each, key)
    elif key in PATH_KEYS and isinstance(value, str) and not is_built_in(value):
        yield value
    elif key in REGISTRIES and isinstance(value, str) and plugin_file(value):
        yield str(plugin_file(value))


def point_of(record: RunRecord, repeats: int) -> Point:
    """Returns a run's point with this many repeats. Raises InputError if a file that it names is not what it was."""
    swept = {key: value for key, value in record.swept.items() if key not in (record.unset or ())}
    system = None
    if SYSTEM in swept:
        system = System(swept[SYSTEM], record.other["system_keys"])
    try:
        document = _without_defaults(record.scenario) | {"repeats": repeats}
    except InputError as error:
        raise InputError(f"the run {record.id} cannot be made again: {error}. {_WAY_OUT}") from None
    for places in _guesses(document, record.scenario):
        # A wrong guess may well be no valid scenario.
        with contextlib.suppress(InputError):
            point = Point(validate(_with_written(document, record.scenario, places), Path.cwd()), swept, system)
            if point.fingerprint == record.point:
                return point
    raise InputError(f"{_suspects(record)} has changed since the run {record.id} was made. {_WAY_OUT}")
