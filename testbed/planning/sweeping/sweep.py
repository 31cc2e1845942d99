"""A scenario and its sweep, expanded to points, and points to runs."""

import copy
import hashlib
import json
import math
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations, product
from pathlib import Path
from typing import Any

from cache_node.lfbm.shipped import SHIPPED_NAMES
from dashcore.errors import InputError, unknown
from dashcore.plugins.finding import STORED_CLASS, label_of, neighbours, plugin_file
from dashcore.text import naming
from dashcore.units import format_duration
from origin.titles.scores import score_files
from origin.titles.size_tables import rung_files
from origin.titles.sources import scores_beside
from origin.titles.title import BUILT_IN
from testbed.planning.sweeping.files import Document, normal_key, read_document, validate
from testbed.scenario.links import RATE_KEYS, NamedLinkSection
from testbed.scenario.plugin_kinds import REGISTRIES
from testbed.scenario.replay import Replay
from testbed.scenario.schema import NodeSection, Scenario
from testbed.scenario.seeds import derive_seed
from testbed.scenario.values import stamp, traces_in

MAX_RUNS = 100_000
_PATH_KEYS = ("trace", "traces", "video", "title", "videos", "sizes", "model", "file", "sessions", "vmaf")

Sweep = dict[str, list[Any]]


class _FromCommandLine(str):
    """A value of --set. As a path it is relative to the current folder, if it exists there."""


def anchored_here(value: Any) -> Any:
    return _FromCommandLine(value) if isinstance(value, str) else value


@dataclass(frozen=True)
class Point:
    """One combination of a sweep's values."""

    scenario: Scenario
    swept: Mapping[str, Any]
    """The values as the user wrote them."""

    @cached_property
    def fingerprint(self) -> str:
        """Changes with whatever could change a result, the content of traces and plug-ins included."""
        settings = self.scenario.model_dump(
            exclude_defaults=True, exclude={"repeats", "description", "simulator_ignores"}
        )
        flooded = [self.scenario.link_of(flow) for flow in self.scenario.traffic if flow.protocol == "udp"]
        # On a flooded link, a delay that is stated as zero differs from one that is left out.
        if any(zero := [link.states_delay and not link.delay for link in flooded]):
            settings["flooded_with_no_delay"] = zero
        # Likewise, a graph's link that states a default overrules what it would otherwise get.
        if stated := [sorted(each.model_fields_set) for each in self.scenario.topology.links]:
            settings["stated"] = stated
        if stated_by_all := self.scenario.topology.link.model_fields_set:
            settings["stated_by_all"] = sorted(stated_by_all)
        return hashlib.sha256(json.dumps(_by_content(settings), sort_keys=True).encode()).hexdigest()[:10]

    @cached_property
    def resolved(self) -> dict[str, Any]:
        return self.scenario.model_dump()


@dataclass(frozen=True)
class Run:
    """One repeat of a point."""

    point: Point
    repeat: int

    @property
    def scenario(self) -> Scenario:
        return self.point.scenario

    @cached_property
    def id(self) -> str:
        values = [Path(str(value)).name[-24:] for value in self.point.swept.values()]
        words = re.sub(r"[^a-z0-9.]+", "-", "-".join([self.scenario.name[:40], *values]).lower()).strip("-.")
        return f"{words[:90] or 'run'}-{self.point.fingerprint}-r{self.repeat}"

    @property
    def seed(self) -> int:
        return derive_seed(self.scenario.seed, self.point.fingerprint, self.repeat)

    @property
    def world_seed(self) -> int:
        """For link rates and arrivals. All points of a repeat share it, so that policies meet the same luck."""
        return derive_seed(self.scenario.seed, self.repeat)


@lru_cache(maxsize=4096)
def _digest(path: str, *_: int) -> str:
    if Path(path).is_dir():
        files = sorted(each for each in Path(path).rglob("*") if each.is_file())
        return f"{derive_seed([(str(each.relative_to(path)), each.stat().st_size) for each in files]):x}"
    with Path(path).open("rb") as file:
        return Path(path).name + hashlib.file_digest(file, "sha256").hexdigest()


