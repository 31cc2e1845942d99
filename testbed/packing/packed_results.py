"""Copies a result folder into an artifact, with the artifact's paths in place of the author's.

In an anonymous artifact, a word that identifies the author becomes `anonymous` in records, logs and tracebacks.
"""

import json
import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from dashcore.plugins.output import PRINTS
from testbed.analysis.file_labels import FileLabels, file_part, path_pattern, texts_in, with_texts
from testbed.folder.result_folder import RUNS, STUDY
from testbed.folder.run_record import RUN, RunRecord
from testbed.packing.anonymity import Author
from testbed.packing.original import Original
from testbed.packing.tree import Tree
from testbed.planning.sweeping.dotted_keys import value_at
from testbed.planning.sweeping.runs import Point, Run
from testbed.progress import progress
from testbed.running.provenance import INPUTS, STARTED_IN


def recorded_paths(original: Original) -> list[str]:
    """Returns the absolute paths that a folder's runs name."""
    texts = [str(original.folder.path / STUDY), str(original.started_in / original.command.source)]
    for record in original.records.values():
        texts += texts_in(record.scenario)
        texts += record.code["files"] if record.code else []
    return [file_part(text) for text in dict.fromkeys(texts) if text.startswith("/")]


class ResultCopier:
    """Writes the packed result folder, in which paths start from that folder."""

    def __init__(self, original: Original, tree: Tree, stage: Path, author: Author | None, target: Path) -> None:
        """`target` is the folder of the copy, in the stage. With an `author`, the copy is anonymous."""
        self._original = original
        self._stage = stage
        self._author = author
        self._target = target
        self._to_top = os.path.relpath(stage, target)
        self._places = {str(source): f"{self._to_top}/{place}" for place, source in tree.sources.items()}
        known = [*recorded_paths(original), *self._places, __file__, json.__file__, str(Path.home())]
        self._pattern = path_pattern(known)
        self._labels = FileLabels(original.records.values())

    def copy(self, command: list[str], points: Mapping[str, Point]) -> None:
        """Copies study.json and the runs. `points` are those of the packed scenario, by their fingerprints."""
        self._copy_study(command)
        names = self._original.records
        with progress(f"Packing {len(names)} runs", len(names)) as (advance, _):
            for done, name in enumerate(names, 1):
                self._copy_run(name, points)
                advance(done)

    def _copy_study(self, command: list[str]) -> None:
        """Writes study.json, with the command that runs the artifact."""
        study = self._original.folder.study() | {"command": command, "runs": len(self._original.records)}
        study["layout"] = with_texts(study["layout"], self._message)
        (self._target / RUNS).mkdir(parents=True)
        (self._target / STUDY).write_text(json.dumps(study, indent=1))

    def _copy_run(self, name: str, points: Mapping[str, Point]) -> None:
        source = self._original.folder.path / RUNS / name
        record = RunRecord.read(source)
        self._relocate(record, points[record.point])
        folder = self._target / RUNS / record.id
        folder.mkdir()
        record.write(folder, indented=False)
        for file in sorted(source.iterdir()):
            if file.name != RUN and file.is_file():
                self.copy_file(file, folder / file.name)

    def _relocate(self, record: RunRecord, point: Point) -> None:
        """Makes a record say what the same run of the packed scenario would."""
        scenario = with_texts(point.resolved, self._from_results)
        for key in record.swept:
            value = point.swept.get(key, value_at(scenario, key, record.assumed_delays_s))
            if any("/" in text for text in texts_in([value, record.swept[key]])):
                record.swept[key] = with_texts(value, self._from_results)
        record.id = Run(point, record.repeat).id
        record.scenario = scenario
        record.update(with_texts(point.recorded, self._from_results))
        if record.code:
            record.code["files"] = self._by_place(record.code["files"])
        record.other.pop(STARTED_IN, None)
        record.other.pop(INPUTS, None)
        messages = ["reason", "notes", "earlier_attempts", "trace_readings", "hosts", "kernel", "versions"]
        stated = record.as_dict()
        record.update(
            {key: with_texts(stated[key], self._message) for key in [*messages, *record.other] if key in stated}
        )
        if self._author:
            record.commit = None
            # What follows the number of a kernel or a package may name who built it, or a commit.
            record.kernel = record.kernel and re.sub(r"(?<=\d)[-+_].*", "", record.kernel)
            record.versions = {name: version.partition("+")[0] for name, version in record.versions.items()}
            record.hosts = {role: _without_texts(machine) for role, machine in record.hosts.items()}

    def copy_file(self, source: Path, target: Path) -> None:
        """Copies a log or another file of results, unless an anonymous artifact must be without it."""
        is_capture = ".pcap" in source.suffixes
        if self._author and (is_capture or source.name.endswith(PRINTS)):
            return
        if is_capture:
            shutil.copyfile(source, target)
            return
        text = source.read_bytes().decode(errors="surrogateescape")
        if source.suffix == ".jsonl":
            text = "".join(map(self._event, text.splitlines(keepends=True)))
        else:
            text = self._message(text)
        target.write_bytes(text.encode(errors="surrogateescape"))

    def _event(self, line: str) -> str:
        """Returns a line of a log without the author's paths. Those of URLs stay, since results follow from them."""
        is_telling = self._author and self._author.hidden(line) != line
        if not (is_telling or '"FilesRead"' in line or self._pattern.search(line)):
            return line
        try:
            event = json.loads(line)
        except ValueError:
            # A process that was killed leaves half a line.
            return self._message(line)
        if event.get("event") == "FilesRead":
            event["files"] = self._by_place(event["files"])
        else:
            event = with_texts(event, self._message)
        return json.dumps(event, separators=(",", ":")) + "\n"

    def _by_place(self, digests: Mapping[str, str]) -> dict[str, str]:
        return {self._place_of(path): digest for path, digest in digests.items()}

    def _from_results(self, text: str) -> str:
        return text.replace(f"{self._stage}/", f"{self._to_top}/")

    def _place_of(self, path: str) -> str:
        """Returns where a file is in the artifact, or else its name. A folder's name might tell too much."""
        if path in self._places:
            return self._places[path]
        is_file = PurePosixPath(path).suffix and not os.path.isdir(path)  # noqa: PTH112 - it never raises
        return PurePosixPath(path).name if is_file else "..."

    def _message(self, text: str) -> str:
        """Returns free text with each file's name for its path, as a report shows it."""
        text = self._pattern.sub(lambda found: self._label(found[0]), text)
        return self._author.hidden(text) if self._author else text

    def _label(self, path: str) -> str:
        return self._labels.text(path) if path in self._places else self._place_of(path)


def _without_texts(machine: dict[str, Any]) -> dict[str, Any]:
    """Returns what was measured of a remote machine, without its names."""
    return {key: value for key, value in machine.items() if isinstance(value, int | float)}
