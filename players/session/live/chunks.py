"""Follows a segment's MP4 boxes as its bytes arrive, to tell how much of it can be played and how fast the link is.

A chunk is a `moof` box, which says how long its frames last, and then an `mdat` box, which holds them. It can be played
once its `mdat` has ended. The encoder writes a chunk at once, so a wait inside one is the link's, and a wait between
two is the encoder's. Only the first kind counts towards the throughput.

A segment that was complete when it was asked for is timed from the request on, so that the wait for a cache's fetch
counts. An ABR cannot give up a segment in chunks halfway, since part of it may have been played.
"""

import struct

from dashcore import mp4_boxes
from dashcore.errors import InputError
from dashcore.fetch import Chunk, Filler
from dashcore.mp4_boxes import TrackInfo

_BOX_HEADER_BYTES = 8
"""A box starts with its size and its name, in four bytes each."""

# The rest are our own choices.
_MAX_MOOF_BYTES = 1_000_000
_MIN_TIMED_BYTES = 1000
"""Fewer bytes than this are too few to time the link by."""
_SEVERAL_PACKETS_BYTES = 3000
_INSTANT_CHUNK_S = 0.001
"""What a chunk of several packets is taken to have needed, if they all came in one read."""
_PROBE_FACTOR = 4
"""How much faster than the stream a link is taken to be, if it cannot be timed."""


class ChunkReader:
    """Reads one response. What is no fragmented MP4 has no chunks, and can be played only once it is whole."""

    def __init__(self, info: TrackInfo) -> None:
        self._info = info
        self.playable_s = 0.0
        self._chunk_count = 0
        self._is_unreadable = False

        # The box that is being read.
        self._box_name = b""
        self._box_left_bytes = 0
        self._held = b""  # Its header so far, or a moof's body so far.
        # The length of the chunk whose moof has come, and whose mdat has not ended.
        self._open_chunk_s: float | None = None

        self._last_read_s = 0.0
        # The reads that continued a chunk: their bytes, and the waits for them.
        self._timed_bytes = 0
        self._timed_s = 0.0

    def feed(self, data: Chunk, now_s: float) -> None:
        """Takes the next bytes of the response, which have arrived at this time."""
        if self._held or self._box_left_bytes or self._open_chunk_s is not None:
            self._timed_bytes += len(data)
            self._timed_s = self._timed_s + now_s - self._last_read_s
        self._last_read_s = now_s
        offset = 0
        while offset < len(data) and not self._is_unreadable:
            is_in_body = self._box_left_bytes != 0
            wanted_bytes = self._box_left_bytes if is_in_body else _BOX_HEADER_BYTES - len(self._held)
            count = min(wanted_bytes, len(data) - offset)
            if not is_in_body or self._box_name == b"moof":
                self._is_unreadable = isinstance(data, Filler)
                self._held += bytes(data[offset : offset + count])
            offset += count
            if is_in_body:
                self._box_left_bytes -= count
                self._end_box_if_whole()
            elif len(self._held) == _BOX_HEADER_BYTES:
                self._begin_box()
                self._end_box_if_whole()

    def _begin_box(self) -> None:
        size, self._box_name = struct.unpack(">I4s", self._held)
        self._held = b""
        self._box_left_bytes = size - _BOX_HEADER_BYTES
        if size < _BOX_HEADER_BYTES or (self._box_name == b"moof" and size > _MAX_MOOF_BYTES):
            self._is_unreadable = True

    def _end_box_if_whole(self) -> None:
        if self._box_left_bytes or self._is_unreadable:
            return
        if self._box_name == b"moof":
            self._open_chunk_s = self._ticks_in(self._held) / self._info.timescale
            self._held = b""
        elif self._box_name == b"mdat" and self._open_chunk_s is not None:
            self.playable_s += self._open_chunk_s
            self._open_chunk_s = None
            self._chunk_count += 1

    def _ticks_in(self, moof: bytes) -> int:
        """Returns how long the frames of a moof box last, or 0 if it is malformed."""
        ticks = 0
        try:
            for run in mp4_boxes.runs(moof, self._info.defaults):
                ticks += sum(sample.duration for sample in run.samples)
        except InputError:
            return 0
        return ticks

    def transfer_s(self, size_bytes: int, whole_s: float) -> float:
        """Returns what the segment would have taken without the waits for the encoder. It took `whole_s` with them."""
        if self._is_unreadable or not self._chunk_count:
            return whole_s
        if self._timed_bytes >= _MIN_TIMED_BYTES and self._timed_s > 0:
            return min(size_bytes * self._timed_s / self._timed_bytes, whole_s)
        if size_bytes >= _SEVERAL_PACKETS_BYTES * self._chunk_count:
            return min(_INSTANT_CHUNK_S * self._chunk_count, whole_s)
        # Chunks of one packet show only that the link keeps up. Taken for its limit, that would bar any climb.
        return whole_s / _PROBE_FACTOR
