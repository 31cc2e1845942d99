"""Matches the titles of a session log with those of the scenario, for the key `clients.sessions`."""

import os
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

from dashcore.errors import InputError
from origin.titles.media import is_manifest_name
from origin.titles.title import BUILT_IN
from testbed.scenario.session_log import SessionLog, read_session_log
from testbed.scenario.values import FileVersion, stamp


@lru_cache(maxsize=64)
def _log(file: FileVersion) -> SessionLog:
    return read_session_log(Path(file.path))


class Replay:
    """The first `count` rows of a log. Their titles all name videos, or are all labels for copies of the scenario's."""

    def __init__(self, path: str, count: int | None = None) -> None:
        self.path = Path(path)
        self.log = _log(stamp(path))
        self.sessions = self.log.sessions[:count]
        self.views = Counter(each.title for each in self.sessions if each.title is not None)
        self.videos = {title: video for title in self.views if (video := self._video(title))}
        others = [title for title in self.views if title not in self.videos]
        if self.videos and others:
            raise InputError(
                f"{path}: the title {next(iter(self.videos))!r} names a video, but {others[0][:80]!r} is no built-in "
                "video, file or folder; the titles must all name videos, or all be labels"
            )

    def named_videos(self) -> list[str]:
        """Returns the videos that any row names, whether `count` takes that row or not."""
        titles = dict.fromkeys(each.title for each in self.log.sessions)
        return [video for title in titles if title and (video := self._video(title))]

    def _video(self, title: str) -> str | None:
        if title in BUILT_IN:
            return title
        path = os.path.normpath(self.path.parent / title)
        if os.path.isdir(path):  # noqa: PTH112 - it takes any name without raising
            return path if any(map(is_manifest_name, Path(path).iterdir())) else None
        return path if os.path.isfile(path) else None  # noqa: PTH113

    def ranks(self, titles: int) -> Mapping[str, int]:
        """Ranks the labels in a catalogue of that many titles. A number is its own rank; others go by views."""
        if all(title.isdecimal() and len(title) < 10 and 1 <= int(title) <= titles for title in self.views):
            return {title: int(title) for title in self.views}
        if len(self.views) > titles:
            raise InputError(f"{self.path} has {len(self.views)} titles, but the catalogue {titles}; raise its titles")
        return {title: rank for rank, (title, _) in enumerate(self.views.most_common(), 1)}

    @property
    def notes(self) -> list[str]:
        """What was assumed of the log, for the report."""
        notes = list(self.log.notes)
        if self.views and not self.videos:
            notes.append(f"Its {len(self.views)} titles name no videos, so each stands for a copy of the scenario's.")
        return [f"{self.path.name}: {note}" for note in notes]
