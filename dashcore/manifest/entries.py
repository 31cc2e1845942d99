"""What an HLS media playlist says of each of its segments.

Every segment that has a number has an entry, even if it has nothing to play. Such a one is a gap: it is marked as
missing (EXT-X-GAP), or it lasts no time, or a delta playlist (EXT-X-SKIP) has left it out and no earlier playlist has
named it. Those two tags are of HLS's second edition.
"""

import re
from collections.abc import Callable
from datetime import UTC
from typing import Any, NamedTuple

from dashcore.errors import InputError
from dashcore.fetch import ByteRange
from dashcore.manifest.segments import Location, resolve

Tags = dict[str, Any]
"""A playlist, or one entry of it, as `m3u8.parse` gives it."""

TIMESCALE = 10**9
_TICKS_PER_MICROSECOND = 1000
"""A playlist states seconds, which are rounded to whole microseconds."""
NO_TIME = 1
"""The ticks of a segment that lasts no time. A timeline has no place for zero, and this is lost in every rounding."""
_MAX_SKIPPED = 100_000
"""This limit is our choice."""
_BYTE_RANGE = re.compile(r"\s*(?P<length>[0-9]{1,19})(?:@(?P<offset>[0-9]{1,19}))?\s*")
UNNAMED = Location("")
"""The location of a skipped segment that no playlist has named."""


class Entry(NamedTuple):
    """What a playlist says of one segment."""

    location: Location
    ticks: int
    is_missing: bool
    init: Location | None
    discontinuity: int
    date_s: float | None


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


def _ticks(duration_s: float) -> int:
    return round(duration_s * 1e6) * _TICKS_PER_MICROSECOND or NO_TIME


def _is_marked_missing(segment: Tags) -> bool:
    """Tells whether a segment has EXT-X-GAP, or has parts of which all are gaps."""
    parts = segment.get("parts") or []
    # The m3u8 library gives the tag to the first part that follows it.
    if any(each.get("gap_tag") for each in [segment, *parts]):
        return True
    return bool(parts) and all(each.get("gap") == "YES" for each in parts)


def stated_entries(tags: Tags, url: str, last_skipped: Entry | None) -> list[Entry]:
    """Returns the segments that a playlist writes out. In a delta playlist, they go on from the last skipped one."""
    init = None
    discontinuity = tags.get("discontinuity_sequence") or 0
    next_offset = None
    if last_skipped:
        init = last_skipped.init
        discontinuity = last_skipped.discontinuity
        if last_skipped.location.byte_range:
            next_offset = last_skipped.location.byte_range[1] + 1
    entries = []
    for segment in tags["segments"]:
        uri = segment["uri"]
        if not 0 <= segment.get("duration", -1) < 1e9:
            raise InputError(f"{uri[:80]} has no #EXTINF with a duration of zero or more")
        section = segment.get("init_section")
        if section and section.get("uri"):
            init_range = _byte_range(section.get("byterange"), default_offset=0, uri=section["uri"])
            init = Location(resolve(url, section["uri"]), init_range)
        if segment.get("discontinuity"):
            discontinuity += 1
        date = segment.get("program_date_time")
        byte_range = _byte_range(segment.get("byterange"), next_offset, uri)
        next_offset = byte_range[1] + 1 if byte_range else None
        entry = Entry(
            location=Location(uri, byte_range),
            ticks=_ticks(segment["duration"]),
            is_missing=_is_marked_missing(segment),
            init=init,
            discontinuity=discontinuity,
            date_s=date.replace(tzinfo=date.tzinfo or UTC).timestamp() if date else None,
        )
        entries.append(entry)
    return entries


def skipped_entries(tags: Tags, earlier: Callable[[int], Entry | None]) -> list[Entry]:
    """Returns the segments that a delta playlist leaves out, as far as `earlier` knows them by their numbers."""
    count = tags["skip"].get("skipped_segments", 0)
    if not 0 <= count <= _MAX_SKIPPED:
        raise InputError(f"the playlist's SKIPPED-SEGMENTS must be from 0 to {_MAX_SKIPPED:,}")
    if not count:
        return []
    first_number = tags.get("media_sequence") or 0
    unnamed = Entry(
        location=UNNAMED,
        ticks=_ticks(min(max(tags.get("targetduration") or 1, 1), 1e9)),
        is_missing=True,
        init=None,
        discontinuity=tags.get("discontinuity_sequence") or 0,
        date_s=None,
    )
    entries = []
    for number in range(first_number, first_number + count):
        known = earlier(number)
        if known:
            unnamed = unnamed._replace(init=known.init, discontinuity=known.discontinuity)
            entries.append(known)
        else:
            entries.append(unnamed)
    return entries
