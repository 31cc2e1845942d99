"""The title that a name or a path stands for."""

from pathlib import Path

from origin.size_tables import table_title
from origin.titles import BUILT_IN, Title, built_in_title, media_title


def load_title(name: str) -> Title:
    path = Path(name)
    if name in BUILT_IN or not path.exists():
        return built_in_title(name)
    return media_title(path) if path.is_dir() or path.suffix.lower() == ".mpd" else table_title(path)
