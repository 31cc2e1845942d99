"""Reads and writes the boxes of fragmented MP4 (ISO/IEC 14496-12), as far as the chunks of a live stream need them.

A box is a 32-bit size, a name of four letters, and a body, which may hold further boxes. These are the ones we read:

    moov            an init segment
      trak/mdia/mdhd    the track's timescale
      mvex/trex         the defaults for its samples
    moof            the header of a chunk
      traf/tfhd         the defaults for the samples of this chunk
      traf/trun         a run of samples
    mdat            the chunk's media
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from dashcore.errors import InputError

# The flags of a tfhd box. Each says that an optional field is present.
BASE_OFFSET = 0x1
DESCRIPTION = 0x2
DEFAULT_DURATION = 0x8
DEFAULT_SIZE = 0x10
DEFAULT_FLAGS = 0x20

# The flags of a trun box. The first two are for fields of the run, and the rest for fields of each sample.
DATA_OFFSET = 0x1
FIRST_FLAGS = 0x4
DURATIONS = 0x100
SIZES = 0x200
FLAGS = 0x400
DELAYS = 0x800

_MAX_SAMPLES = 100_000
"""Our bound on the samples that are read from one run, whatever count it states."""


class MediaSample(NamedTuple):
    """A frame of video or of sound."""

    duration: int = 0
    """In its track's ticks."""
    size_bytes: int = 0
    flags: int = 0
    delay: int = 0
    """From decoding to showing, as the 32 bits in which it is written."""


class TrackInfo(NamedTuple):
    """What an init segment says of its first track."""

    timescale: int
    defaults: MediaSample


class TrackRun(NamedTuple):
    """Samples that lie one after another, as a trun box lists them."""

    offset: int | None
    """From the start of their moof box; None if they follow the last run."""
    version: int
    samples: list[MediaSample]


def box(name: bytes, *parts: bytes) -> bytes:
    """Returns a box whose body is these parts."""
    return struct.pack(">I4s", 8 + sum(map(len, parts)), name) + b"".join(parts)


def boxes(data: bytes) -> Iterator[tuple[bytes, int, bytes]]:
    """Yields the name, the start and the body of each box at the top level of `data`."""
    start = 0
    while start + 8 <= len(data):
        size, name = struct.unpack_from(">I4s", data, start)
        header_size = 8
        if size == 1:  # The size follows, in 64 bits.
            header_size = 16
            size = int.from_bytes(data[start + 8 : start + 16])
        elif size == 0:  # The box reaches to the end.
            size = len(data) - start
        if size < header_size:
            return
        yield name, start, data[start + header_size : start + size]
        start += size


def find(data: bytes, *path: bytes) -> bytes:
    """Returns the body of the first box at this path of names, which is empty if there is no such box."""
    for step in path:
        data = next((body for name, _, body in boxes(data) if name == step), b"")
    return data


def track_info(init: bytes) -> TrackInfo | None:
    """Reads an init segment, or returns None if it states no timescale."""
    mdhd = find(init, b"moov", b"trak", b"mdia", b"mdhd")
    # The timescale follows two dates, which have 64 bits in version 1 of the box and otherwise 32.
    timescale_at = 20 if mdhd[:1] == b"\1" else 12
    timescale = int.from_bytes(mdhd[timescale_at : timescale_at + 4])
    if not timescale:
        return None
    trex = find(init, b"moov", b"mvex", b"trex")
    if len(trex) < 24:
        return TrackInfo(timescale, MediaSample())
    duration, size_bytes, flags = struct.unpack_from(">3I", trex, 12)
    return TrackInfo(timescale, MediaSample(duration, size_bytes, flags))


def runs(moof: bytes, defaults: MediaSample) -> list[TrackRun]:
    """Returns the runs of the first track in a moof box's body. `defaults` are those of the init segment."""
    traf = find(moof, b"traf")
    try:
        defaults = _chunk_defaults(find(traf, b"tfhd"), defaults)
        return [_track_run(body, defaults) for name, _, body in boxes(traf) if name == b"trun"]
    except (struct.error, IndexError):
        raise InputError("a moof box is cut short") from None


class _OptionalFields:
    """Reads in turn the optional fields of a tfhd or trun box, each of which is there only if its flag is set."""

    def __init__(self, body: bytes) -> None:
        self.flags = int.from_bytes(body[1:4])
        self._body = body
        self._at = 8  # Past the version, the flags, and one field that is always there.

    def skip(self, flag: int, size: int) -> None:
        if self.flags & flag:
            self._at += size

    def read(self, flag: int, default: int) -> int:
        if not self.flags & flag:
            return default
        value: int = struct.unpack_from(">I", self._body, self._at)[0]
        self._at += 4
        return value


def _chunk_defaults(tfhd: bytes, track_defaults: MediaSample) -> MediaSample:
    fields = _OptionalFields(tfhd)
    fields.skip(BASE_OFFSET, size=8)
    fields.skip(DESCRIPTION, size=4)
    return MediaSample(
        duration=fields.read(DEFAULT_DURATION, track_defaults.duration),
        size_bytes=fields.read(DEFAULT_SIZE, track_defaults.size_bytes),
        flags=fields.read(DEFAULT_FLAGS, track_defaults.flags),
    )


def _track_run(trun: bytes, defaults: MediaSample) -> TrackRun:
    count = min(int.from_bytes(trun[4:8]), _MAX_SAMPLES)
    fields = _OptionalFields(trun)
    offset = fields.read(DATA_OFFSET, 0)
    first_flags = fields.read(FIRST_FLAGS, defaults.flags)
    samples = []
    for index in range(count):
        sample = MediaSample(
            duration=fields.read(DURATIONS, defaults.duration),
            size_bytes=fields.read(SIZES, defaults.size_bytes),
            flags=fields.read(FLAGS, defaults.flags if index else first_flags),
            delay=fields.read(DELAYS, 0),
        )
        samples.append(sample)
    return TrackRun(offset if fields.flags & DATA_OFFSET else None, version=trun[0], samples=samples)
