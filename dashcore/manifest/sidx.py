"""The segment index box of ISO/IEC 14496-12, which lists the segments of a single-file representation."""

import struct
from collections.abc import Iterator

from dashcore.errors import InputError
from dashcore.manifest.segments import ListedSegments, Location
from dashcore.manifest.timeline import Entry, Timeline

MAX_INDEX_BYTES = 1_000_000
LOOK_BYTES = 4096
"""How much of a file is fetched at a time in search of its index."""


def parse_sidx(data: bytes, offset: int | None, media_url: str) -> ListedSegments:
    """`data` holds whole boxes, a sidx among them. It is from byte `offset` of the media, or from another file."""
    try:
        for name, at, body, size in _boxes(data):
            if name == b"sidx":
                return _references(data[body : at + size], 0 if offset is None else offset + at + size, media_url)
    except struct.error:
        pass
    raise InputError("the index range holds no whole sidx box (WebM cues are not supported)")


def _boxes(data: bytes) -> Iterator[tuple[bytes, int, int, int]]:
    """Each one's name, start, start of body, and size. The last may go on past the data."""
    at = 0
    while at + 16 <= len(data):
        size, name, large = struct.unpack_from(">I4sQ", data, at)
        body, size = (at + 16, large) if size == 1 else (at + 8, size)
        if size < 8 or not name.isalnum():
            return
        yield name, at, body, size
        at += size


def find_sidx(data: bytes, offset: int) -> tuple[int, int | None] | None:
    """In bytes from `offset` of a file: where its sidx starts, and its size.

    With no size, it is where to look next. None means that the media begin with no index before them.
    """
    end = 0
    for name, at, _, size in _boxes(data):
        if name == b"sidx":
            return offset + at, size
        if name in (b"moof", b"mdat"):
            return None
        end = at + size
    if end + 16 > len(data) >= LOOK_BYTES:
        return offset + end, None
    # What comes first is no box that we can step over.
    at = data.find(b"sidx", 4) - 4
    size = int.from_bytes(data[at : at + 4]) if at >= 0 else 0
    return (offset + at, size) if size >= 32 and size % 4 == 0 else None


def _references(box: bytes, end_of_box: int, media_url: str) -> ListedSegments:
    version, timescale = struct.unpack_from(">B7xI", box)
    layout = struct.Struct(">QQ2xH" if version else ">II2xH")
    _, gap, count = layout.unpack_from(box, 12)
    first = end_of_box + gap
    entries: list[Entry] = []
    locations = []
    for position in range(count):
        size, duration = struct.unpack_from(">II4x", box, 12 + layout.size + 12 * position)
        if size >> 31:
            raise InputError("the sidx box points to further sidx boxes; package the title with a single index")
        if not (size and duration and timescale):
            raise InputError("the sidx box lists an empty segment")
        entries.append((None, duration, 0))
        locations.append(Location("", (first, first + size - 1)))
        first += size
    return ListedSegments(Timeline(entries, timescale), media_url, locations)
