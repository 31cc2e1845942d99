"""One HLS playlist's text (RFC 8216), and a media playlist's segments. m3u8 reads the tags; their sense is here."""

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
PARTS_NOTE = "The parts of low-latency HLS are passed over; only whole segments are fetched."
_TIMESCALE = 10**6
_START = re.compile(rb"(\s*#(?!EXTM3U)[^\r\n]*[\r\n])*+\s*#EXTM3U")
_LINE = re.compile(r"(?<![^\r\n])(?:([ \t]*+#EXT[^\r\n]*)|([ \t]*+)([^#\s](?:[ \t]*+\S)*+)([ \t]*))")
_ATTRIBUTE = re.compile(r'(?<![\w-])([\w-]++)="([^"]*)"')
_UNREADABLE = ValueError, KeyError, IndexError, TypeError, AttributeError, OverflowError
_REFUSED = {
    "#EXT-X-DEFINE": "variables; write their values out",
    "#EXT-X-GAP": "segments that are marked as missing",
    "#EXT-X-SKIP": "only its changes since an earlier playlist",
    "#EXT-X-I-FRAMES-ONLY": "only key frames, for trick play",
}


def is_playlist(data: bytes) -> bool:
    start = decoded(data[:8192], "", 8192).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return _START.match(start) is not None


def _culprit(lines: list[str]) -> str:
    """The first tag that fails on its own."""
    import m3u8

    for line in dict.fromkeys(line for line in lines if line.startswith("#")):
        try:
            m3u8.parse(line)
        except _UNREADABLE:
            return repr(line[:200])
    return ""


def read_tags(data: bytes) -> Tags:
    # It is slow to load, and most runs have no playlist.
    import m3u8

    if not is_playlist(data):
        raise InputError("this is not an HLS playlist: it does not start with #EXTM3U")
    if len(data := decoded(data, "", MAX_MANIFEST_BYTES)) > MAX_MANIFEST_BYTES:
        raise InputError(f"the playlist is larger than the limit of {format_size(MAX_MANIFEST_BYTES)}")
    lines = [line.strip() for line in re.split("[\r\n]", decode(data, "utf-8"))]
    for line in lines:
        if what := _REFUSED.get(line.partition(":")[0]):
            raise InputError(f"the playlist has {line.partition(':')[0]}, which is not supported: it means {what}")
    try:
        tags: Tags = m3u8.parse("\n".join(lines))
    except _UNREADABLE as error:
        raise InputError(f"the playlist has a tag that cannot be read: {_culprit(lines) or str(error)[:80]}") from None
    tags["segments"] = [each for each in tags["segments"] if each.get("uri")]
    if tags["playlists"] and tags["segments"]:
        raise InputError("the playlist lists both variants and segments")
    return tags


def _byte_range(text: str | None, follows: ByteRange | None, name: str) -> ByteRange | None:
    if text is None:
        return None
    match = re.fullmatch(r"\s*([0-9]{1,19})(?:@([0-9]{1,19}))?\s*", text)
    if not match or not int(match[1]) or not (match[2] or follows):
        raise InputError(f"{name[:80]} has the byte range {text[:40]!r}; write a length and an offset, like 720@0")
    first = int(match[2]) if match[2] else follows[1] + 1 if follows else 0
    return first, first + int(match[1]) - 1


