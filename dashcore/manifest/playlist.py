"""Reads the text of one HLS playlist (RFC 8216), and the segments of a media playlist.

The m3u8 library turns the tags into a dictionary. What they mean is worked out here, and in `entries`.
"""

import codecs
import math
import re
from bisect import bisect_right
from collections.abc import Callable
from functools import cached_property, lru_cache

from dashcore.errors import InputError
from dashcore.http.codings import decoded
from dashcore.manifest.document import MAX_MANIFEST_BYTES
from dashcore.manifest.entries import NO_TIME, TIMESCALE, UNNAMED, Entry, Tags, skipped_entries, stated_entries
from dashcore.manifest.segments import ListedSegments, Location, Segments, resolve
from dashcore.manifest.timeline import MAX_SEGMENTS, Timeline
from dashcore.manifest.variables import DEFINE, QUOTED_ATTRIBUTE, Substitution, Variables, written_out
from dashcore.manifest.window import Window
from dashcore.text import decode
from dashcore.units import format_size

PARTS_NOTE = "The parts of low-latency HLS are passed over; only whole segments are fetched."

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
_UNREADABLE = (ValueError, KeyError, IndexError, TypeError, AttributeError, OverflowError)
"""What m3u8 raises on a malformed tag."""


def is_playlist(data: bytes) -> bool:
    """Tells by its first bytes whether this is a playlist, compressed or not."""
    start = decoded(data[:_SNIFF_BYTES], "", _SNIFF_BYTES)
    # Without its zeros and its byte order mark, UTF-16 reads as ASCII.
    start = start.replace(b"\0", b"").lstrip(_BYTE_ORDER_MARK_BYTES)
    return _START.match(start) is not None


def plain_lines(data: bytes, url: str, imports: Variables = ()) -> tuple[list[str], Variables]:
    """Returns a playlist's lines with its variables written out, and those variables.

    `url` is where it came from, and `imports` are the variables of the multivariant playlist that names it.
    """
    data = decoded(data, "", MAX_MANIFEST_BYTES)
    if len(data) > MAX_MANIFEST_BYTES:
        raise InputError(f"the playlist is larger than the limit of {format_size(MAX_MANIFEST_BYTES)}")
    return written_out([line.strip() for line in decode(data, "utf-8").split("\n")], url, imports)


def _first_unreadable_tag(lines: list[str], parse: Callable[[str], object]) -> str:
    """Returns the first tag that fails on its own, quoted for a message, or "" if none does."""
    for line in dict.fromkeys(line for line in lines if line.startswith("#")):
        try:
            parse(line)
        except _UNREADABLE:
            return repr(line[:200])
    return ""


def read_tags(data: bytes, url: str = "", imports: Variables = ()) -> Tags:
    """Reads a playlist of either kind. The result has its variables too, under `variables`."""
    # Imported here because it is slow to load, and most runs have no playlist.
    import m3u8

    if not is_playlist(data):
        raise InputError("this is not an HLS playlist: it does not start with #EXTM3U")
    lines, variables = plain_lines(data, url, imports)
    if "#EXT-X-I-FRAMES-ONLY" in lines:
        raise InputError(
            "the playlist has #EXT-X-I-FRAMES-ONLY, which is not supported: it means only key frames, for trick play"
        )
    try:
        tags: Tags = m3u8.parse("\n".join(lines))
    except _UNREADABLE as error:
        culprit = _first_unreadable_tag(lines, m3u8.parse) or str(error)[:80]
        raise InputError(f"the playlist has a tag that cannot be read: {culprit}") from None
    tags["variables"] = variables
    tags["segments"] = [each for each in tags["segments"] if each.get("uri")]
    if tags["playlists"] and tags["segments"]:
        raise InputError("the playlist lists both variants and segments")
    return tags


