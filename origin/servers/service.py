"""Our own origin. It knows a clock and its titles, and serves the simulator and real sockets alike."""

import math
import mimetypes
from collections.abc import Iterable, Mapping
from pathlib import Path
from urllib.parse import unquote

from dashcore.clock import Clock
from dashcore.fetch import Chunk, Filler, Head, Headers, Receiver, Reply, Request
from dashcore.http import ranges
from dashcore.http.dates import RUN_EPOCH_S, http_date
from dashcore.manifest.sidx import MAX_INDEX_BYTES
from origin.servers.broadcast import Broadcast, Sending
from origin.servers.hints import Hints
from origin.servers.replies import TimedReply
from origin.titles.title import SizedTitle, Title

TITLES_FILE = "titles.pickle"
_TYPES = {
    ".mpd": "application/dash+xml",
    ".m3u8": "application/vnd.apple.mpegurl",
    ".m4s": "video/mp4",
    "": "text/plain",
    ".ts": "video/mp2t",
}
_FOR_BROWSERS = {f"access-control-{name}": "*" for name in ("allow-origin", "allow-headers", "expose-headers")}


def needs_our_server(titles: Iterable[Title], hints: str) -> bool:
    """Whether a server of plain files would not do."""
    return hints != "none" or any(title.publishing.live for title in titles)


class OriginService:
    """Answers from the titles themselves."""

    def __init__(
        self,
        titles: Mapping[str, Title],
        clock: Clock,
        hints: str = "none",
        real: bool = False,
        epoch_s: float | None = None,
    ) -> None:
        """Titles are given by folder, and one alone may have the folder "". Unless `real`, no media are read.

        `epoch_s` is the time of day at which the clock reads zero. A run has none.
        """
        self._titles, self._clock, self._real, self._epoch_s = titles, clock, real, epoch_s
        self._hinting = hints
        self._hints: dict[Title, Hints] = {}
        self._broadcasts: dict[Title, Broadcast] = {}

    def serve(self, request: Request, receiver: Receiver) -> Reply:
        path = request.url[1:].partition("?")[0]
        folder, _, name = ("", "", path) if "" in self._titles else path.partition("/")
        title, status, sending = self._titles.get(folder), 404, Sending({"content-length": "0"}, [])
        if request.method not in ("GET", "HEAD"):
            status = 200 if request.method == "OPTIONS" else 405
        elif title and title.publishing.live:
            if found := self._live(title, name, request.headers):
                status, sending = 200, found
        elif title and (file := self._file(title, name, request.headers)):
            status, headers, body = file
            if self._hinting != "none":
                headers |= self._hints_for(title, name, request.headers)
            sending = Sending(headers | {"content-length": str(len(body))}, [(-math.inf, body)])
        head = Head(status, self._for_sockets(sending, name) if self._real else sending.headers)
        return TimedReply(self._clock, receiver, head, [] if request.method == "HEAD" else sending.body, sending.head_s)

    def _live(self, title: Title, name: str, request: Headers) -> Sending | None:
        if title not in self._broadcasts:
            self._broadcasts[title] = Broadcast(title, self._epoch_s or RUN_EPOCH_S, self._real)
        # A web player on another site would take a relative URL for one of its own.
        site = f"http://{request['host']}/" if self._epoch_s and "host" in request else ""
        return self._broadcasts[title].get(name, self._clock.now(), site)

    def _for_sockets(self, sending: Sending, name: str) -> Headers:
        suffix = Path(name).suffix.lower()
        headers = dict(sending.headers)
        if sending.body:
            headers["content-type"] = _TYPES.get(suffix) or mimetypes.types_map.get(suffix, "application/octet-stream")
        return (
            headers | _FOR_BROWSERS | ({"date": http_date(self._epoch_s + self._clock.now())} if self._epoch_s else {})
        )

    def _hints_for(self, title: Title, name: str, request: Headers) -> Headers:
        if title not in self._hints:
            self._hints[title] = Hints(title, self._hinting)
        return self._hints[title].of(name, ranges.closed_range(request.get("range", "")), request)

    def _file(self, title: Title, name: str, request: Headers) -> tuple[int, Headers, Chunk] | None:
        source = title.content(name) if isinstance(title, SizedTitle) else title.written.get(name) or title.file(name)
        if source is None:
            return None
        size = source.stat().st_size if isinstance(source, Path) else len(source)
        part = ranges.select(request["range"], size) if "range" in request else None
        wanted = range(size) if part is None else part
        if not isinstance(source, Path):
            body = source[wanted.start : wanted.stop]
        # A simulation reads only what is no media, and a sidx box lies at the start of its file.
        elif self._real or (unquote(name) in title.preludes if part is None else part.stop <= MAX_INDEX_BYTES):
            with source.open("rb") as file:
                file.seek(wanted.start)
                body = file.read(len(wanted))
        else:
            body = Filler(len(wanted))
        if part is None:
            return 200, {}, body
        return 206 if part else 416, {"content-range": ranges.content_range(part, size)}, body