class PlaylistSegments(ListedSegments):
    """The segments of one media playlist."""

    def __init__(self, tags: Tags, url: str) -> None:
        entries, listed = [], list[Location]()
        self._changes: list[int] = []
        self._inits: list[Location | None] = []
        self.sequence: int = tags.get("media_sequence") or 0
        self.discontinuities: list[int] = []
        """Each segment's number: it rises where timestamps or the encoding may change."""
        self.keys = sorted({resolve(url, each["uri"]) for each in tags["keys"] if each and each.get("uri")})
        self.has_parts = bool(tags.get("part_inf"))
        self._dates_s: dict[int, float] = {}
        discontinuity, ticks = tags.get("discontinuity_sequence") or 0, 0
        if len(tags["segments"]) > MAX_SEGMENTS:
            raise InputError(f"the playlist has more than the limit of {MAX_SEGMENTS:,} segments")
        for each in tags["segments"]:
            if not 1e-6 <= each.get("duration", 0) < 1e9:
                raise InputError(f"{each['uri'][:80]} has no #EXTINF with a duration above zero")
            self._note_init(each.get("init_section"), url, len(listed))
            discontinuity += bool(each.get("discontinuity"))
            self.discontinuities.append(discontinuity)
            if discontinuity not in self._dates_s and (date := each.get("program_date_time")):
                self._dates_s[discontinuity] = date.replace(tzinfo=date.tzinfo or UTC).timestamp() - ticks / _TIMESCALE
            entries.append((None, round(each["duration"] * _TIMESCALE), 0))
            ticks += entries[-1][1]
            before = listed[-1].byte_range if listed else None
            listed.append(Location(each["uri"], _byte_range(each.get("byterange"), before, each["uri"])))
        super().__init__(Timeline(entries, _TIMESCALE), url, listed)
        stated_s = tags.get("targetduration")
        self.target_s: float = (
            stated_s if stated_s and stated_s > 0 else max([each[1] / _TIMESCALE for each in entries], default=1)
        )
        """The most that a segment lasts, rounded."""
        self.hold_back_s: float = (tags.get("server_control") or {}).get("hold_back") or 3 * self.target_s
        self.ended = bool(tags["is_endlist"]) or tags.get("playlist_type") == "vod"

    def _note_init(self, section: Tags | None, url: str, index: int) -> None:
        init = None
        if section and (name := section.get("uri")):
            init = Location(resolve(url, name), _byte_range(section.get("byterange"), (-1, -1), name))
        if not self._inits or init != self._inits[-1]:
            self._changes.append(index)
            self._inits.append(init)

    def init_of(self, index: int) -> Location | None:
        return self._inits[bisect_right(self._changes, index) - 1] if self._inits else None

    @property
    def inits(self) -> list[Location]:
        return [each for each in dict.fromkeys(self._inits) if each]

    def as_window(self) -> Window:
        first_s = self._dates_s[max(self._dates_s)] if self._dates_s else 0.0
        return Window(self, first_s, max(self.sequence, 0), math.inf, self.sequence, self._dates_s, self.ended)


# Players in one process share a playlist.
@lru_cache(maxsize=64)
def _shared(data: bytes, url: str) -> PlaylistSegments:
    return _read(data, url)


def _read(data: bytes, url: str) -> PlaylistSegments:
    tags = read_tags(data)
    if tags["playlists"]:
        raise InputError("it lists variants, where a list of segments should be")
    return PlaylistSegments(tags, url)


def read_playlist(data: bytes, url: str) -> PlaylistSegments:
    return (_shared if len(data) < 50_000 else _read)(data, url)


def playlist_of(segments: Segments | None) -> PlaylistSegments | None:
    listed = segments.listed if isinstance(segments, Window) else segments
    return listed if isinstance(listed, PlaylistSegments) else None


def with_references(data: bytes, change: Callable[[str], str]) -> bytes:
    """The playlist with each URL in it changed, and every other byte as it was."""

    def attribute(match: re.Match[str]) -> str:
        is_url = match[1].endswith("URI") or (match[1] == "VALUE" and match[2].startswith(("http://", "https://")))
        return f'{match[1]}="{change(match[2])}"' if is_url else match[0]

    def line(match: re.Match[str]) -> str:
        return _ATTRIBUTE.sub(attribute, match[1]) if match[1] else match[2] + change(match[3]) + match[4]

    mark = b"\xef\xbb\xbf" * data.startswith(b"\xef\xbb\xbf")
    text = data.removeprefix(mark).decode(errors="surrogateescape")
    return mark + _LINE.sub(line, text).encode(errors="surrogateescape")
