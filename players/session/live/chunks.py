"""Follows a segment's boxes as its bytes arrive, to tell how much of it can be played and how fast the link is."""

import struct

from dashcore import mp4_boxes as boxes
from dashcore.errors import InputError
from dashcore.fetch import Chunk, Filler
from dashcore.mp4_boxes import TrackInfo

_HEAD_BYTES, _MAX_MOOF_BYTES = 8, 1_000_000
_MIN_TIMED_BYTES = 1000
_SEVERAL_PACKETS_BYTES, _UNSEEN_S, _PROBE = 3000, 0.001, 4


class ChunkReader:
    """For one response. What is no fragmented MP4 has no chunks, and can be played only once it is whole."""

    def __init__(self, info: TrackInfo) -> None:
        self._info = info
        self.playable_s = 0.0
        self._chunks = 0
        self._held, self._name, self._left = b"", b"", 0
        """A box's header or a moof's body so far; and of the box that is being read, its name and the bytes to come."""
        self._coming_s: float | None = None
        """What the chunk covers whose moof has come, and whose mdat has not ended."""
        self._lost = False
        self._read_s = self._timed_s = 0.0
        self._timed_bytes = 0

    def feed(self, data: Chunk, now_s: float) -> None:
        # The encoder writes a chunk at once, so a wait inside one is the link's, and a wait between two is not.
        if self._held or self._left or self._coming_s is not None:
            self._timed_bytes, self._timed_s = self._timed_bytes + len(data), self._timed_s + now_s - self._read_s
        self._read_s, at = now_s, 0
        while at < len(data) and not self._lost:
            count = min(self._left or _HEAD_BYTES - len(self._held), len(data) - at)
            if not self._left or self._name == b"moof":
                self._lost = isinstance(data, Filler)
                self._held += bytes(data[at : at + count])
            at += count
            if self._left:
                self._left -= count
                self._end_box()
            elif len(self._held) == _HEAD_BYTES:
                size, self._name = struct.unpack(">I4s", self._held)
                self._held, self._left = b"", size - _HEAD_BYTES
                self._lost |= size < _HEAD_BYTES or (self._name == b"moof" and size > _MAX_MOOF_BYTES)
                self._end_box()

    def _end_box(self) -> None:
        if self._left or self._lost:
            return
        if self._name == b"moof":
            try:
                ticks = sum(
                    each.duration for run in boxes.runs(self._held, self._info.defaults) for each in run.samples
                )
            except InputError:
                ticks = 0
            self._held, self._coming_s = b"", ticks / self._info.timescale
        elif self._name == b"mdat" and self._coming_s is not None:
            self.playable_s, self._coming_s, self._chunks = self.playable_s + self._coming_s, None, self._chunks + 1

    def transfer_s(self, size_bytes: int, whole_s: float) -> float:
        """What the segment would have taken without the waits for the encoder. It took `whole_s` with them."""
        if self._lost or not self._chunks:
            return whole_s
        if self._timed_bytes >= _MIN_TIMED_BYTES and self._timed_s > 0:
            return min(size_bytes * self._timed_s / self._timed_bytes, whole_s)
        if size_bytes >= _SEVERAL_PACKETS_BYTES * self._chunks:
            return min(_UNSEEN_S * self._chunks, whole_s)
        # Chunks of one packet show only that the link keeps up. Taken for its limit, that would bar any climb.
        return whole_s / _PROBE
