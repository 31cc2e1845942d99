"""Cuts a segment into chunks, as a low-latency encoder would have written it.

A chunk is two MP4 boxes: a `moof`, which lists its frames ("samples"), and an `mdat`, which holds their bytes. Times
are in ticks of the track's timescale.
"""

import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

from dashcore import mp4_boxes
from dashcore.errors import InputError
from dashcore.fetch import Chunk, Filler
from dashcore.mp4_boxes import MediaSample, TrackInfo, box

Piece = tuple[float, Chunk]
"""How far into the segment a chunk ends, and some of that chunk's bytes."""

_BOX_HEADER_BYTES = 8
_FILLER_TIMESCALE = 10**6
_FILLER_TRACK_ID = b"\0\0\0\1"
_OFFSETS_FROM_MOOF = 0x20000
"""The flag of a tfhd box which says that offsets count from the start of the moof box."""
_ALL_TRUN_FIELDS = mp4_boxes.DATA_OFFSET | mp4_boxes.DURATIONS | mp4_boxes.SIZES | mp4_boxes.FLAGS | mp4_boxes.DELAYS


class _Frame(NamedTuple):
    sample: MediaSample
    trun_version: int
    data: bytes


def _chunk_head(number: int, track_id: bytes, start_ticks: int, trun_version: int, samples: list[MediaSample]) -> bytes:
    """Returns a chunk up to its frames' bytes: the moof box, and the header of the mdat box."""

    def moof(data_offset: int) -> bytes:
        # A box's version is the top byte of its first word, and its flags are the rest.
        trun_header = struct.pack(">3I", trun_version << 24 | _ALL_TRUN_FIELDS, len(samples), data_offset)
        trun_rows = [struct.pack(">4I", *sample) for sample in samples]
        track_fragment = box(
            b"traf",
            box(b"tfhd", struct.pack(">I", _OFFSETS_FROM_MOOF), track_id),
            box(b"tfdt", struct.pack(">IQ", 1 << 24, start_ticks)),
            box(b"trun", trun_header, *trun_rows),
        )
        return box(b"moof", box(b"mfhd", struct.pack(">2I", 0, number % 2**32)), track_fragment)

    # The moof box says where the frames start, which depends on its own length.
    data_offset = len(moof(0)) + _BOX_HEADER_BYTES
    mdat_bytes = _BOX_HEADER_BYTES + sum(sample.size_bytes for sample in samples)
    return moof(data_offset) + struct.pack(">I4s", mdat_bytes, b"mdat")


def _filler_head(number: int, start_ticks: int, sample: MediaSample) -> bytes:
    return _chunk_head(number, _FILLER_TRACK_ID, start_ticks, trun_version=0, samples=[sample])


_FILLER_HEAD_BYTES = len(_filler_head(0, 0, MediaSample()))


def filler_init(size_bytes: int) -> bytes:
    """Returns an init segment of this size, which gives the timescale and nothing else."""
    header = box(b"mdhd", struct.pack(">6I", 0, 0, 0, _FILLER_TIMESCALE, 0, 0))
    movie = box(b"moov", box(b"trak", box(b"mdia", header)))
    return movie + box(b"free", bytes(size_bytes - len(movie) - _BOX_HEADER_BYTES))


def filler_chunks(size_bytes: int, duration_s: float, chunk_s: float) -> Iterator[Piece]:
    """Yields real boxes around filler. Together they have the segment's size, unless that is too small for them."""
    # A rest of up to a quarter of a chunk goes into the last one.
    count = max(math.ceil(duration_s / chunk_s - 0.25), 1)
    sent_bytes = 0
    ticks = 0
    for number in range(1, count + 1):
        end_s = duration_s if number == count else number * chunk_s
        payload_bytes = max(round(size_bytes * end_s / duration_s) - sent_bytes - _FILLER_HEAD_BYTES, 0)
        sample = MediaSample(round(end_s * _FILLER_TIMESCALE) - ticks, payload_bytes)
        yield end_s, _filler_head(number, ticks, sample)
        yield end_s, Filler(payload_bytes)
        sent_bytes += _FILLER_HEAD_BYTES + payload_bytes
        ticks += sample.duration


def _frames(segment: bytes, info: TrackInfo) -> Iterator[_Frame]:
    for name, moof_start, moof in mp4_boxes.boxes(segment):
        if name != b"moof":
            continue
        fragments = [body for inner_name, _, body in mp4_boxes.boxes(moof) if inner_name == b"traf"]
        flags = int.from_bytes(mp4_boxes.find(moof, b"traf", b"tfhd")[1:4])
        if len(fragments) != 1 or flags & mp4_boxes.BASE_OFFSET or mp4_boxes.find(fragments[0], b"senc"):
            raise InputError("only fragmented MP4 with one track and no encryption can be cut into chunks")
        offset = moof_start
        for run in mp4_boxes.runs(moof, info.defaults):
            if run.offset is not None:
                offset = moof_start + run.offset
            for sample in run.samples:
                yield _Frame(sample, run.version, segment[offset : offset + sample.size_bytes])
                offset += sample.size_bytes


def media_chunks(segment: bytes, info: TrackInfo, chunk_s: float, number: int) -> list[Piece]:
    """Returns a real segment as chunks, with the same frames at the same times. `number` is the segment's."""
    frames = list(_frames(segment, info))
    first_fragment = mp4_boxes.find(segment, b"moof", b"traf")
    tfdt = mp4_boxes.find(first_fragment, b"tfdt") if frames else b""
    if not tfdt:
        raise InputError("only fragmented MP4 with decoding times (tfdt) can be cut into chunks")
    track_id = mp4_boxes.find(first_fragment, b"tfhd")[4:8]
    # Version 0 of the box holds the time in four bytes, and version 1 in eight.
    segment_start_ticks = int.from_bytes(tfdt[4:12] if tfdt[0] else tfdt[4:8])

    pieces: list[Piece] = []
    chunk: list[_Frame] = []
    chunk_start_ticks = 0
    ticks = 0
    for count, frame in enumerate(frames, 1):
        chunk.append(frame)
        ticks += frame.sample.duration
        # A chunk ends with the frame whose end is nearest to a multiple of `chunk_s`.
        is_full = (ticks + frame.sample.duration / 2) / info.timescale >= chunk_s * (len(pieces) + 1)
        if is_full or count == len(frames):
            head = _chunk_head(
                number=1000 * number + len(pieces),
                track_id=track_id,
                start_ticks=segment_start_ticks + chunk_start_ticks,
                trun_version=max(each.trun_version for each in chunk),
                samples=[each.sample for each in chunk],
            )
            pieces.append((ticks / info.timescale, head + b"".join(each.data for each in chunk)))
            chunk = []
            chunk_start_ticks = ticks
    return pieces
