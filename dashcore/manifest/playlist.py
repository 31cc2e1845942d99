"""Reads the text of one HLS playlist (RFC 8216), and the segments of a media playlist.

The m3u8 library turns the tags into a dictionary. What they mean is worked out here.
"""

import codecs
import math
import re
from bisect import bisect_right
from collections.abc import Callable
from datetime import UTC
from functools import lru_cache
from typing import Any

from dashcore.errors import InputError
from dashcore.fetch import ByteRange
from dashcore.http.codings import decoded
from dashcore.manifest.document import MAX_MANIFEST_BYTES
from dashcore.manifest.segments import ListedSegments, Location, Segments, resolve
from dashcore.manifest.timeline import MAX_SEGMENTS, Timeline
from dashcore.manifest.window import Window
from dashcore.text import decode
from dashcore.units import format_size

Tags = dict[str, Any]
"""A playlist, or one entry of it, as `m3u8.parse` gives it."""
PARTS_NOTE = "The parts of low-latency HLS are passed over; only whole segments are fetched."

_TIMESCALE = 10**6
"""A playlist states seconds, which are kept as whole microseconds."""
_HOLD_BACK_TARGETS = 3
"""A player starts this many target durations from the end of a live playlist (RFC 8216, section 6.3.3)."""
# These two sizes are our choice.
_SNIFF_BYTES = 8192
_MAX_SHARED_BYTES = 50_000

_BYTE_ORDER_MARK_BYTES = codecs.BOM_UTF8 + codecs.BOM_UTF16_LE
# Each repeated part of these patterns can match a text in only one way, so their time is linear in its length.
_START = re.compile(rb"(?:\s*#(?!EXTM3U)[^\r\n]*[\r\n])*\s*#EXTM3U")
"""The line #EXTM3U, with nothing before it but comments and space."""
_TAG_OR_URI_LINE = re.compile(
    r"(?<![^\r\n])(?:"  # At the start of a line, there is
    r"(?P<tag>[ \t]*#EXT[^\r\n]*)"  # a tag,
    r"|(?P<before>[ \t]*)(?P<uri>[^#\s](?:[^\r\n]*\S)?)(?P<after>[ \t]*)"  # or a URI with space around it.
    r")"
)
_QUOTED_ATTRIBUTE = re.compile(r'(?<![\w-])(?P<name>[\w-]+)="(?P<value>[^"]*)"')
_BYTE_RANGE = re.compile(r"\s*(?P<length>[0-9]{1,19})(?:@(?P<offset>[0-9]{1,19}))?\s*")
_UNREADABLE = (ValueError, KeyError, IndexError, TypeError, AttributeError, OverflowError)
"""What m3u8 raises on a malformed tag."""
_REFUSED = {
    "#EXT-X-DEFINE": "variables; write their values out",
    "#EXT-X-GAP": "segments that are marked as missing",
    "#EXT-X-SKIP": "only its changes since an earlier playlist",
    "#EXT-X-I-FRAMES-ONLY": "only key frames, for trick play",
}


def is_playlist(data: bytes) -> bool:
    """Tells by its first bytes whether this is a playlist, compressed or not."""
    start = decoded(data[:_SNIFF_BYTES], "", _SNIFF_BYTES)
    # Without its zeros and its byte order mark, UTF-16 reads as ASCII.
    start = start.replace(b"\0", b"").lstrip(_BYTE_ORDER_MARK_BYTES)
    return _START.match(start) is not None


def _first_unreadable_tag(lines: list[str], parse: Callable[[str], object]) -> str:
    """Returns the first tag that fails on its own, quoted for a message, or "" if none does."""
    for line in dict.fromkeys(line for line in lines if line.startswith("#")):
        try:
            parse(line)
        except _UNREADABLE:
            return repr(line[:200])
    return ""


def read_tags(data: bytes) -> Tags:
    """Reads a playlist of either kind, and refuses one that needs what we do not support."""
    # Imported here because it is slow to load, and most runs have no playlist.
    import m3u8

    if not is_playlist(data):
        raise InputError("this is not an HLS playlist: it does not start with #EXTM3U")
    data = decoded(data, "", MAX_MANIFEST_BYTES)
    if len(data) > MAX_MANIFEST_BYTES:
        raise InputError(f"the playlist is larger than the limit of {format_size(MAX_MANIFEST_BYTES)}")
    lines = [line.strip() for line in re.split("[\r\n]", decode(data, "utf-8"))]
    for line in lines:
        tag = line.partition(":")[0]
        if tag in _REFUSED:
            raise InputError(f"the playlist has {tag}, which is not supported: it means {_REFUSED[tag]}")
    try:
        tags: Tags = m3u8.parse("\n".join(lines))
    except _UNREADABLE as error:
        culprit = _first_unreadable_tag(lines, m3u8.parse) or str(error)[:80]
        raise InputError(f"the playlist has a tag that cannot be read: {culprit}") from None
    tags["segments"] = [each for each in tags["segments"] if each.get("uri")]
    if tags["playlists"] and tags["segments"]:
        raise InputError("the playlist lists both variants and segments")
    return tags


def _byte_range(text: str | None, default_offset: int | None, uri: str) -> ByteRange | None:
    """Reads `length@offset`. The offset may be left out only where there is a default."""
    if text is None:
        return None
    match = _BYTE_RANGE.fullmatch(text)
    if match:
        length = int(match["length"])
        offset = int(match["offset"]) if match["offset"] else default_offset
        if length and offset is not None:
            return offset, offset + length - 1
    raise InputError(f"{uri[:80]} has the byte range {text[:40]!r}; write a length and an offset, like 720@0")


