"""The title that a name or a path stands for."""

from dataclasses import replace
from pathlib import Path

from origin.scores import FILE_NAME, read_scores
from origin.size_tables import table_title
from origin.titles import BUILT_IN, Title, built_in_title, media_title


def load_title(name: str) -> Title:
    path = Path(name)
    if name in BUILT_IN or not path.exists():
        return built_in_title(name)
    if not (path.is_dir() or path.suffix.lower() == ".mpd"):
        return table_title(path)
    title = media_title(path)
    return with_scores(title, scores) if (scores := scores_beside(path)) else title


def scores_beside(path: Path) -> Path | None:
    """The table of scores that belongs to a real title."""
    file = (path if path.is_dir() else path.parent) / FILE_NAME
    return file if (path.is_dir() or path.suffix.lower() == ".mpd") and file.is_file() else None


def with_scores(title: Title, path: Path) -> Title:
    return replace(title, vmaf=read_scores(path, title.bitrates_bps, title.segment_count))
