"""The objects that a cache is given before time zero."""

from collections.abc import Iterator, Sequence
from urllib.parse import unquote

from cache_node.storage.preload import Preloaded
from origin.titles.media import MediaTitle
from origin.titles.title import INIT_BYTES, SizedTitle, Title


def _written(folder: str, title: Title) -> Iterator[Preloaded]:
    """The title's own manifest comes first."""
    for name, text in sorted(title.written.items(), key=lambda pair: pair[0] != title.manifest_name):
        yield Preloaded(f"/{folder}/{name}", len(text), text=text.decode(), is_media=False)


def _sized(folder: str, title: SizedTitle, rungs: Sequence[int]) -> Iterator[Preloaded]:
    yield from _written(folder, title)
    for rung in rungs:
        start = f"/{folder}/{title.bitrates_bps[rung]}/"
        yield Preloaded(f"{start}init.mp4", INIT_BYTES, is_media=False)
        yield from (Preloaded(f"{start}{at}.m4s", size) for at, size in enumerate(title.sizes_bytes[rung], 1))


def _media(folder: str, title: MediaTitle, rungs: Sequence[int]) -> Iterator[Preloaded]:
    manifest = title.folder / unquote(title.manifest_name)
    yield from _written(folder, title)
    if not title.written:
        yield Preloaded(f"/{folder}/{title.manifest_name}", manifest.stat().st_size, path=str(manifest), is_media=False)
    for each in title.parts(rungs):
        yield Preloaded(f"/{folder}/{each.name}", each.file_bytes, each.byte_range, str(each.path), None, each.is_media)


def objects(placed: Sequence[tuple[str, Title, Sequence[int]]]) -> Iterator[Preloaded]:
    for folder, title, rungs in placed:
        yield from _sized(folder, title, rungs) if isinstance(title, SizedTitle) else _media(folder, title, rungs)
