"""Where each input lies in an artifact.

The artifact's top stands for the folder in which the command was given, so a plain relative path stays as it is. What
was named in another way goes into a numbered folder below `PACKED`, without the folders that led to it.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path, PurePosixPath

from dashcore.errors import InputError
from testbed.analysis.file_labels import shortest_endings
from testbed.folder.kept_fingerprints import PACKED

TOP = PurePosixPath()

Bundle = Mapping[str, Path]
"""Files that must keep their places relative to each other, by their paths from the folder of the one that is named."""


def bundle_of(named: Path, files: Iterable[Path]) -> dict[str, Path]:
    """Returns the bundle of the files that go with a named file or folder."""
    return {os.path.relpath(file, named.parent): file for file in files}


def normal(path: PurePosixPath) -> PurePosixPath:
    """Returns a path without the steps that lead down and up again."""
    return PurePosixPath(os.path.normpath(path))


def is_plain(text: str) -> bool:
    """Tells whether a path leads only downward from where it starts."""
    return not text.startswith(("/", "~")) and ".." not in PurePosixPath(text).parts


class Tree:
    """The inputs of one artifact."""

    def __init__(self, named: Iterable[Path], folder_name: Callable[[str], str]) -> None:
        """Takes all paths that the study names, and a function that says what a folder is called in the artifact."""
        self.sources: dict[PurePosixPath, Path] = {}
        """For each place, the file that it is a copy of."""
        self.texts: dict[PurePosixPath, bytes] = {}
        """The content of the places that are no exact copies."""
        self.import_folders: list[PurePosixPath] = []
        """What must be on Python's path."""
        self._endings = shortest_endings(map(str, named))
        self._folder_name = folder_name
        self._numbers: dict[tuple[str, ...], int] = {}

    def places(self) -> list[PurePosixPath]:
        return sorted({*self.sources, *self.texts})

    def add(self, place: PurePosixPath, source: Path) -> None:
        held = self.sources.setdefault(place, source)
        if held.resolve() != source.resolve():
            raise InputError(f"both {held} and {source} would be {place} in the artifact; rename one, and run again")

    def put(self, named: Path, bundle: Bundle, wanted: PurePosixPath | None = None) -> PurePosixPath:
        """Adds a bundle, with the named file at the `wanted` place if all fits there. Returns that file's place."""
        levels_up = max((PurePosixPath(path).parts.count("..") for path in bundle), default=0)
        place = wanted
        if place is None or levels_up >= len(place.parts):
            place = self._packed_place(named, bundle, levels_up)
        for path, source in bundle.items():
            # The named folder may have another name in the artifact.
            first, *rest = PurePosixPath(path).parts
            start = place if first == named.name else place.parent / first
            self.add(normal(start.joinpath(*rest)), source)
        return place

    def _packed_place(self, named: Path, bundle: Bundle, levels_up: int) -> PurePosixPath:
        """Keeps as many of a path's folders as its bundle reaches into, or as its label shows."""
        kept = levels_up
        for path, source in bundle.items():
            kept = max(kept, self._endings.get(str(source), "").count("/") - path.count("/"))
        folders = named.parent.parts[1:]
        cut = max(len(folders) - kept, 0)
        number = self._numbers.setdefault(folders[:cut], len(self._numbers) + 1)
        name = self._folder_name(named.name) if named.is_dir() else named.name
        return PurePosixPath(PACKED, str(number), *map(self._folder_name, folders[cut:]), name)

    def free_name(self, name: str) -> str:
        """Returns a name for a file or a folder of our own at the top, which no input has."""
        tops = {place.parts[0].lower() for place in self.places()}
        while name.lower() in tops:
            name = f"artifact-{name}"
        return name