class PlaylistSegments(ListedSegments):
    """The segments of one media playlist."""

    def __init__(self, tags: Tags, url: str) -> None:
        self.sequence: int = tags.get("media_sequence") or 0
        """The number of the first segment."""
        self.keys = sorted({resolve(url, each["uri"]) for each in tags["keys"] if each and each.get("uri")})
        """The URLs of the keys with which segments are encrypted."""
        self.has_parts = bool(tags.get("part_inf"))
        self.ended = bool(tags["is_endlist"]) or tags.get("playlist_type") == "vod"
        self.discontinuities: list[int] = []
        """Each segment's discontinuity number, which rises where timestamps or the encoding may change."""
        self._dates_s: dict[int, float] = {}
        """By discontinuity number, the date of the playlist's first segment, counted back from a date stated there."""
        self._inits: list[Location | None] = []
        self._init_starts: list[int] = []
        """For each of `_inits`, the index of the first segment that needs it."""

        durations, locations = self._read_segments(tags, url)
        super().__init__(Timeline([(None, ticks, 0) for ticks in durations], _TIMESCALE), url, locations)

        self.target_s: float = tags.get("targetduration") or 0
        """The most that a segment lasts, rounded."""
        if not self.target_s > 0:
            self.target_s = max(durations) / _TIMESCALE if durations else 1
        server_control = tags.get("server_control") or {}
        self.hold_back_s: float = server_control.get("hold_back") or _HOLD_BACK_TARGETS * self.target_s
        """How far behind the end of a live playlist a player is to stay."""

    def _read_segments(self, tags: Tags, url: str) -> tuple[list[int], list[Location]]:
        """Returns the segments' durations in ticks and their locations, and notes their init segments and dates."""
        if len(tags["segments"]) > MAX_SEGMENTS:
            raise InputError(f"the playlist has more than the limit of {MAX_SEGMENTS:,} segments")
        durations = []
        locations = []
        discontinuity = tags.get("discontinuity_sequence") or 0
        elapsed_ticks = 0
        next_offset = None
        for index, segment in enumerate(tags["segments"]):
            uri = segment["uri"]
            if not 1e-6 <= segment.get("duration", 0) < 1e9:
                raise InputError(f"{uri[:80]} has no #EXTINF with a duration above zero")
            self._note_init(segment.get("init_section"), url, index)

            if segment.get("discontinuity"):
                discontinuity += 1
            self.discontinuities.append(discontinuity)
            date = segment.get("program_date_time")
            if date and discontinuity not in self._dates_s:
                date_s = date.replace(tzinfo=date.tzinfo or UTC).timestamp()
                self._dates_s[discontinuity] = date_s - elapsed_ticks / _TIMESCALE

            ticks = round(segment["duration"] * _TIMESCALE)
            durations.append(ticks)
            elapsed_ticks += ticks
            byte_range = _byte_range(segment.get("byterange"), next_offset, uri)
            locations.append(Location(uri, byte_range))
            next_offset = byte_range[1] + 1 if byte_range else None
        return durations, locations

    def _note_init(self, section: Tags | None, url: str, index: int) -> None:
        init = None
        if section and section.get("uri"):
            uri = section["uri"]
            init = Location(resolve(url, uri), _byte_range(section.get("byterange"), default_offset=0, uri=uri))
        if not self._inits or init != self._inits[-1]:
            self._init_starts.append(index)
            self._inits.append(init)

    def init_of(self, index: int) -> Location | None:
        return self._inits[bisect_right(self._init_starts, index) - 1] if self._inits else None

    @property
    def inits(self) -> list[Location]:
        return [each for each in dict.fromkeys(self._inits) if each]

    def as_window(self) -> Window:
        """Returns these segments as the window of a live rung, not yet placed against any other."""
        return Window(
            listed=self,
            first_s=self._dates_s[max(self._dates_s)] if self._dates_s else 0.0,
            first=max(self.sequence, 0),
            early_s=math.inf,  # Whatever a playlist lists may be asked for.
            sequence=self.sequence,
            dates_s=self._dates_s,
            ended=self.ended,
        )


def _read_media_playlist(data: bytes, url: str) -> PlaylistSegments:
    tags = read_tags(data)
    if tags["playlists"]:
        raise InputError("it lists variants, where a list of segments should be")
    return PlaylistSegments(tags, url)


_read_shared = lru_cache(maxsize=64)(_read_media_playlist)


def read_playlist(data: bytes, url: str) -> PlaylistSegments:
    """Reads a media playlist. The players of one process share the result for a small one."""
    if len(data) < _MAX_SHARED_BYTES:
        return _read_shared(data, url)
    return _read_media_playlist(data, url)


def playlist_of(segments: Segments | None) -> PlaylistSegments | None:
    """Returns the media playlist that these segments come from, or None if they come from an MPD."""
    listed = segments.listed if isinstance(segments, Window) else segments
    return listed if isinstance(listed, PlaylistSegments) else None


def with_references(data: bytes, change: Callable[[str], str]) -> bytes:
    """Returns the playlist with each URL in it changed, and every other byte as it was."""

    def change_attribute(match: re.Match[str]) -> str:
        name, value = match.groups()
        is_url = name.endswith("URI") or (name == "VALUE" and value.startswith(("http://", "https://")))
        return f'{name}="{change(value)}"' if is_url else match[0]

    def change_line(match: re.Match[str]) -> str:
        if match["tag"]:
            return _QUOTED_ATTRIBUTE.sub(change_attribute, match["tag"])
        return match["before"] + change(match["uri"]) + match["after"]

    mark = codecs.BOM_UTF8 if data.startswith(codecs.BOM_UTF8) else b""
    text = data.removeprefix(mark).decode(errors="surrogateescape")
    return mark + _TAG_OR_URI_LINE.sub(change_line, text).encode(errors="surrogateescape")
