"""Finds and reads the segment index box of ISO/IEC 14496-12, which lists the segments of a single-file representation.

The bytes at hand are a piece of a file, and may start or end inside a box. That is why `dashcore.mp4_boxes`, which is
for whole boxes, does not serve here.
"""

import contextlib
import struct
from collections.abc import Iterator
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.manifest.segments import ListedSegments, Location
from dashcore.manifest.timeline import Entry, Timeline

# Both sizes are our choice.
MAX_INDEX_BYTES = 1_000_000
LOOK_BYTES = 4096
"""How much of a file is fetched at a time in search of its index."""

_LONG_HEADER = struct.Struct(">I4sQ")
"""A box's size, its name, and the size in 64 bits that follows if the first is 1."""
_SIDX_START = struct.Struct(">B7xI")
"""The version, and past the flags and a track's id, the timescale."""
_REFERENCE = struct.Struct(">II4x")
"""A segment's size and its duration."""
_EMPTY_SIDX_BYTES = 32


class _BoxHeader(NamedTuple):
    """Where a box lies in the bytes at hand."""

    name: bytes
    start: int
    body_start: int
    size: int

    @property
    def end(self) -> int:
        return self.start + self.size


def _box_headers(data: bytes) -> Iterator[_BoxHeader]:
    """Steps from box to box, for as long as the bytes look like boxes. The last may go on past the data."""
    start = 0
    while start + _LONG_HEADER.size <= len(data):
        size, name, long_size = _LONG_HEADER.unpack_from(data, start)
        body_start = start + 8
        if size == 1:
            size = long_size
            body_start = start + _LONG_HEADER.size
        if size < 8 or not name.isalnum():
            return
        yield _BoxHeader(name=name, start=start, body_start=body_start, size=size)
        start += size


def find_sidx(data: bytes, offset: int) -> tuple[int, int | None] | None:
    """Searches bytes from `offset` of a file, and returns where in the file its sidx box starts, and the box's size.

    With no size, it is where to look next. None means that the media begin with no index before them.
    """
    end = 0
    for box in _box_headers(data):
        if box.name == b"sidx":
            return offset + box.start, box.size
        if box.name in (b"moof", b"mdat"):
            return None
        end = box.end
    ran_out_of_data = end + _LONG_HEADER.size > len(data)
    if ran_out_of_data and len(data) >= LOOK_BYTES:
        return offset + end, None

    # What comes first is no box that we can step over. So look for the name, after four bytes that could be its size.
    start = data.find(b"sidx", 4) - 4
    if start < 0:
        return None
    size = int.from_bytes(data[start : start + 4])
    if size < _EMPTY_SIDX_BYTES or size % 4:
        return None
    return offset + start, size


def parse_sidx(data: bytes, offset: int | None, media_url: str) -> ListedSegments:
    """Returns the segments that the sidx box among these whole boxes lists.

    `data` is from byte `offset` of the media file, or with None from a file of its own.
    """
    for box in _box_headers(data):
        if box.name == b"sidx":
            anchor = 0 if offset is None else offset + box.end
            with contextlib.suppress(struct.error):
                return _listed_segments(data[box.body_start : box.end], anchor, media_url)
            break
    raise InputError("the index range holds no whole sidx box (WebM cues are not supported)")


def _listed_segments(body: bytes, anchor: int, media_url: str) -> ListedSegments:
    """Reads the body of a sidx box. `anchor` is the byte of the media file from which its first offset counts."""
    version, timescale = _SIDX_START.unpack_from(body)
    header = struct.Struct(">QQ2xH" if version else ">II2xH")
    _earliest_time, first_offset, count = header.unpack_from(body, _SIDX_START.size)
    references_start = _SIDX_START.size + header.size

    first_byte = anchor + first_offset
    entries: list[Entry] = []
    locations = []
    for position in range(count):
        size, duration = _REFERENCE.unpack_from(body, references_start + position * _REFERENCE.size)
        if size >> 31:  # The top bit is the type of the reference.
            raise InputError("the sidx box points to further sidx boxes; package the title with a single index")
        if not (size and duration and timescale):
            raise InputError("the sidx box lists an empty segment")
        entries.append((None, duration, 0))
        locations.append(Location("", (first_byte, first_byte + size - 1)))
        first_byte += size
    return ListedSegments(Timeline(entries, timescale), media_url, locations)
