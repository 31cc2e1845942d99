"""Cuts a segment into chunks, as a low-latency encoder would have written it."""

import math
import struct
from collections.abc import Iterator

from dashcore import mp4_boxes as boxes
from dashcore.errors import InputError
from dashcore.fetch import Chunk, Filler
from dashcore.mp4_boxes import Sample, TrackInfo, box

Piece = tuple[float, Chunk]
"""Bytes, and how far into the segment the chunk that they belong to ends."""
_FILLER_TIMESCALE = 10**6
_FROM_MOOF = 0x20000
_EVERYTHING = boxes.DATA_OFFSET | boxes.DURATIONS | boxes.SIZES | boxes.FLAGS | boxes.DELAYS


def _head(number: int, track: bytes, ticks: int, version: int, samples: list[Sample]) -> bytes:
    """A moof box, and the start of its mdat."""

    def moof(offset: int) -> bytes:
        rows = (struct.pack(">4I", *each) for each in samples)
        fragment = (
            box(b"tfhd", struct.pack(">I", _FROM_MOOF), track),
            box(b"tfdt", struct.pack(">IQ", 1 << 24, ticks)),
            box(b"trun", struct.pack(">3I", version << 24 | _EVERYTHING, len(samples), offset), *rows),
        )
        return box(b"moof", box(b"mfhd", struct.pack(">2I", 0, number % 2**32)), box(b"traf", *fragment))

    return moof(len(moof(0)) + 8) + struct.pack(">I4s", 8 + sum(each.size_bytes for each in samples), b"mdat")


_HEAD_BYTES = len(_head(0, bytes(4), 0, 0, [Sample()]))


def filler_init(size_bytes: int) -> bytes:
    """It gives the timescale, and nothing else."""
    header = box(b"mdhd", struct.pack(">6I", 0, 0, 0, _FILLER_TIMESCALE, 0, 0))
    movie = box(b"moov", box(b"trak", box(b"mdia", header)))
    return movie + box(b"free", bytes(size_bytes - len(movie) - 8))


def filler_chunks(size_bytes: int, duration_s: float, chunk_s: float) -> Iterator[Piece]:
    """Real boxes around filler. Together they have the segment's size, unless that is too small to hold the boxes."""
    count, sent_bytes, ticks = max(math.ceil(duration_s / chunk_s - 0.25), 1), 0, 0
    for number in range(1, count + 1):
        end_s = duration_s if number == count else number * chunk_s
        payload = max(round(size_bytes * end_s / duration_s) - sent_bytes - _HEAD_BYTES, 0)
        sample = Sample(round(end_s * _FILLER_TIMESCALE) - ticks, payload)
        yield end_s, _head(number, b"\0\0\0\1", ticks, 0, [sample])
        yield end_s, Filler(payload)
        sent_bytes, ticks = sent_bytes + _HEAD_BYTES + payload, ticks + sample.duration


def _samples(segment: bytes, info: TrackInfo) -> Iterator[tuple[Sample, int, bytes]]:
    """Each with the version of its trun box, and its bytes."""
    for start, body in ((start, body) for name, start, body in boxes.boxes(segment) if name == b"moof"):
        fragments = [each for name, _, each in boxes.boxes(body) if name == b"traf"]
        flags = int.from_bytes(boxes.find(body, b"traf", b"tfhd")[1:4])
        if len(fragments) != 1 or flags & boxes.BASE_OFFSET or boxes.find(fragments[0], b"senc"):
            raise InputError("only fragmented MP4 with one track and no encryption can be cut into chunks")
        at = start
        for run in boxes.runs(body, info.defaults):
            at = at if run.offset is None else start + run.offset
            for sample in run.samples:
                yield sample, run.version, segment[at : at + sample.size_bytes]
                at += sample.size_bytes


def media_chunks(segment: bytes, info: TrackInfo, chunk_s: float, number: int) -> list[Piece]:
    """The same frames with the same times. `number` is the segment's."""
    frames, first = list(_samples(segment, info)), boxes.find(segment, b"moof", b"traf")
    if not frames or not (stamp := boxes.find(first, b"tfdt")):
        raise InputError("only fragmented MP4 with decoding times (tfdt) can be cut into chunks")
    track, start = boxes.find(first, b"tfhd")[4:8], int.from_bytes(stamp[4:12] if stamp[0] else stamp[4:8])
    pieces, held, ticks, since = list[Piece](), list[tuple[Sample, int, bytes]](), 0, 0
    for position, frame in enumerate(frames, 1):
        held.append(frame)
        ticks += frame[0].duration
        if position == len(frames) or (ticks + frame[0].duration / 2) / info.timescale >= chunk_s * (len(pieces) + 1):
            samples, versions, bodies = zip(*held, strict=True)
            head = _head(1000 * number + len(pieces), track, start + since, max(versions), list(samples))
            pieces.append((ticks / info.timescale, head + b"".join(bodies)))
            held, since = [], ticks
    return pieces
