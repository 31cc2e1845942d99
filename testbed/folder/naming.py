"""The names by which several result folders go when they are read as one study."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from dashcore.errors import InputError


def by_name(folders: Iterable[str | PathLike[str]]) -> dict[str, Path]:
    """Returns each folder once, under as few of the last parts of its path as tell them all apart."""
    paths = list(dict.fromkeys(Path(folder).expanduser().resolve() for folder in folders))
    if not paths:
        raise InputError("the list of result folders is empty")
    parts = 1
    while len({path.parts[-parts:] for path in paths}) < len(paths):
        parts += 1
    return {Path(*path.parts[-parts:]).as_posix(): path for path in paths}
