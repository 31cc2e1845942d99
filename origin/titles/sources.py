"""The title that a name or a path stands for."""

from dataclasses import replace
from pathlib import Path

from dashcore.errors import InputError
from origin.publishing.settings import Publishing
from origin.servers.broadcast import Broadcast
from origin.titles.media import MediaTitle, is_manifest_name, media_title
from origin.titles.scores import FILE_NAME, read_scores
from origin.titles.size_tables import table_title
from origin.titles.title import BUILT_IN, Title, built_in_title, with_publishing


def is_media(path: Path) -> bool:
    return path.is_dir() or is_manifest_name(path)


def published(
    title: Title, form: str | None = None, live: bool = False, chunk_s: float | None = None, timeline: bool = False
) -> Title:
    """`form` is dash or hls, and by default the title's own."""
    if not (form or live or chunk_s is not None or timeline):
        return title
    own = "hls" if isinstance(title, MediaTitle) and title.is_hls else "dash"
    form = form or own
    if (own, form) == ("hls", "dash"):
        raise InputError("a title that comes as HLS cannot be published as DASH")
    if (chunk_s is not None or timeline) and form == "hls":
        raise InputError("the parts of low-latency HLS are not supported; leave out chunk and timeline, or use DASH")
    if (chunk_s is not None or timeline) and not live:
        raise InputError("chunk and timeline go with live DASH; add live = true, or --live on the command line")
    if chunk_s is not None and not 0.01 <= chunk_s < title.segment_s:
        raise InputError(f"a chunk must last 10ms at least, and less than a segment, which lasts {title.segment_s:g} s")
    if form == own and not live:
        return title
    title = with_publishing(title, Publishing(form == "hls", live, chunk_s, timeline))
    if live:
        Broadcast(title, 0.0).check()
    return title


def load_title(name: str) -> Title:
    path = Path(name)
    if name in BUILT_IN or not path.exists():
        return built_in_title(name)
    if not is_media(path):
        return table_title(path)
    title = media_title(path)
    return with_scores(title, scores) if (scores := scores_beside(path)) else title


def scores_beside(path: Path) -> Path | None:
    """The table of scores that belongs to a real title."""
    file = (path if path.is_dir() else path.parent) / FILE_NAME
    return file if is_media(path) and file.is_file() else None


def with_scores(title: Title, path: Path) -> Title:
    return replace(title, vmaf=read_scores(path, title.bitrates_bps, title.segment_count))
