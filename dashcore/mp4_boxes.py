"""The boxes of fragmented MP4 (ISO/IEC 14496-12), as far as chunks need them. A chunk is a moof box and its mdat."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from dashcore.errors import InputError

BASE_OFFSET, DESCRIPTION, DEFAULT_DURATION, DEFAULT_SIZE, DEFAULT_FLAGS = 0x1, 0x2, 0x8, 0x10, 0x20
"""Flags of a tfhd box."""
DATA_OFFSET, FIRST_FLAGS, DURATIONS, SIZES, FLAGS, DELAYS = 0x1, 0x4, 0x100, 0x200, 0x400, 0x800
"""Flags of a trun box."""
_MAX_SAMPLES = 100_000


class Sample(NamedTuple):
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
    defaults: Sample


class Run(NamedTuple):
    """Samples that lie one after another."""

    offset: int | None
    """From the start of their moof box; None if they follow the last run."""
    version: int
    samples: list[Sample]


def box(name: bytes, *parts: bytes) -> bytes:
    return struct.pack(">I4s", 8 + sum(map(len, parts)), name) + b"".join(parts)


def boxes(data: bytes) -> Iterator[tuple[bytes, int, bytes]]:
    """Each one's name, start and body."""
    at = 0
    while at + 8 <= len(data):
        size, name = struct.unpack_from(">I4s", data, at)
        head, size = (16, int.from_bytes(data[at + 8 : at + 16])) if size == 1 else (8, size or len(data) - at)
        if size < head:
            return
        yield name, at, data[at + head : at + size]
        at += size


def find(data: bytes, *path: bytes) -> bytes:
    """The body of the first box at this path; empty if there is none."""
    for step in path:
        data = next((body for name, _, body in boxes(data) if name == step), b"")
    return data


def track_info(init: bytes) -> TrackInfo | None:
    header, defaults = find(init, b"moov", b"trak", b"mdia", b"mdhd"), find(init, b"moov", b"mvex", b"trex")
    timescale = int.from_bytes(header[20:24] if header[:1] == b"\1" else header[12:16])
    stated = struct.unpack_from(">3I", defaults, 12) if len(defaults) >= 24 else ()
    return TrackInfo(timescale, Sample(*stated)) if timescale else None


def _fields(body: bytes, at: int, flags: int, defaults: dict[int, int]) -> tuple[list[int], int]:
    values = []
    for flag, default in defaults.items():
        values.append(struct.unpack_from(">I", body, at)[0] if flags & flag else default)
        at += 4 * bool(flags & flag)
    return values, at


def runs(moof: bytes, defaults: Sample) -> list[Run]:
    """Those of the first track in a moof box's body."""
    fragment, found = find(moof, b"traf"), []
    try:
        flags = int.from_bytes((header := find(fragment, b"tfhd"))[1:4])
        at = 8 + 8 * bool(flags & BASE_OFFSET) + 4 * bool(flags & DESCRIPTION)
        usual, _ = _fields(
            header, at, flags, dict(zip((DEFAULT_DURATION, DEFAULT_SIZE, DEFAULT_FLAGS), defaults, strict=False))
        )
        for body in (body for name, _, body in boxes(fragment) if name == b"trun"):
            flags, count = int.from_bytes(body[1:4]), min(int.from_bytes(body[4:8]), _MAX_SAMPLES)
            (offset, first_flags), at = _fields(body, 8, flags, {DATA_OFFSET: 0, FIRST_FLAGS: usual[2]})
            samples = list[Sample]()
            for _ in range(count):
                stated = {DURATIONS: usual[0], SIZES: usual[1], FLAGS: usual[2] if samples else first_flags, DELAYS: 0}
                values, at = _fields(body, at, flags, stated)
                samples.append(Sample(*values))
            found.append(Run(offset if flags & DATA_OFFSET else None, body[0], samples))
    except (struct.error, IndexError):
        raise InputError("a moof box is cut short") from None
    return found
