"""Follows a command to each file that it names, packs that file, and rewrites the path where it has to.

A scenario in which a path is rewritten loses its comments.
"""

import os
import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from dashcore.plugins.names import STORED_CLASS, plugin_file
from dashcore.text import read_text
from testbed.analysis.file_labels import file_part, with_texts
from testbed.packing.command import Command, setting_text
from testbed.packing.original import Original
from testbed.packing.plugin_files import PluginPacker
from testbed.packing.tree import TOP, Tree, bundle_of, is_plain, normal
from testbed.packing.used_files import UsedFiles, absolute, is_free_text
from testbed.planning.sweeping.command_line import parse_settings
from testbed.planning.sweeping.file_paths import WRITTEN_PATH_KEYS, is_built_in
from testbed.planning.sweeping.files import BUILT_IN_FOLDER, find_scenario, read_document
from testbed.running.inputs import files_behind
from testbed.scenario.plugin_kinds import REGISTRIES
from testbed.scenario.programs import split_option
from testbed.scenario.replay import Replay
from testbed.scenario.toml_text import toml_document
from testbed.study import built_in_studies

INVENTORY = "inventory.toml"


class _Start(NamedTuple):
    """A folder from which relative paths start."""

    folder: Path
    place: PurePosixPath
    """Where it is in the artifact."""