def _also_read(key: str, path: Path) -> list[Path]:
    """The files whose content counts too, although the scenario names only `path`."""
    if key == "sessions":
        videos = [Path(each) for each in Replay(str(path), 0).named_videos() if each not in BUILT_IN]
        return [file for each in videos for file in (each, *_also_read("video", each))]
    if key == "vmaf":
        return score_files(path)
    return [scores] if key in ("video", "videos") and (scores := scores_beside(path)) else []


def _by_content(value: Any, key: str = "") -> Any:
    if key in ("video", "videos") and isinstance(value, dict) and value.get("sizes") and value.get("ladder"):
        value = value | {"sizes": [str(each) for each in rung_files(Path(value["sizes"]))]}
    if isinstance(value, dict) and not key.endswith("_options"):
        return {name: _by_content(each, name) for name, each in value.items()}
    if isinstance(value, list):
        return [_by_content(each, key if key in _PATH_KEYS else "") for each in value]
    if key in _PATH_KEYS and isinstance(value, str) and value not in BUILT_IN and value not in SHIPPED_NAMES:
        return "".join(_digest(*stamp(str(each))) for each in [value, *_also_read(key, Path(value))])
    if key in REGISTRIES and (file := plugin_file(value)):
        if file.name.endswith(STORED_CLASS):
            return file.parent.name + file.name
        return "".join(_digest(*stamp(str(each))) for each in neighbours(file)) + value.rpartition(":")[2]
    return value


def parse_settings(settings: Sequence[str]) -> Sweep:
    """From the texts of --set key=value[,value...]."""
    sweep: Sweep = {}
    for setting in settings:
        key, mark, text = setting.partition("=")
        if not (mark and key.strip() and text.strip()):
            raise InputError(f"--set {setting}: write it as key=value, or key=value,value to sweep")
        if normal_key(key) in sweep:
            raise InputError(f"--set {key} is given twice; to sweep it, write {key}=one,other")
        # These have commas of their own. To sweep one, each value goes in quotes.
        pair = normal_key(key).endswith((".trace_units", ".trace_column")) and text.strip()[0] not in "\"'"
        values, whole = None if pair else _toml_value(f"[{text}]"), pair or key == "name"
        if not isinstance(values, list):
            values = [text.strip()] if whole else [_toml_value(each.strip()) for each in text.split(",")]
        sweep[normal_key(key)] = list(map(anchored_here, values))
    return sweep


def _toml_value(text: str) -> Any:
    try:
        value = tomllib.loads(f"value = {text}")["value"]
        json.dumps(value)
    except (ValueError, TypeError, RecursionError):
        return text
    return value


