"""The words that identify an author: finding out what they are, hiding them, and looking for them in a zip file."""

import contextlib
import getpass
import gzip
import os
import re
import socket
import subprocess
import sys
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from dashcore.digests import ROOT
from dashcore.plugins.names import STORED_CLASS
from testbed.backends.ssh.inventory import read_inventory, split_target
from testbed.packing.original import Original
from testbed.running.provenance import commit
from testbed.running.stored_classes import StoredClass

HIDDEN_FOLDER = "folder-"
"""With a number, this stands for a folder whose name identifies the author."""
_HIDDEN = "anonymous"
_COMMON_NAMES = {"root", "user", "admin", "ubuntu", "debian", "vagrant", "mininet", "localhost", "testbed", "runner"}
_COMMON_NAMES |= {"home", "test", "work", "nobody", "127.0.0.1", "::1", _HIDDEN}
"""Names that many machines have. They identify nobody, and are ordinary words in logs."""
_SHORT_COMMIT = 7
"""The digits with which git abbreviates a commit."""
_MIN_RARE_LENGTH = 6
"""Shorter words turn up by chance in digests and in compressed data. The figure is our choice."""
_HOME = re.compile(r"/(?:home|Users)/([\w.-]+)")
_OWN_HOME = re.compile(rf"^(?:/[^/]+)?{_HOME.pattern}/")
"""A home folder is at the top of a path, or just below as in /export/home."""
_IMAGE_IN_PAGE = re.compile(r"data:image/svg\+xml;base64,[\w+/=]+")
"""The same images are in figures/, where they are scanned as text."""


def _git(folder: Path, *arguments: str) -> str:
    """Returns what git says in a folder, or nothing if there is no git or no answer."""
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        command = ["git", "-C", str(folder), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=10).stdout.strip()
    return ""


def _people(original: Original, paths: Iterable[str]) -> Iterator[str]:
    yield from (os.environ.get(name, "") for name in ("USER", "LOGNAME", "USERNAME", "SUDO_USER"))
    yield Path.home().name
    with contextlib.suppress(KeyError, OSError):
        yield getpass.getuser()
    with contextlib.suppress(KeyError, NotImplementedError):
        yield original.folder.path.owner()
    yield _git(original.started_in, "config", "user.name")
    yield _git(original.started_in, "config", "user.email")
    for path in paths:
        yield from _OWN_HOME.findall(path)


def _machines(original: Original) -> Iterator[str]:
    for name in socket.gethostname(), os.environ.get("HOSTNAME", ""):
        yield name
        yield name.partition(".")[0]
    for file in original.command.values_of("--inventory"):
        for role, host in read_inventory(original.started_in / file).hosts.items():
            user, name, _ = split_target(host.ssh)
            yield user or ""
            if name != role:
                yield name
            ports = [host.lan, host.backhaul, host.group, *host.links.values()]
            yield from (port.address for port in ports if port)


def _commits(original: Original) -> Iterator[str]:
    stated = {record.commit for record in original.records.values()}
    yield from filter(None, [*stated, commit(), _git(original.started_in, "rev-parse", "HEAD")])


def _word_pattern(word: str) -> str:
    """Matches a word in any case, also as a part of snake_case or CamelCase, but not inside another word."""
    anyhow = f"(?i:{re.escape(word)})"
    if len(word) < _MIN_RARE_LENGTH - 1 or word[-1].isdigit():
        return rf"(?<![A-Za-z0-9]){anyhow}(?![A-Za-z0-9])"
    return rf"(?:(?<![A-Za-z])|(?=[A-Z])|(?<=\\[nt])){anyhow}(?![a-z])"


class Author:
    """What would give away who made a result folder."""

    def __init__(self, original: Original, paths: Sequence[str], hide: Sequence[str], allow: Sequence[str]) -> None:
        """`paths` are those that the runs recorded. `hide` has further words, and `allow` those that may stay."""
        allowed = {word.casefold() for word in allow}
        found = {*_people(original, paths), *_machines(original)}
        words = {word for word in found if len(word) > 1 and word.casefold() not in _COMMON_NAMES}
        words = {word for word in words | set(hide) if word and word.casefold() not in allowed}
        commits = [rf"\b{each[:_SHORT_COMMIT]}[0-9a-f]*(?<!\.\d{{{_SHORT_COMMIT}}})" for each in _commits(original)]
        patterns = [*map(_word_pattern, sorted(words, key=len, reverse=True)), *commits]
        self._words = re.compile("|".join(patterns) or "(?!)")

        folders = {str(folder) for path in paths for folder in Path(path).parents}
        folders.update(map(str, [original.started_in, original.folder.path, Path.home(), ROOT, sys.prefix]))
        # A folder at the top of the file system, such as /tmp, says nothing.
        telling = [each for each in folders if each.count("/") > 1 and not each.startswith("/usr/")]
        starts = [*map(re.escape, sorted(telling, key=len, reverse=True)), _HOME.pattern]
        self._paths = re.compile(rf"(?<![\w.])(?:{'|'.join(starts)})(?![\w-])")
        self._allowed = allowed
        self._folder_names: dict[str, str] = {}

    def hidden(self, text: str) -> str:
        """Returns a text with `anonymous` for each word that identifies the author."""
        return self._words.sub(_HIDDEN, text)

    def folder_name(self, name: str) -> str:
        """Returns what a folder is called in the artifact. Different folders keep different names."""
        if not self._words.search(name):
            return name
        return self._folder_names.setdefault(name, f"{HIDDEN_FOLDER}{len(self._folder_names) + 1}")

    def traces_in(self, name: str, content: bytes) -> Iterator[str]:
        """Yields a line for each place in a file, or in its name, that identifies the author."""
        if found := self._words.search(name):
            yield f"{name}: its name has {found[0]!r}"
        text, is_text = _readable(name, content)
        for pattern in self._paths, self._words:
            for found in pattern.finditer(text):
                if found[0].casefold() in self._allowed:
                    continue
                if is_text:
                    line = text.count("\n", 0, found.start()) + 1
                    yield f"{name}, line {line}: {found[0]!r}"
                    break
                if len(found[0]) >= _MIN_RARE_LENGTH:
                    yield f"{name}: {found[0]!r}"
                    break

    def traces_in_zip(self, path: Path) -> list[str]:
        """Returns the places in a finished zip file that identify the author."""
        places: list[str] = []
        with zipfile.ZipFile(path) as archive:
            for entry in archive.infolist():
                places += self.traces_in(entry.filename, archive.read(entry))
        return places


def _readable(name: str, content: bytes) -> tuple[str, bool]:
    """Returns a file's content in the form in which words can be found, and whether it is text."""
    if name.endswith(STORED_CLASS):
        stored = StoredClass(content)
        return "\n".join(
            [*stored.texts(), *stored.folders, *re.findall(r"/[ -~]+", stored.data.decode("latin-1"))]
        ), True
    if content.startswith(b"\x1f\x8b"):
        with contextlib.suppress(OSError, EOFError):
            # The header of a gzip file may hold the name of the file that it was made of.
            stated_name = content[10:].partition(b"\0")[0] if content[3] & gzip.FNAME else b""
            content = gzip.decompress(content) + b"\n" + stated_name
    encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8"
    try:
        return _IMAGE_IN_PAGE.sub("", content.decode(encoding)), True
    except UnicodeDecodeError:
        # Without its zero bytes, UTF-16 in a file's metadata reads as other text does.
        return content.replace(b"\0", b"").decode("latin-1"), b"\0" not in content and not name.endswith(".pdf")