class Relocation:
    """The inputs of an artifact, and the command that runs them there.

    The current folder must be the one in which the runs were started.
    """

    def __init__(self, original: Original, folder_name: Callable[[str], str], with_inventory: bool) -> None:
        self._used = UsedFiles(original)
        self.tree = Tree(self._used.named(), folder_name)
        self._plugins = PluginPacker(self.tree)
        self._here = _Start(Path.cwd(), TOP)
        self._scenario_starts: list[_Start] = []
        self._with_inventory = with_inventory

        command = original.command
        source = self._study(command.source) if command.verb == "reproduce" else self._scenario(command)
        flags = [(flag, self._flag_value(flag, value)) for flag, value in command.flags]
        self.command = replace(command, source=source, flags=flags, document=None)
        for module in self._used.modules & self._used.plugins.keys():
            self._put_plugin(module, wanted=None, is_module=True)
        self._plugins.finish()
        self.notes = list(self._plugins.notes)

    def _scenario(self, command: Command) -> str:
        """Packs the scenario of a `testbed run`, even a built-in one, and returns its place."""
        file = Path(command.source) if command.document else find_scenario(command.source)
        start = self._here
        if file.parent != BUILT_IN_FOLDER:
            start = self._start_of(file, str(file), self._here)
        self._scenario_starts.append(start)
        document = command.document or read_document(file)
        changed = self._value(document, "", [start])
        self._write(file, start, changed, is_copy=command.document is None and changed == document)
        return str(start.place / file.name)

    def _study(self, name: str) -> str:
        """Packs a study's file with its scenarios, and returns its place. A built-in study keeps its name."""
        if name in built_in_studies():
            return name
        file = Path(name)
        start = self._start_of(file, name, self._here)
        document = read_document(file)
        parts = []
        for part in document["parts"]:
            scenarios = [self._scenario_of_study(str(each), start) for each in part["scenarios"]]
            parts.append(part | {"scenarios": scenarios})
        changed = self._value(document | {"parts": parts}, "", [start, *self._scenario_starts])
        self._write(file, start, changed, is_copy=changed == document)
        return str(start.place / file.name)

    def _scenario_of_study(self, name: str, study: _Start) -> str:
        file = study.folder / name
        if not file.is_file():
            return name
        start = self._start_of(file, name, study)
        self._scenario_starts.append(start)
        document = read_document(file)
        changed = self._value(document, "", [start])
        self._write(file, start, changed, is_copy=changed == document)
        return name if is_plain(name) else os.path.relpath(start.place / file.name, study.place)

    def _start_of(self, file: Path, written: str, start: _Start) -> _Start:
        """Returns the folder of a scenario or a study, and chooses its place."""
        path = absolute(str(file), Path.cwd())
        wanted = normal(start.place / written) if is_plain(written) else None
        return _Start(path.parent, self.tree.put(path, {}, wanted).parent)

    def _write(self, file: Path, start: _Start, document: dict[str, Any], is_copy: bool) -> None:
        place = start.place / file.name
        self.tree.add(place, file.absolute())
        if not is_copy:
            self.tree.texts[place] = toml_document(document).encode()

    def _flag_value(self, flag: str, value: str) -> str:
        if flag == "--set":
            return self._setting(value)
        if flag in ("--metric", "--traces"):
            return self._path(value, [self._here], may_be_folder=True)
        if flag == "--inventory":
            name = self.tree.free_name(INVENTORY)
            if self._with_inventory:
                self.tree.add(PurePosixPath(name), Path(value).absolute())
            return name
        return value

    def _setting(self, text: str) -> str:
        ((key, values),) = parse_settings([text]).items()
        changed = []
        for value in values:
            # Only a single text is looked for in the current folder. Paths in a list or a table are the scenario's.
            starts = [self._here, *self._scenario_starts] if isinstance(value, str) else self._scenario_starts
            changed.append(self._value(value, key, starts or [self._here]))
        return text if changed == values else setting_text(key, changed)

    def _value(self, value: Any, key: str, starts: Sequence[_Start]) -> Any:
        """Packs what a value of a scenario, a sweep or a system names, and returns it as the artifact has it."""
        if key.rpartition(".")[2] == "command":
            value = self._node_command(value, starts)
        if is_free_text(key):
            return with_texts(value, lambda text: self._argument(text, key))
        if isinstance(value, dict):
            # The keys of `[systems]` are the user's own names.
            return {name: self._value(each, "" if key == "systems" else name, starts) for name, each in value.items()}
        if isinstance(value, list):
            return [self._value(each, key, starts) for each in value]
        name = key.rpartition(".")[2]
        if not isinstance(value, str):
            return value
        is_path = (name in WRITTEN_PATH_KEYS and not is_built_in(value)) or (name in REGISTRIES and plugin_file(value))
        if not is_path:
            return value
        packed = self._path(value, starts, may_be_folder=name in ("trace", "traces", "videos", "sizes"))
        if packed == value and value.startswith(("/", "~/", "../")):
            # No run used it, as a setting overruled it.
            return PurePosixPath(value).name
        return packed

    def _node_command(self, command: Any, starts: Sequence[_Start]) -> Any:
        """Packs the files that a node's command names. Unlike a player's, they start in the scenario's folder."""
        if isinstance(command, list) and not all(isinstance(word, str | int | float) for word in command):
            return [self._node_command(each, starts) for each in command]
        if isinstance(command, str):
            words = shlex.split(command)
            changed = self._node_command(words, starts)
            return command if changed == words else shlex.join(changed)
        if not isinstance(command, list):
            return command
        packed = []
        for word in command:
            if isinstance(word, str):
                option, path = split_option(word)
                word = option + self._path(path, starts, may_be_folder=False)
            packed.append(word)
        return packed

    def _argument(self, text: str, key: str) -> str:
        """Packs what an option or a player's command names."""
        packed = self._path(text, [self._here], may_be_folder=False)
        if packed != text or not key.endswith("command") or " " not in text:
            return packed
        words = shlex.split(text)
        changed = [self._path(word, [self._here], may_be_folder=False) for word in words]
        return text if changed == words else shlex.join(changed)

    def _path(self, text: str, starts: Sequence[_Start], may_be_folder: bool) -> str:
        """Packs what a path names, if the runs used it, and returns the path that leads there from the first start."""
        written = file_part(text)
        for start in starts:
            wanted = normal(start.place / written) if is_plain(written) else None
            place = self._put(absolute(written, start.folder), wanted, may_be_folder)
            if place is not None and place != wanted:
                return os.path.relpath(place, starts[0].place) + text.removeprefix(written)
        return text

    def _put(self, path: Path, wanted: PurePosixPath | None, may_be_folder: bool) -> PurePosixPath | None:
        used = self._used
        if path in used.plugins and path.name.endswith(STORED_CLASS):
            # The path of a stored class's rule starts in the current folder.
            for rule in sorted(used.rules[path]):
                self._path(os.path.relpath(rule), [self._here], may_be_folder=False)
            return self._plugins.put_stored(path)
        if path in used.plugins:
            return self._put_plugin(path, wanted, is_module=False)
        files = used.data.get(path) or (used.below(path) if may_be_folder else [])
        if not files:
            return None
        if wanted == TOP:
            for file in files:
                self.tree.add(PurePosixPath(file.relative_to(path)), file)
            return wanted
        if path in used.session_logs:
            return self._put_session_log(path, wanted)
        return self.tree.put(path, bundle_of(path, files), wanted)

    def _put_plugin(self, file: Path, wanted: PurePosixPath | None, is_module: bool) -> PurePosixPath:
        """Packs a plug-in, and beside it the eviction rules that it names."""
        rules = sorted(self._used.rules[file])
        used = self._used.plugins[file].union(*(self._used.plugins[rule] for rule in rules))
        return self._plugins.put(file, used, rules, wanted, is_module)

    def _put_session_log(self, log: Path, wanted: PurePosixPath | None) -> PurePosixPath:
        """Packs a log with the videos that its rows name, and rewrites the titles that are absolute paths."""
        files = self._used.data[log]
        titles = {session.title or "" for session in Replay(str(log), count=0).log.sessions}
        moved = {}
        for title in sorted(titles, key=len, reverse=True):
            if title.startswith("/") and Path(title).exists():
                own = files_behind("video", Path(title))
                moved[title] = self.tree.put(Path(title), bundle_of(Path(title), own))
                files = [file for file in files if file not in own]
        place = self.tree.put(log, bundle_of(log, files), wanted)
        if moved:
            text = read_text(log, log.stat().st_size)
            pattern = re.compile("|".join(map(re.escape, moved)))
            text = pattern.sub(lambda found: os.path.relpath(moved[found[0]], place.parent), text)
            self.tree.texts[place] = text.encode()
        return place