def flatten(table: Any, prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    if not isinstance(table, dict):
        raise InputError('sweep must be a table, with lines like "cache.prefetch" = ["basic", "smart"]')
    for key, values in table.items():
        if isinstance(values, dict):
            yield from flatten(values, f"{prefix}{key}.")
        elif not isinstance(values, list) or not values:
            raise InputError(f"sweep: {prefix}{key} needs a list of one value or more, in square brackets")
        else:
            yield prefix + key, values


def _by_number(entries: Any, parts: list[str]) -> list[str]:
    """A key's parts, with the name of a graph's node or link, which may hold dots, replaced by its number."""
    key = ".".join(parts).casefold() + "."
    names = [str(each.get("name")).casefold() if isinstance(each, dict) else "" for each in entries]
    for name in sorted(filter(None, names), key=len, reverse=True):
        if key.startswith(name + "."):
            return [str(names.index(name) + 1), *parts[name.count(".") + 1 :]]
    return parts


def _numbered(document: Any, key: str) -> list[str]:
    parts = key.split(".")
    if parts[0] == "topology" and len(parts) > 2 and parts[1] in ("nodes", "links"):
        entries = document["topology"].get(parts[1], []) if isinstance(document.get("topology"), dict) else []
        numbered = _by_number(entries if isinstance(entries, list) else [], parts[2:])
        fields = (NodeSection if parts[1] == "nodes" else NamedLinkSection).model_fields
        if not numbered[0].isdecimal() and numbered[0] not in fields:
            names = [str(each["name"]) for each in entries if isinstance(each, dict) and each.get("name")]
            raise InputError(unknown(f"name in topology.{parts[1]}", parts[2], names or fields))
        return parts[:2] + numbered
    return parts


def _assign(table: Any, parts: list[str], value: Any) -> None:
    """A list's entries are counted from 1. Without a number, a key applies to each."""
    name, rest = parts[0], parts[1:]
    if isinstance(table, list):
        if not table:
            raise InputError("the scenario has no such entries to set it on")
        if not name.isdecimal():
            for each in table:
                _assign(each, parts, value)
        elif not 1 <= int(name) <= len(table):
            raise InputError(f"entries are counted from 1 to {len(table)}")
        elif rest:
            _assign(table[int(name) - 1], rest, value)
        else:
            table[int(name) - 1] = copy.deepcopy(value)
    elif not isinstance(table, dict):
        raise InputError(f"{table!r} is a single value, and has no key {name!r}")
    else:
        if name in RATE_KEYS:
            for other in set(RATE_KEYS) - {name}:
                table.pop(other, None)
        if rest and name == "video" and isinstance(table.get(name), str):
            table[name] = {"title": table[name]}
        if rest:
            _assign(table.setdefault(name, {"clients": [{}], "traffic": [], "events": []}.get(name, {})), rest, value)
        else:
            table[name] = copy.deepcopy(value)


def _beside(folder: Path, name: str, value: str) -> str:
    path = plugin_file(value) if name in REGISTRIES else value if name in _PATH_KEYS else None
    here = path and value not in (*BUILT_IN, *SHIPPED_NAMES) and os.path.exists(folder / path)  # noqa: PTH110 - it never raises
    return str(folder.absolute() / value) if here else str(value)


def _anchored(key: str, value: Any) -> Any:
    return _beside(Path.cwd(), key.rpartition(".")[2], value) if isinstance(value, _FromCommandLine) else value


def _shown(value: Any) -> Any:
    """As results have it. A class that was given as such goes by its name."""
    if isinstance(value, dict):
        return {key: _shown(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_shown, value))
    return (label_of(value) if STORED_CLASS in value else str(value)) if isinstance(value, str) else value


def check_labels(policies: Iterable[Any]) -> None:
    """Refuses two prefetch policies that would have the same name in results."""
    names = [each for each in policies if isinstance(each, str)]
    for one, other in combinations(dict.fromkeys(names), 2):
        if label_of(one) == label_of(other):
            raise InputError(f"results would call both {one} and {other} {label_of(one)}; rename a file or a class")


def _trace_keys(document: Document) -> Iterator[tuple[str, Any]]:
    topology, clients = document.get("topology"), document.get("clients")
    links = {f"topology.{name}": link for name, link in topology.items()} if isinstance(topology, dict) else {}
    for number, client in enumerate(clients if isinstance(clients, list) else [], 1):
        links[f"clients.{number}.access"] = client.get("access") if isinstance(client, dict) else None
    entries = topology.get("links") if isinstance(topology, dict) else None
    for number, entry in enumerate(entries if isinstance(entries, list) else [], 1):
        named = isinstance(entry, dict) and str(entry.get("name", "")).lower()
        links[f"topology.links.{named or number}"] = entry
    yield from (
        (f"{key}.trace", link["trace"]) for key, link in links.items() if isinstance(link, dict) and "trace" in link
    )


def _traces_in(key: str, value: Any, folder: Path) -> list[Any]:
    """A folder of traces stands for each file in it."""
    path = folder / str(_anchored(key, value))
    if not isinstance(value, str) or not os.path.isdir(path):  # noqa: PTH112 - it takes any name without raising
        return [value]
    with naming(key):
        return [type(value)(Path(value, file.name)) for file in traces_in(path)]


def anchored_at(sweep: Sweep, folder: Path) -> Sweep:
    """Its paths start from this folder, if they exist there."""

    def anchored(name: str, value: Any) -> Any:
        if isinstance(value, dict) and not name.endswith("_options"):
            return {key: anchored(key, each) for key, each in value.items()}
        if isinstance(value, list):
            return [anchored(name, each) for each in value]
        return _beside(folder, name, value) if isinstance(value, str) else value

    return {key: anchored(key.rpartition(".")[2], values) for key, values in sweep.items()}


def expand(document: Document, folder: Path, settings: Sweep) -> list[Point]:
    document = dict(document)
    sweep = dict(flatten(document.pop("sweep", {})))
    for key in list(sweep):
        link, _, name = key.rpartition(".")
        if name in RATE_KEYS and any(f"{link}.{other}" in settings for other in RATE_KEYS):
            del sweep[key]
    sweep |= settings
    for key in "repeats", "seed", "name":
        if len(sweep.get(key, ())) == 1:
            document[key] = _anchored(key, sweep.pop(key)[0])
    if "repeats" in sweep:
        raise InputError("repeats cannot be swept; give one number")
    for key, value in _trace_keys(document):
        replaced = any(f"{key.rpartition('.')[0]}.{name}" in sweep for name in RATE_KEYS)
        if not replaced and _traces_in(key, value, folder) != [value]:
            sweep[key] = [value]
    for key in [key for key in sweep if key.endswith(".trace")]:
        sweep[key] = [each for value in sweep[key] for each in _traces_in(key, value, folder)]
    check_labels(sweep.get("cache.prefetch", ()))
    repeats = document.get("repeats")
    check_size(math.prod(map(len, sweep.values())) * (repeats if isinstance(repeats, int) else 1))
    points: dict[str, Point] = {}
    for values in product(*sweep.values()):
        swept, variant = dict(zip(sweep, values, strict=True)), copy.deepcopy(document)
        for key, value in swept.items():
            with naming(key):
                _assign(variant, _numbered(variant, key), _anchored(key, value))
        point = Point(validate(variant, folder), _shown(swept))
        if point.fingerprint in points:
            raise InputError(f"the sweep has the same run twice: {points[point.fingerprint].swept} and {point.swept}")
        points[point.fingerprint] = point
    return list(points.values())


def value_at(resolved: Any, key: str, assumed_delays_s: Mapping[str, float]) -> Any:
    """What a dotted key was in a run. A flooded link that states no delay had the one that is assumed for it."""
    *_, link, name = ["", *key.split(".")]
    if name == "delay" and (delay_s := assumed_delays_s.get("access1" if link == "access" else link)):
        return format_duration(delay_s)
    return _stated_value(resolved, key)


def _stated_value(resolved: Any, key: str) -> Any:
    """What a dotted key is in a resolved scenario."""
    try:
        return _value_in(resolved, _numbered(resolved, key))
    except InputError:
        return None


def _value_in(table: Any, parts: Sequence[str]) -> Any:
    """Where the entries of a list differ in it, their values are joined by a plus."""
    if not parts:
        return table
    if isinstance(table, dict):
        return _value_in(table.get(parts[0]), parts[1:])
    if not isinstance(table, list) or not table:
        return None
    if parts[0].isdecimal():
        return _value_in(table[int(parts[0]) - 1], parts[1:]) if int(parts[0]) <= len(table) else None
    values = [_value_in(entry, parts) for entry in table]
    if all(value == values[0] for value in values):
        return values[0]
    return "+".join(map(str, values))


def check_size(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"the sweep makes {runs:,} runs; the limit is {MAX_RUNS:,}")


def load_points(path: Path, settings: Sweep | None = None) -> list[Point]:
    document = read_document(path)
    if "parts" in document:
        raise InputError(f"{path} is a study, not a scenario; run it with 'testbed reproduce {path}'")
    with naming(f"{path}, with the given settings" if (settings or {}).keys() - {"repeats", "seed"} else path):
        return expand(document, path.parent, settings or {})


def runs_of(points: Sequence[Point]) -> list[Run]:
    check_size(sum(point.scenario.repeats for point in points))
    return [Run(point, repeat) for point in points for repeat in range(1, point.scenario.repeats + 1)]
