"""The title that a name or a path stands for."""

from dataclasses import replace
from pathlib import Path

from dashcore.errors import InputError
from origin.publishing.settings import Publishing
from origin.titles.broadcast import Broadcast
from origin.titles.media import MediaTitle, is_manifest_name, media_title
from origin.titles.scores import FILE_NAME, read_scores
from origin.titles.size_tables import table_title
from origin.titles.title import BUILT_IN, Title, built_in_title, with_publishing

_MIN_CHUNK_S = 0.01


def is_media(path: Path) -> bool:
    """Tells whether a path stands for real media, and not for a table of sizes."""
    return path.is_dir() or is_manifest_name(path)


def published(
    title: Title, form: str | None = None, live: bool = False, chunk_s: float | None = None, timeline: bool = False
) -> Title:
    """Returns the title as it is to be published. `form` is dash or hls, and by default the title's own."""
    needs_live_dash = chunk_s is not None or timeline
    if not (form or live or needs_live_dash):
        return title
    own = "hls" if isinstance(title, MediaTitle) and title.is_hls else "dash"
    form = form or own
    if own == "hls" and form == "dash":
        raise InputError("a title that comes as HLS cannot be published as DASH")
    if needs_live_dash and form == "hls":
        raise InputError("the parts of low-latency HLS are not supported; leave out chunk and timeline, or use DASH")
    if needs_live_dash and not live:
        raise InputError("chunk and timeline go with live DASH; add live = true, or --live on the command line")
    if chunk_s is not None and not _MIN_CHUNK_S <= chunk_s < title.segment_s:
        raise InputError(f"a chunk must last 10ms at least, and less than a segment, which lasts {title.segment_s:g} s")
    if form == own and not live:
        return title
    title = with_publishing(title, Publishing(hls=form == "hls", live=live, chunk_s=chunk_s, timeline=timeline))
    if live:
        Broadcast(title, 0.0).check()
    return title


def load_title(name: str) -> Title:
    """Returns a built-in title, or that of a table of sizes, or that of real media."""
    path = Path(name)
    if name in BUILT_IN or not path.exists():
        return built_in_title(name)
    if not is_media(path):
        return table_title(path)
    title = media_title(path)
    scores = scores_beside(path)
    return with_scores(title, scores) if scores else title


def scores_beside(path: Path) -> Path | None:
    """Returns the table of scores that belongs to a real title, if it has one."""
    folder = path if path.is_dir() else path.parent
    file = folder / FILE_NAME
    return file if is_media(path) and file.is_file() else None


def with_scores(title: Title, path: Path) -> Title:
    """Returns the title with the VMAF scores of this table."""
    return replace(title, vmaf=read_scores(path, title.bitrates_bps, title.segment_count))
