"""A warm start: objects go straight into the store, and cross no link.

They enter no metric, and can be evicted like any others. A title's manifest, init segments and sound come with it.
"""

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


def _body(preloaded: Preloaded, part: range, zeros: memoryview | None) -> Chunk:
    """Returns an object's bytes. `zeros` is None in the simulator, where media are filler."""
    if preloaded.text is not None:
        return preloaded.text.encode()
    if preloaded.path and (zeros is not None or not preloaded.is_media):
        with Path(preloaded.path).open("rb") as file:
            file.seek(part.start)
            return file.read(len(part))
    return Filler(len(part)) if zeros is None else zeros[: len(part)]


def _entry(preloaded: Preloaded, zeros: memoryview | None) -> Entry:
    """Returns the response that the origin would have sent, except that it never goes stale."""
    content_type = mimetypes.guess_type(preloaded.target)[0] or "video/mp4"
    if preloaded.target.lower().endswith(".mpd"):
        content_type = "application/dash+xml"
    headers = {"content-type": content_type}
    part = None
    if preloaded.byte_range:
        first, last = preloaded.byte_range
        part = range(first, min(last + 1, preloaded.size_bytes))
    if part:
        headers["content-range"] = ranges.content_range(part, preloaded.size_bytes)
    key = Key(preloaded.target, range_header(preloaded.byte_range))
    entry = Entry(key, 206 if part else 200, headers, request={})
    entry.append(_body(preloaded, part or range(preloaded.size_bytes), zeros))
    entry.seal()
    entry.complete = True
    entry.lifetime_s = math.inf
    return entry


def preload(objects: Iterable[Preloaded], store: Store, catalog: Catalog, real: bool) -> None:
    """Puts objects into the store, and has the catalog learn from them. Unless `real`, no media are read.

    A manifest must come before its indexes, and those before their segments.
    """
    objects = list(objects)
    zeros = None
    if real:
        # All objects that have no file share one buffer.
        zeros = memoryview(bytes(max((each.size_bytes for each in objects if not each.path), default=0)))
    for each in objects:
        entry = _entry(each, zeros)
        place = catalog.locate(entry.key)
        if not place:
            entry.is_manifest = not each.is_media and bool(catalog.learn(entry, NAMELESS))
            if not entry.is_manifest:
                raise RunError(f"cannot preload {each.target}: its manifest does not say where its index is")
        elif place.position is None and place.is_index:
            catalog.learn_index(place.ladder, place.rung, entry.body())
        store.add(entry, item_of(entry, place, now_s=0.0), request={}, takes_slot=each.is_media, admitted=True)
