"""A digest of all in a scenario that could change a result.

It is part of each run's id and seed, so a change to how it is computed changes results, and makes stored runs unknown.
Keys at their defaults are left out, so that a new key changes no fingerprint. A file counts by its name and content,
and not by its place, so that a study can be moved.
"""

import hashlib
import json
from functools import lru_cache
from pathlib import Path
from typing import Any

from dashcore.plugins.imports import files_of_program, neighbours
from dashcore.plugins.names import STORED_CLASS, plugin_file
from origin.titles.rung_tables import rung_files
from origin.titles.scores import score_files
from origin.titles.sources import scores_beside
from origin.titles.title import BUILT_IN
from testbed.planning.checked import CheckedScenario
from testbed.planning.sweeping.file_paths import PATH_KEYS, is_built_in
from testbed.scenario.links import LinkSection
from testbed.scenario.plugin_kinds import REGISTRIES
from testbed.scenario.replay import Replay
from testbed.scenario.retention import curve_files
from testbed.scenario.seeds import derive_seed
from testbed.scenario.values import FileVersion, stamp

DIGEST_LENGTH = 10
_VIDEO_KEYS = ("video", "videos")


def fingerprint_of(scenario: CheckedScenario) -> str:
    """Returns ten hexadecimal digits."""
    settings = scenario.model_dump(exclude_defaults=True, exclude={"repeats", "description", "simulator_ignores"})

    # On a flooded link, a delay that is stated as zero differs from one that is left out.
    flooded = [scenario.link_of(flow) for flow in scenario.traffic if flow.protocol == "udp"]
    states_no_delay = [link.states_delay and not link.delay_s for link in flooded]
    if any(states_no_delay):
        settings["flooded_with_no_delay"] = states_no_delay

    # So it does on a link whose traces give a delay.
    delays_of_traces_s = [link.delay_of_traces_s for link in scenario.all_links()]
    if any(delays_of_traces_s):
        settings["delays_of_traces_s"] = delays_of_traces_s

    # Beside `traces`, an offset that is stated as zero differs from one that is left out, and so is drawn.
    fixes_offset = [link.fixes_drawn_offset for link in scenario.all_links()]
    if any(fixes_offset):
        settings["fixed_offsets"] = fixes_offset

    # Likewise, a graph's link that states a default overrules what it would otherwise get.
    topology = scenario.topology
    if topology.links:
        settings["stated"] = [sorted(link.model_fields_set) for link in topology.links]
    if topology.link.model_fields_set:
        settings["stated_by_all"] = sorted(topology.link.model_fields_set)

    # And so does a client's own link, where that default is not what `topology.access` has.
    restored = [_restored_defaults(client.access, topology.access) for client in scenario.clients]
    if any(restored):
        settings["restored_by_clients"] = restored

    text = json.dumps(_by_content(settings), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:DIGEST_LENGTH]


def _restored_defaults(own: LinkSection | None, usual: LinkSection) -> list[str]:
    """Returns the keys that a link of a client's own sets back to their defaults."""
    if not own:
        return []
    defaults = own.model_fields_set - own.model_dump(exclude_defaults=True).keys()
    return sorted(defaults & usual.model_dump(exclude_defaults=True).keys())


def _by_content(value: Any, key: str = "") -> Any:
    """Returns the value of a key with each path in it replaced by a digest of what is there."""
    if key in _VIDEO_KEYS and isinstance(value, dict) and value.get("sizes") and value.get("ladder"):
        value = value | {"sizes": [str(file) for file in rung_files(Path(value["sizes"]))]}
    if isinstance(value, dict) and not key.endswith("_options"):
        return {inner: _by_content(each, inner) for inner, each in value.items()}
    if isinstance(value, list):
        return [_by_content(each, key if key in PATH_KEYS else "") for each in value]
    if key in PATH_KEYS and isinstance(value, str) and not is_built_in(value):
        files = [value, *_also_read(key, Path(value))]
        return "".join(_digest(stamp(str(file))) for file in files)
    if key in REGISTRIES:
        return _plugin_by_content(value)
    return value


def _plugin_by_content(name: Any) -> Any:
    file = plugin_file(name)
    if not file:
        return name
    if file.name.endswith(STORED_CLASS):
        return file.parent.name + file.name
    class_name = name.rpartition(":")[2]
    return "".join(_digest(stamp(str(each))) for each in neighbours(file)) + class_name


def _also_read(key: str, path: Path) -> list[Path]:
    """Returns the files whose content counts too, although the scenario names only `path`."""
    files: list[Path] = []
    if key == "sessions":
        for video in Replay(str(path), count=0).named_videos():
            if video not in BUILT_IN:
                files += [Path(video), *_also_read("video", Path(video))]
    elif key == "files":
        files += files_of_program(path)
    elif key == "retention" and path.is_dir():
        files += curve_files(path)
    elif key == "vmaf":
        files += score_files(path)
    elif key in _VIDEO_KEYS:
        scores = scores_beside(path)
        if scores:
            files.append(scores)
    return files


@lru_cache(maxsize=4096)
def _digest(file: FileVersion) -> str:
    """Digests a file's name and content. A folder, which may hold a whole video, counts by its names and sizes."""
    path = Path(file.path)
    if path.is_dir():
        inside = sorted(each for each in path.rglob("*") if each.is_file())
        listing = [(str(each.relative_to(path)), each.stat().st_size) for each in inside]
        return f"{derive_seed(listing):x}"
    with path.open("rb") as opened:
        return path.name + hashlib.file_digest(opened, "sha256").hexdigest()
