"""Short digests of files, and of the testbed's own code, which tell whether two runs or machines have the same."""

import hashlib
import json
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

PACKAGES = ("dashcore", "origin", "players", "cache_node", "topologies", "testbed")
"""The testbed's own packages."""
ROOT = Path(__file__).parents[1]
"""The folder that holds those packages."""

_CODE_SUFFIXES = (".py", ".json", ".html", ".c", ".config")
_DIGITS = 16
"""How many hexadecimal digits of SHA-256 are kept. Result folders hold digests of this length."""


class FileStamp(NamedTuple):
    """What changes when a file is edited, and is cheaper to look at than its content."""

    modified_ns: int
    size_bytes: int


def stamp_of(path: str) -> FileStamp | None:
    """Returns the stamp of a file or a folder, or None if nothing is there."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    return FileStamp(status.st_mtime_ns, status.st_size)


def digest_of(path: str) -> str | None:
    """Returns the digest of a file's content, or None if there is no such file."""
    try:
        if not Path(path).is_file():
            return None
        return _digest_of_version(path, stamp_of(path))
    except OSError:
        return None


@lru_cache(maxsize=4096)
def _digest_of_version(path: str, stamp: FileStamp | None) -> str:
    """Reads and hashes a file. The stamp is only part of the cache's key, so that an edited file is read again."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:_DIGITS]


def digest_of_json(value: object) -> str:
    """Returns the digest of a value as JSON writes it."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:_DIGITS]


def code_files() -> dict[str, Path]:
    """Returns the testbed's own files by their names below `ROOT`, in the order of those names."""
    files = {}
    for package in PACKAGES:
        for path in (ROOT / package).rglob("*"):
            if path.suffix in _CODE_SUFFIXES:
                files[path.relative_to(ROOT).as_posix()] = path
    return dict(sorted(files.items()))


def code_digest() -> str:
    """Returns one digest of the names and contents of the testbed's own files, as they are on disk at this moment."""
    return digest_of_json([(name, digest_of(str(path))) for name, path in code_files().items()])
