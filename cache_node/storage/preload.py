"""A warm start: objects go straight into the store, and cross no link."""

import math
import mimetypes
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from cache_node.entry import Entry, Key
from cache_node.http.url_rewriting import NAMELESS
from cache_node.knowledge.catalog import Catalog
from cache_node.storage.store import Store, item_of
from dashcore.errors import RunError
from dashcore.fetch import Chunk, Filler, range_header
from dashcore.http import ranges


class Preloaded(NamedTuple):
    """A file of the origin, or a part of one."""

    target: str
    size_bytes: int
    """Of the whole file."""
    byte_range: tuple[int, int] | None = None
    path: str | None = None
    """Where it is to be read from. With neither this nor `text`, its bytes are filler."""
    text: str | None = None
    is_media: bool = True


def _body(each: Preloaded, part: range, zeros: memoryview | None) -> Chunk:
    if each.text is not None:
        return each.text.encode()
    if each.path and (zeros is not None or not each.is_media):
        with Path(each.path).open("rb") as file:
            file.seek(part.start)
            return file.read(len(part))
    return Filler(len(part)) if zeros is None else zeros[: len(part)]


def preload(objects: Iterable[Preloaded], store: Store, catalog: Catalog, real: bool) -> None:
    """A manifest must come before its indexes, and those before their segments. Unless `real`, no media are read."""
    objects = list(objects)
    zeros = memoryview(bytes(max((each.size_bytes for each in objects if not each.path), default=0))) if real else None
    for each in objects:
        part = range(each.byte_range[0], min(each.byte_range[1] + 1, each.size_bytes)) if each.byte_range else None
        kind = "application/dash+xml" if each.target.lower().endswith(".mpd") else mimetypes.guess_type(each.target)[0]
        headers = {"content-type": kind or "video/mp4"}
        headers |= {"content-range": ranges.content_range(part, each.size_bytes)} if part else {}
        entry = Entry(Key(each.target, range_header(each.byte_range)), 206 if part else 200, headers, {})
        entry.append(_body(each, part or range(each.size_bytes), zeros))
        entry.seal()
        entry.complete, entry.lifetime_s = True, math.inf
        if not (place := catalog.locate(entry.key)):
            entry.is_manifest = not each.is_media and bool(catalog.learn(entry, NAMELESS))
            if not entry.is_manifest:
                raise RunError(f"cannot preload {each.target}: its manifest does not say where its index is")
        elif place.position is None and place.is_index:
            catalog.learn_index(place.ladder, place.rung, entry.body())
        store.add(entry, item_of(entry, place, 0.0), {}, takes_slot=each.is_media, admitted=True)
