"""What code and files a run came from, and whether they are still what is here now."""

import contextlib
import json
import subprocess
import time
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path
from typing import Any, NamedTuple

from dashcore.digests import ROOT, code_digest, digest_of, digest_of_json
from dashcore.events import read_log
from dashcore.plugins import reads
from dashcore.plugins.names import STORED_CLASS, plugin_file
from testbed.folder.run_record import CodeRecord, RunRecord
from testbed.running.inputs import input_digests
from testbed.running.stored_classes import StoredClass
from testbed.scenario.plugin_kinds import REGISTRIES

_RECHECK_S = 5.0
"""For how long one digest of the testbed's files is used. Computing it for each short run would be slow."""

STARTED_IN = "started_in"
"""The key of run.json for the folder in which the command was given. Its relative paths start there."""
INPUTS = "inputs"
"""The key of run.json for what `inputs_of` returned."""

Files = dict[str, str]
"""By path, a digest."""


@lru_cache(maxsize=1)
def _product_digest(period: float) -> str:
    """Computes the digest once in each period of time. The argument serves only as the key of the cache."""
    return code_digest()


def product_digest() -> str:
    """Returns a digest of the testbed's own files, as they were at most a few seconds ago."""
    return _product_digest(time.monotonic() // _RECHECK_S)


@cache
def commit() -> str | None:
    """Returns the commit of the running clone, or of what pip installed. Later edits show only in the digest."""
    with contextlib.suppress(OSError, subprocess.SubprocessError, PackageNotFoundError, KeyError, ValueError):
        if (ROOT / ".git").exists():
            command = ["git", "-c", f"safe.directory={ROOT}", "-C", str(ROOT), "rev-parse", "HEAD"]
            return subprocess.run(command, capture_output=True, text=True, check=True, timeout=10).stdout.strip()
        source = json.loads(distribution("dash-cache-testbed").read_text("direct_url.json") or "{}")
        return str(source["vcs_info"]["commit_id"])
    return None


class _Text(NamedTuple):
    """A value of a scenario that is text, and so may name a file or a class."""

    key: str
    text: str
    is_option: bool
    """Whether it is among the options of a plug-in."""


def _texts(value: Any, key: str = "", is_option: bool = False) -> Iterator[_Text]:
    """Yields each text of a resolved scenario."""
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _texts(each, name, is_option or name.endswith("_options"))
    elif isinstance(value, list):
        for each in value:
            yield from _texts(each, key, is_option)
    elif isinstance(value, str):
        yield _Text(key, value, is_option)


def plugins_of(scenario: Mapping[str, Any]) -> list[_Text]:
    """Returns the values that name a class of the user's."""
    return [each for each in _texts(scenario) if each.key in REGISTRIES and ":" in each.text and not each.is_option]


def _may_name_a_file(value: _Text) -> bool:
    if value.is_option or value.key == "command":
        return True
    return value.key in ("video", "videos", "title") and value.text.lower().endswith((".mpd", ".m3u8"))


def known_files(scenario: Mapping[str, Any]) -> Files:
    """Returns the files that are known before a run: those that its settings name, and its plug-ins read on loading."""
    reads.take_used()  # Forgets what other scenarios used.
    for plugin in plugins_of(scenario):
        REGISTRIES[plugin.key].find(plugin.text)
    files = {}
    for value in filter(_may_name_a_file, _texts(scenario)):
        path = str(Path(value.text).absolute())
        if digest := digest_of(path):
            files[path] = digest
    return files | reads.files_of(reads.take_used())


def inputs_of(scenario: Mapping[str, Any]) -> Files:
    """Returns digests of the scenario's data files, and of the files that its stored classes name.

    A fingerprint says only that some input has changed. These say which.
    """
    digests = input_digests(scenario)
    for plugin in plugins_of(scenario):
        file = plugin_file(plugin.text)
        if file and file.name.endswith(STORED_CLASS):
            stored = StoredClass(file.read_bytes())
            paths = [Path(name).absolute() for name in stored.data_files()]
            for modules in stored.modules().values():
                paths += modules
            digests |= {str(path): digest_of(str(path)) or "" for path in paths}
    return digests


def _files_in_logs(folder: Path) -> Files:
    """Returns the files that a run's nodes say their plug-ins read."""
    files: Files = {}
    for log in sorted(folder.glob("*.jsonl")):
        # Searching the bytes is much quicker than parsing a log that has no such event.
        if b'"FilesRead"' in log.read_bytes():
            files |= next((each["files"] for each in read_log(log) if each["event"] == "FilesRead"), {})
    return files


class Provenance:
    """The code and the files of one study, as they are when it starts."""

    def __init__(self, scenarios: Mapping[str, Mapping[str, Any]]) -> None:
        """Takes the study's resolved scenarios, by their points' fingerprints."""
        self._scenarios = scenarios
        self._product = product_digest()
        self._known = {point: known_files(scenario) for point, scenario in scenarios.items()}
        self._inputs = {point: inputs_of(scenario) for point, scenario in scenarios.items()}

    def of_run(self, point: str, folder: Path, read: Files) -> dict[str, Any]:
        """Returns the keys of run.json that say what a run came from.

        `read` has the files that the backend saw plug-ins read. Where it saw none, the nodes' logs name them.
        """
        files = self._known[point] | read
        if not read and plugins_of(self._scenarios[point]):
            files |= _files_in_logs(folder)
        # What only another machine has cannot be checked from here.
        files = {path: digest for path, digest in sorted(files.items()) if digest_of(path)}
        # Nodes load the code afresh, so after an edit during the study a run may be of neither version.
        product = "+".join(dict.fromkeys([self._product, product_digest()]))
        digest = digest_of_json([product, sorted(files.values())])
        return {
            "commit": commit(),
            "code_digest": digest,
            "code": CodeRecord(product=product, files=files),
            INPUTS: self._inputs[point],
            STARTED_IN: str(Path.cwd()),
        }

    def change_since(self, record: RunRecord) -> str | None:
        """Names something that has changed since this run was made. A run with no digests is from release 0.1."""
        if record.code is None or record.code["product"] != self._product:
            return "the testbed's code"
        then = {self._present_path(path, record): digest for path, digest in record.code["files"].items()}
        changed = [path for path, digest in then.items() if digest_of(path) != digest]
        changed += [path for path, digest in self._known[record.point].items() if digest not in then.values()]
        return changed[0] if changed else None

    def _present_path(self, path: str, record: RunRecord) -> str:
        """Returns where one of a run's files is, given that the plug-in beside it may have been moved or copied."""
        for old, new in zip(plugins_of(record.scenario), plugins_of(self._scenarios[record.point]), strict=False):
            old_file = plugin_file(old.text)
            new_file = plugin_file(new.text)
            if old_file and new_file and Path(path).is_relative_to(old_file.resolve().parent):
                return str(new_file.resolve().parent / Path(path).relative_to(old_file.resolve().parent))
        return path
