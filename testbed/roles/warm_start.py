"""The objects that a cache is given before time zero."""

from collections.abc import Iterator, Sequence
from urllib.parse import unquote

from cache_node.storage.preload import Preloaded
from origin.titles.media import MediaTitle
from origin.titles.title import INIT_BYTES, SizedTitle, Title


def _written(folder: str, title: Title) -> Iterator[Preloaded]:
    """Yields the manifests that we wrote for a title. Its main one comes first, as it names the others."""
    for name, text in sorted(title.written.items(), key=lambda pair: pair[0] != title.manifest_name):
        yield Preloaded(f"/{folder}/{name}", len(text), text=text.decode(), is_media=False)


def _sized(folder: str, title: SizedTitle, rungs: Sequence[int]) -> Iterator[Preloaded]:
    yield from _written(folder, title)
    for rung in rungs:
        start = f"/{folder}/{title.bitrates_bps[rung]}/"
        yield Preloaded(f"{start}init.mp4", INIT_BYTES, is_media=False)
        for number, size_bytes in enumerate(title.sizes_bytes[rung], 1):
            yield Preloaded(f"{start}{number}.m4s", size_bytes)


def _media(folder: str, title: MediaTitle, rungs: Sequence[int]) -> Iterator[Preloaded]:
    manifest = title.folder / unquote(title.manifest_name)
    yield from _written(folder, title)
    if not title.written:
        yield Preloaded(f"/{folder}/{title.manifest_name}", manifest.stat().st_size, path=str(manifest), is_media=False)
    for part in title.parts(rungs):
        target = f"/{folder}/{part.name}"
        yield Preloaded(target, part.file_bytes, part.byte_range, path=str(part.path), is_media=part.is_media)


def objects(preloaded: Sequence[tuple[str, Title, Sequence[int]]]) -> Iterator[Preloaded]:
    """Yields the manifests, init segments and segments of these rungs of these titles."""
    for folder, title, rungs in preloaded:
        if isinstance(title, SizedTitle):
            yield from _sized(folder, title, rungs)
        else:
            yield from _media(folder, title, rungs)
