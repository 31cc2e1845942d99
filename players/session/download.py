"""A response on its way to the player, which may give it up."""

from collections.abc import Callable

from dashcore.clock import Clock
from dashcore.fetch import Chunk, Head, WholeResponse

LOOK_S, _LOOK_BYTES = 0.05, 1500
"""A download is looked at again once this much time has passed, and this many bytes have come, as in Sabre."""


class TimedResponse(WholeResponse):
    """Notes when its head came, and shows itself to `look` now and then as its body arrives."""

    __slots__ = ("_clock", "_look", "_looked_bytes", "_looked_s", "_read", "head_s", "length")

    def __init__(
        self,
        done: Callable[[WholeResponse], object],
        keep_bytes: int,
        clock: Clock,
        look: Callable[["TimedResponse"], None] | None,
        read: Callable[["TimedResponse", Chunk], None] | None = None,
    ) -> None:
        super().__init__(done, keep_bytes)
        self._clock, self._look, self._read = clock, look, read
        self.head_s = self._looked_s = clock.now()
        self.length: int | None = None
        self._looked_bytes = 0

    def on_head(self, head: Head) -> None:
        self.status, self.headers = head
        self.head_s = self._clock.now()
        if self._look and (length := head.headers.get("content-length", "")).isdecimal():
            self.length = int(length)

    def on_data(self, chunk: Chunk) -> None:
        super().on_data(chunk)
        if self._read and self.status in (200, 206):
            self._read(self, chunk)
        if self._look and self.status in (200, 206) and self.size != self.length:
            now_s = self._clock.now()
            if now_s >= self._looked_s + LOOK_S - 1e-9 and self.size >= self._looked_bytes + _LOOK_BYTES:
                self._looked_s, self._looked_bytes = now_s, self.size
                self._look(self)
