"""What reports and tables call a file, so that they hold no absolute path.

A path that the user wrote as a plain relative one stays as it is. Any other goes by its name, with as many of its
folders as it takes to tell it from the study's other files: `3g/bus.csv` and `4g/bus.csv`.
"""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import PurePosixPath
from typing import Any

from dashcore.plugins.names import plugin_file
from testbed.analysis.run_rows import cell_value
from testbed.folder.kept_fingerprints import PACKED
from testbed.folder.run_record import RunRecord
from testbed.planning.sweeping.dotted_keys import SYSTEM

_USUAL_TOPS = ("home", "Users", "root", "tmp", "private", "var", "usr", "opt", "mnt", "srv", "scratch", "Volumes")
"""The folders at the top of a file system. They tell a file's path from that of a URL."""
_PATH_START = r"(?:(?<![\w.~/\\-])|(?<=file://)|(?<=\\[nt]))"
_PATH_REST = r"""(?:/[^\s'",:;<>()\[\]{}\\]*)?"""


def texts_in(value: Any) -> Iterator[str]:
    """Yields each text in a value, however deep in lists and tables it is."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from texts_in(list(value.values()))
    elif isinstance(value, list):
        for each in value:
            yield from texts_in(each)


def with_texts(value: Any, change: Callable[[str], str]) -> Any:
    """Returns a value with each text in it changed. The keys of tables stay."""
    if isinstance(value, str):
        return change(value)
    if isinstance(value, dict):
        return {key: with_texts(each, change) for key, each in value.items()}
    if isinstance(value, list):
        return [with_texts(each, change) for each in value]
    return value


def file_part(text: str) -> str:
    """Returns a setting without the `:Class` that follows a plug-in's file."""
    return text.rpartition(":")[0] if plugin_file(text) else text


def _ending(path: str, depth: int) -> str:
    return "/".join(path.strip("/").split("/")[-depth:])


def shortest_endings(paths: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """Returns for each path the shortest ending that no other has, and that is not `taken`."""
    by_name: defaultdict[str, list[str]] = defaultdict(list)
    for path in dict.fromkeys(paths):
        by_name[_ending(path, 1)].append(path)
    used = set(taken)
    endings = {}
    for namesakes in by_name.values():
        for path in namesakes:
            for depth in range(1, path.count("/") + 2):
                ending = _ending(path, depth)
                is_shared = any(_ending(other, depth) == ending for other in namesakes if other != path)
                if not is_shared and ending not in used:
                    break
            while ending in used:
                ending = f".../{ending}"
            used.add(ending)
            endings[path] = ending
    return endings


def path_pattern(known: Iterable[str]) -> re.Pattern[str]:
    """Returns a pattern for the absolute paths in a text. Those `known`, and their folders, may hold spaces."""
    starts = {f"/{top}" for top in _USUAL_TOPS}
    for path in map(PurePosixPath, known):
        if path.is_absolute():
            starts.update(map(str, [path, *path.parents]))
    starts.discard("/")
    longest_first = sorted(starts, key=len, reverse=True)
    return re.compile(rf"{_PATH_START}(?:{'|'.join(map(re.escape, longest_first))})(?![\w-]){_PATH_REST}")


def _is_far(path: str) -> bool:
    """Tells whether a setting is a path that says more about the user's machine than about the study."""
    return path.startswith(("/", "~/", "../", f"{PACKED}/")) and bool(path.strip("/"))


def _paths_in(values: Iterable[Any]) -> list[str]:
    return list(dict.fromkeys(map(file_part, texts_in(list(values)))))


class FileLabels:
    """The labels of the files that some runs name."""

    def __init__(self, records: Iterable[RunRecord]) -> None:
        records = list(records)
        points = {(record.point, str(record.swept)): record for record in records}.values()
        swept = _paths_in(record.swept for record in points)
        as_written = [path for path in swept if not _is_far(path)]
        # Swept files come first, so that a table's labels do not depend on the files that all of its rows share.
        self._labels = shortest_endings(filter(_is_far, swept), taken=as_written)

        others = _paths_in(record.scenario for record in points)
        for record in records:
            if record.code:
                others += record.code["files"]
        unlabelled = [path for path in others if _is_far(path) and path not in self._labels]
        self._labels |= shortest_endings(unlabelled, taken=self._labels.values())
        self._pattern = path_pattern([*self._labels, __file__, os.__file__])

    def value(self, value: Any) -> Any:
        """Returns a setting, a whole scenario or the words of a command, with each file's label for its path."""
        return with_texts(value, self._setting)

    def text(self, text: str) -> str:
        """Returns a message with a label for each absolute path. A file that no run names goes by its name alone."""
        return self._pattern.sub(lambda found: self._label(found[0]), text)

    def labelled(self, rows: Iterable[dict[str, Any]], record: RunRecord) -> list[dict[str, Any]]:
        """Returns a run's rows of the summary, with labels in the cells that name files."""
        swept = {key: value for key, value in record.swept.items() if key != SYSTEM and _may_name_files(value)}
        cells = {key: cell_value(self.value(value)) for key, value in swept.items()}
        cells["reason"] = self.text(record.reason)
        return [row | cells for row in rows]

    def _setting(self, text: str) -> str:
        path = file_part(text)
        if path in self._labels or path.startswith("/"):
            return self._label(path) + text.removeprefix(path)
        return self.text(text)

    def _label(self, path: str) -> str:
        return self._labels.get(path) or _ending(path, 1) or path


def _may_name_files(value: Any) -> bool:
    return any("/" in text for text in texts_in(value))