class PlaylistSegments(ListedSegments):
    """The segments of one media playlist."""

    def __init__(self, tags: Tags, url: str, earlier: "PlaylistSegments | None" = None) -> None:
        """`earlier` is the same rung's last playlist, from which a delta playlist is filled up."""
        self.sequence: int = tags.get("media_sequence") or 0
        """The number of the first segment."""
        self.keys = sorted({resolve(url, each["uri"]) for each in tags["keys"] if each and each.get("uri")})
        """The URLs of the keys with which segments are encrypted."""
        self.has_parts = bool(tags.get("part_inf"))
        self.ended = bool(tags["is_endlist"]) or tags.get("playlist_type") == "vod"

        if len(tags["segments"]) > MAX_SEGMENTS:
            raise InputError(f"the playlist has more than the limit of {MAX_SEGMENTS:,} segments")
        entries = skipped_entries(tags, lambda number: earlier.entry(number) if earlier else None)
        entries += stated_entries(tags, url, entries[-1] if entries else None)
        timeline = Timeline([(None, each.ticks, 0) for each in entries], TIMESCALE)
        super().__init__(timeline, url, [each.location for each in entries])

        self.discontinuities = [each.discontinuity for each in entries]
        """Each segment's discontinuity number, which rises where timestamps or the encoding may change."""
        self.missing = frozenset(index for index, each in enumerate(entries) if each.is_missing)
        """The indexes of the gaps that have no file."""
        self.gaps = self.missing | {index for index, each in enumerate(entries) if each.ticks == NO_TIME}
        self.unnamed_count = sum(each.location == UNNAMED for each in entries)
        """How many skipped segments no earlier playlist has named."""
        self._dates_s: dict[int, float] = {}
        """By discontinuity number, the date of the playlist's first segment, counted back from a date stated there."""
        self._inits: list[Location | None] = []
        self._init_starts: list[int] = []
        """For each of `_inits`, the index of the first segment that needs it."""
        for index, entry in enumerate(entries):
            if entry.date_s is not None and entry.discontinuity not in self._dates_s:
                self._dates_s[entry.discontinuity] = entry.date_s - timeline.start_s(index)
            if not self._inits or entry.init != self._inits[-1]:
                self._init_starts.append(index)
                self._inits.append(entry.init)

        longest_ticks = max((each.ticks for each in entries), default=NO_TIME)
        self.target_s: float = tags.get("targetduration") or 0
        """The most that a segment lasts, rounded."""
        if not self.target_s > 0:
            self.target_s = longest_ticks / TIMESCALE if longest_ticks > NO_TIME else 1
        self._longest_s = longest_ticks / TIMESCALE if longest_ticks > NO_TIME else self.target_s
        server_control = tags.get("server_control") or {}
        self.hold_back_s: float = server_control.get("hold_back") or _HOLD_BACK_TARGETS * self.target_s
        """How far behind the end of a live playlist a player is to stay."""

    def entry(self, number: int) -> Entry | None:
        """Returns all that is known of the segment with this number, for a later playlist that skips it."""
        index = number - self.sequence
        if not 0 <= index < len(self):
            return None
        discontinuity = self.discontinuities[index]
        date_s = None
        if discontinuity in self._dates_s:
            date_s = self._dates_s[discontinuity] + self.timeline.start_s(index)
        return Entry(
            location=UNNAMED if self._listed[index] == UNNAMED else self[index],
            ticks=self.timeline.ticks(index),
            is_missing=index in self.missing,
            init=self.init_of(index),
            discontinuity=discontinuity,
            date_s=date_s,
        )

    def nominal_s(self, index: int) -> float:
        if self.timeline.ticks(index) == NO_TIME:
            return self._longest_s
        return self.timeline.duration_s(index)

    @cached_property
    def _indexes(self) -> dict[Location, int]:
        # A missing segment may have any URL, such as that of another segment.
        indexes = (index for index in reversed(range(self._count)) if index not in self.missing)
        return {self._location(index): index for index in indexes}

    def init_of(self, index: int) -> Location | None:
        return self._inits[bisect_right(self._init_starts, index) - 1] if self._inits else None

    @property
    def inits(self) -> list[Location]:
        return [each for each in dict.fromkeys(self._inits) if each]

    def require_all_named(self) -> None:
        """Refuses a delta playlist where a whole title is needed."""
        if self.unnamed_count:
            raise InputError(
                f"the playlist leaves out {self.unnamed_count:,} segments (EXT-X-SKIP); "
                "use the whole playlist, which a server sends if the URL has no _HLS_skip"
            )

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


def _read_media_playlist(
    data: bytes, url: str, imports: Variables, earlier: PlaylistSegments | None = None
) -> PlaylistSegments:
    tags = read_tags(data, url, imports)
    if tags["playlists"]:
        raise InputError("it lists variants, where a list of segments should be")
    return PlaylistSegments(tags, url, earlier)


_read_shared = lru_cache(maxsize=64)(_read_media_playlist)


def read_playlist(
    data: bytes, url: str, imports: Variables = (), earlier: PlaylistSegments | None = None
) -> PlaylistSegments:
    """Reads a media playlist. The players of one process share the result for a small one that is whole.

    `imports` are the variables of the multivariant playlist, and `earlier` is the same rung's last playlist.
    """
    if len(data) < _MAX_SHARED_BYTES and b"#EXT-X-SKIP" not in data.replace(b"\0", b""):
        return _read_shared(data, url, imports)
    return _read_media_playlist(data, url, imports, earlier)


def playlist_of(segments: Segments | None) -> PlaylistSegments | None:
    """Returns the media playlist that these segments come from, or None if they come from an MPD."""
    listed = segments.listed if isinstance(segments, Window) else segments
    return listed if isinstance(listed, PlaylistSegments) else None


def with_references(data: bytes, change: Callable[[str], str]) -> bytes:
    """Returns the playlist with each URL in it changed, and every other byte as it was.

    A URL that is made of the playlist's own variables is written out if it changes. One that is made of imported
    variables changes with their values in the multivariant playlist.
    """
    substitute = Substitution()

    def change_url(reference: str) -> str:
        try:
            written_out = substitute(reference)
        except InputError:
            # Another playlist or the query gives the value, and where a URL leads depends on how it starts.
            return reference if reference.startswith("{$") else change(reference)
        changed = change(written_out)
        return reference if changed == written_out else changed

    def change_attribute(match: re.Match[str]) -> str:
        name, value = match.groups()
        if name.endswith("URI"):
            value = change_url(value)
        elif name == "VALUE" and value.startswith(("http://", "https://")):
            # It may name a site or a folder without the slash, which then follows the variable.
            value = change(value) if value.endswith("/") else change(value + "/").removesuffix("/")
        return f'{name}="{value}"'

    def change_line(match: re.Match[str]) -> str:
        tag = match["tag"]
        if not tag:
            return match["before"] + change_url(match["uri"]) + match["after"]
        if tag.lstrip().startswith(DEFINE):
            attributes = dict(QUOTED_ATTRIBUTE.findall(tag))
            if "NAME" in attributes and "VALUE" in attributes:
                substitute.values[attributes["NAME"]] = attributes["VALUE"]
        return QUOTED_ATTRIBUTE.sub(change_attribute, tag)

    mark = codecs.BOM_UTF8 if data.startswith(codecs.BOM_UTF8) else b""
    text = data.removeprefix(mark).decode(errors="surrogateescape")
    return mark + _TAG_OR_URI_LINE.sub(change_line, text).encode(errors="surrogateescape")
