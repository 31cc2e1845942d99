"""How a core asks for bytes, whatever carries them.

A receiver gets `on_head`, any number of `on_data`, then `on_end`; `on_error` may replace any of these and is the
last call. After `cancel` it gets nothing. Header names are lower case, and repeated headers are joined by commas
(Set-Cookie by line feeds). A receiver that has an `on_interim` is given 1xx responses there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

Headers = dict[str, str]
ByteRange = tuple[int, int]
"""First and last byte, both included, as in HTTP."""


class Filler:
    """Stands for `size` bytes whose content nobody reads, so that a simulation need not allocate them."""

    __slots__ = ("size",)

    def __init__(self, size: int) -> None:
        self.size = size

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, part: slice) -> "Filler":
        return Filler(len(range(self.size)[part]))

    def __bytes__(self) -> bytes:
        return bytes(self.size)


Chunk = bytes | memoryview | Filler


REDIRECTS = (301, 302, 303, 307, 308)
"""The statuses whose `Location` is to be followed."""


def joined(chunks: Sequence[Chunk]) -> Chunk:
    real = [chunk for chunk in chunks if not isinstance(chunk, Filler)]
    return b"".join(real) if len(real) == len(chunks) else Filler(sum(map(len, chunks)))


@dataclass(slots=True)
class Request:
    """An HTTP request."""

    url: str
    headers: Headers = field(default_factory=dict)
    method: str = "GET"
    body: bytes = b""
    peer: str = ""
    """The address that a server saw the request come from."""
    cmcd: dict[str, Any] | None = None
    """In place of CMCD's headers, for a fetcher that has `hands_over_cmcd`: the simulator need not spell them out."""


class Head(NamedTuple):
    """A response's status and headers."""

    status: int
    headers: Headers


class Failure(NamedTuple):
    """Why a response did not come, or did not come whole."""

    reason: str
    timed_out: bool = False


class Receiver(Protocol):
    """Is given a response piece by piece."""

    def on_head(self, head: Head) -> None: ...

    def on_data(self, chunk: Chunk) -> None: ...

    def on_end(self) -> None: ...

    def on_error(self, failure: Failure) -> None: ...


class Transfer(Protocol):
    """A response under way, as its receiver controls it."""

    def pause(self) -> None: ...

    def resume(self) -> None: ...

    def cancel(self) -> int:
        """Returns the bytes that had crossed the network but had not yet been given to the receiver."""


class Reply(Transfer, Protocol):
    """A transfer as its server sees it."""

    def delivered(self) -> None:
        """The client has acknowledged the last byte."""


class Fetcher(Protocol):
    """Sends requests."""

    def fetch(self, request: Request, receiver: Receiver) -> Transfer:
        """Starts a transfer. The receiver is not called before this returns."""


class Service(Protocol):
    """Answers requests."""

    def serve(self, request: Request, receiver: Receiver) -> Reply:
        """Prepares an answer, which starts to flow at the reply's first `resume`."""


class WholeResponse:
    """A receiver that gathers a whole response and then calls `done`. It keeps the body only up to `keep_bytes`."""

    __slots__ = ("_chunks", "_done", "_keep_bytes", "failure", "headers", "size", "status")

    def __init__(self, done: Callable[["WholeResponse"], object], keep_bytes: int = 0) -> None:
        self.status = 0
        self.headers: Headers = {}
        self.size = 0
        self.failure: Failure | None = None
        self._done = done
        self._keep_bytes = keep_bytes
        self._chunks: list[Chunk] = []

    @property
    def body(self) -> bytes:
        return b"".join(map(bytes, self._chunks))

    def on_head(self, head: Head) -> None:
        self.status, self.headers = head

    def on_data(self, chunk: Chunk) -> None:
        if self.size < self._keep_bytes:
            self._chunks.append(chunk)
        self.size += len(chunk)

    def on_end(self) -> None:
        self._done(self)

    def on_error(self, failure: Failure) -> None:
        self.failure = failure
        self._done(self)


def is_chunked(headers: Headers) -> bool:
    return headers.get("transfer-encoding", "").rpartition(",")[2].strip().lower() == "chunked"


def range_header(byte_range: ByteRange | None) -> str:
    return f"bytes={byte_range[0]}-{byte_range[1]}" if byte_range else ""


def split_url(url: str) -> tuple[str, str]:
    """("http://host:port", "/path?query"). The first part is empty for a URL that is only a path."""
    if url.startswith("/"):
        return "", url
    start = url.find("://") + 3
    end = url.find("/", start)
    if end >= 0 and "?" not in url:
        return url[:end], url[end:]
    end = min([at for at in (end, url.find("?", start)) if at >= 0], default=len(url))
    return url[:end], url[end:] if url.startswith("/", end) else "/" + url[end:]
