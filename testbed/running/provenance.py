"""What code and files a run came from, and whether they are still what is here now."""

import contextlib
import hashlib
import json
import subprocess
import time
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path
from typing import Any

from dashcore.events import read_log
from dashcore.plugins import reads as plugin_reads
from dashcore.plugins.finding import plugin_file
from dashcore.plugins.reads import PACKAGES, ROOT, digest_of
from testbed.folder.result_folder import Record
from testbed.scenario.plugin_kinds import REGISTRIES

_SUFFIXES = (".py", ".json", ".html", ".c", ".config")
_LOOK_S = 5.0

Files = dict[str, str]
"""By path, a digest."""


def _hashed(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


@lru_cache(maxsize=1)
def _product_digest(_: float) -> str:
    paths = (path for package in PACKAGES for path in (ROOT / package).rglob("*") if path.suffix in _SUFFIXES)
    return _hashed(sorted((path.relative_to(ROOT).as_posix(), digest_of(str(path))) for path in paths))


def product_digest() -> str:
    """Of the testbed's own files, as they were at most a few seconds ago."""
    return _product_digest(time.monotonic() // _LOOK_S)


@cache
def commit() -> str | None:
    """Of the clone that is running, or that pip installed from. Edits since then show only in the digest."""
    with contextlib.suppress(OSError, subprocess.SubprocessError, PackageNotFoundError, KeyError, ValueError):
        if (ROOT / ".git").exists():
            command = ["git", "-c", f"safe.directory={ROOT}", "-C", str(ROOT), "rev-parse", "HEAD"]
            return subprocess.run(command, capture_output=True, text=True, check=True, timeout=10).stdout.strip()
        source = json.loads(distribution("dash-cache-testbed").read_text("direct_url.json") or "{}")
        return str(source["vcs_info"]["commit_id"])
    return None


def _texts(value: Any, key: str = "", option: bool = False) -> Iterator[tuple[str, str, bool]]:
    """Each text of a resolved scenario, with its key, and whether it is an option of a plug-in."""
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _texts(each, name, option or name.endswith("_options"))
    elif isinstance(value, list):
        for each in value:
            yield from _texts(each, key, option)
    elif isinstance(value, str):
        yield key, value, option


def _plugins(scenario: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [(key, text) for key, text, option in _texts(scenario) if key in REGISTRIES and ":" in text and not option]


def _known_files(scenario: Mapping[str, Any]) -> Files:
    """Those that are known before a run: what its plug-ins read as they were made, and what its settings name."""
    plugin_reads.take_used()
    for key, name in _plugins(scenario):
        REGISTRIES[key].find(name)
    named = [
        Path(text).absolute()
        for key, text, option in _texts(scenario)
        if option
        or key == "command"
        or (key in ("video", "videos", "title") and text.lower().endswith((".mpd", ".m3u8")))
    ]
    found = {str(path): digest for path in named if (digest := digest_of(str(path)))}
    return found | plugin_reads.files_of(plugin_reads.take_used())


class Provenance:
    """Of one study, as it starts."""

    def __init__(self, scenarios: Mapping[str, Mapping[str, Any]]) -> None:
        """`scenarios` are resolved, by their points' fingerprints."""
        self._scenarios = scenarios
        self._product = product_digest()
        self._known = {point: _known_files(scenario) for point, scenario in scenarios.items()}

    def of_run(self, point: str, folder: Path, read: Files) -> Record:
        """For run.json. `read` is what the backend saw plug-ins read; nodes say that in their logs."""
        files = self._known[point] | read
        for log in sorted(folder.glob("*.jsonl")) if _plugins(self._scenarios[point]) and not read else ():
            if b'"FilesRead"' in log.read_bytes():
                files |= next((each["files"] for each in read_log(log) if each["event"] == "FilesRead"), {})
        # What only another machine has cannot be checked from here.
        files = {path: digest for path, digest in sorted(files.items()) if digest_of(path)}
        # Nodes load the code afresh, so after an edit during the study a run may be of neither version.
        product = "+".join(dict.fromkeys([self._product, product_digest()]))
        digest = _hashed([product, sorted(files.values())])
        return {"commit": commit(), "code_digest": digest, "code": {"product": product, "files": files}}

    def change_since(self, record: Record) -> str | None:
        """What differs now from when this run was made. One that recorded no digest is from release 0.1."""
        if "code" not in record or record["code"]["product"] != self._product:
            return "the testbed's code"
        then = {self._moved(path, record): digest for path, digest in record["code"]["files"].items()}
        changed = [path for path, digest in then.items() if digest_of(path) != digest]
        changed += [path for path, digest in self._known[record["point"]].items() if digest not in then.values()]
        return changed[0] if changed else None

    def _moved(self, path: str, record: Record) -> str:
        """Where a file is now, if the plug-in beside it has been moved or copied."""
        now = self._scenarios[record["point"]]
        for (_, old), (_, new) in zip(_plugins(record["scenario"]), _plugins(now), strict=False):
            before, after = plugin_file(old), plugin_file(new)
            if before and after and Path(path).is_relative_to(before.resolve().parent):
                return str(after.resolve().parent / Path(path).relative_to(before.resolve().parent))
        return path
