"""Tells a manifest by its first bytes. Servers give them all kinds of names and types."""

import re
from enum import Enum, auto

from cache_node.entry import Entry
from dashcore.errors import InputError
from dashcore.http.codings import decoded
from dashcore.manifest import MAX_MANIFEST_BYTES

_MIN_BYTES, _ENOUGH_BYTES = 64, 8192
_MPD = re.compile(rb"<(\w+:)?MPD[\s>]")
_NAMED_SO = re.compile(r"[^?]*\.(mpd|m3u8?)(\?|$)", re.IGNORECASE)


class Sniffed(Enum):
    """What a body is."""

    MPD = auto()
    PLAYLIST = auto()
    OTHER = auto()
    UNDECIDED = auto()
    """More of it is needed."""


def sniff(entry: Entry) -> Sniffed:
    try:
        start = decoded(entry.start(_ENOUGH_BYTES), entry.headers.get("content-encoding", ""), _ENOUGH_BYTES)
    except InputError:
        return Sniffed.OTHER
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if text.startswith(b"#") and b"#EXTM3U" in text:
        return Sniffed.PLAYLIST
    if text.startswith(b"<") and _MPD.search(text):
        return Sniffed.MPD
    could_be = text[:1] in (b"<", b"#") or (not text and len(start) < _MIN_BYTES)
    return Sniffed.UNDECIDED if could_be and not entry.complete and entry.size < _ENOUGH_BYTES else Sniffed.OTHER


def text_of(entry: Entry) -> bytes:
    try:
        return decoded(entry.body(), entry.headers.get("content-encoding", ""), MAX_MANIFEST_BYTES)
    except InputError:
        return b""


def named_as_manifest(target: str) -> bool:
    return _NAMED_SO.match(target) is not None
