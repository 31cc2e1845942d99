"""The segment index box of ISO/IEC 14496-12, which lists the segments of a single-file representation."""

import struct

from dashcore.errors import InputError
from dashcore.manifest.segments import ListedSegments, Location
from dashcore.manifest.timeline import Entry, Timeline

MAX_INDEX_BYTES = 1_000_000


def parse_sidx(data: bytes, offset: int, media_url: str) -> ListedSegments:
    """`data` holds whole boxes, a sidx among them, and was read from byte `offset` of the file."""
    try:
        at = 0
        while True:
            size, name = struct.unpack_from(">I4s", data, at)
            body = at + 8
            if size == 1:
                (size,) = struct.unpack_from(">Q", data, body)
                body += 8
            if name == b"sidx":
                return _references(data[body : at + size], offset + at + size, media_url)
            at += size if size >= 8 else len(data)
    except (struct.error, OverflowError):
        raise InputError("the index range holds no whole sidx box (WebM cues are not supported)") from None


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
