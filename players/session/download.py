"""A response on its way to the player, which may give it up."""

from collections.abc import Callable

from dashcore.clock import Clock
from dashcore.fetch import Chunk, Head, WholeResponse

# A download's progress is reported again once this much time has passed and this many bytes have come, as in Sabre.
PROGRESS_INTERVAL_S = 0.05
_PROGRESS_BYTES = 1500

ProgressHandler = Callable[["TimedResponse"], None]
ChunkHandler = Callable[["TimedResponse", Chunk], None]


class TimedResponse(WholeResponse):
    """A response that notes when its head came, and reports on its body as that arrives."""

    __slots__ = ("_clock", "_on_chunk", "_on_progress", "_reported_bytes", "_reported_s", "head_s", "length")

    def __init__(
        self,
        done: Callable[[WholeResponse], object],
        keep_bytes: int,
        clock: Clock,
        on_progress: ProgressHandler | None,
        on_chunk: ChunkHandler | None = None,
    ) -> None:
        """`on_chunk` gets every piece of a successful response's body. `on_progress` is called at intervals."""
        super().__init__(done, keep_bytes)
        self._clock = clock
        self._on_progress = on_progress
        self._on_chunk = on_chunk
        self.head_s = clock.now()
        self.length: int | None = None
        """Its Content-Length, which is read only for `on_progress`."""
        self._reported_s = self.head_s
        self._reported_bytes = 0

    def on_head(self, head: Head) -> None:
        self.status, self.headers = head
        self.head_s = self._clock.now()
        if self._on_progress:
            length = head.headers.get("content-length", "")
            if length.isdecimal():
                self.length = int(length)

    def on_data(self, chunk: Chunk) -> None:
        super().on_data(chunk)
        if self._on_chunk and self.status in (200, 206):
            self._on_chunk(self, chunk)
        if self._on_progress and self.status in (200, 206) and self.size != self.length:
            now_s = self._clock.now()
            if (
                now_s >= self._reported_s + PROGRESS_INTERVAL_S - 1e-9
                and self.size >= self._reported_bytes + _PROGRESS_BYTES
            ):
                self._reported_s = now_s
                self._reported_bytes = self.size
                self._on_progress(self)
