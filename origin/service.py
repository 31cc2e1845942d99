"""Our own origin. It knows a clock and its titles, and serves the simulator and real sockets alike."""

import mimetypes
from collections.abc import Iterable, Mapping
from pathlib import Path
from urllib.parse import unquote

from dashcore import ranges
from dashcore.clock import Clock
from dashcore.fetch import Chunk, Filler, Head, Headers, Receiver, Reply, Request
from dashcore.manifest.sidx import MAX_INDEX_BYTES
from origin.hints import Hints
from origin.replies import TimedReply
from origin.titles import SizedTitle, Title

TITLES_FILE = "titles.pickle"
_TYPES = {
    ".mpd": "application/dash+xml",
    ".m3u8": "application/vnd.apple.mpegurl",
    ".m4s": "video/mp4",
    ".ts": "video/mp2t",
}
_FOR_BROWSERS = {f"access-control-{name}": "*" for name in ("allow-origin", "allow-headers", "expose-headers")}


def needs_our_server(titles: Iterable[Title], hints: str) -> bool:
    """Whether a server of plain files would not do."""
    return hints != "none"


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

    def serve(self, request: Request, receiver: Receiver) -> Reply:
        path = request.url[1:].partition("?")[0]
        folder, _, name = ("", "", path) if "" in self._titles else path.partition("/")
        title, status, headers = self._titles.get(folder), 404, dict[str, str]()
        body: Chunk = b""
        if request.method not in ("GET", "HEAD"):
            status = 200 if request.method == "OPTIONS" else 405
        elif title and (found := self._file(title, name, request.headers)):
            status, headers, body = found
            if self._hinting != "none":
                headers |= self._hints_for(title, name, request.headers)
        if self._real:
            suffix = Path(name).suffix.lower()
            kind = _TYPES.get(suffix) or mimetypes.types_map.get(suffix, "application/octet-stream")
            headers |= _FOR_BROWSERS | ({"content-type": kind, "accept-ranges": "bytes"} if len(body) else {})
        headers["content-length"] = str(len(body))
        return TimedReply(self._clock, receiver, Head(status, headers), [] if request.method == "HEAD" else [(0, body)])

    def _hints_for(self, title: Title, name: str, request: Headers) -> Headers:
        if title not in self._hints:
            self._hints[title] = Hints(title, self._hinting)
        return self._hints[title].of(name, ranges.closed_range(request.get("range", "")), request)

    def _file(self, title: Title, name: str, request: Headers) -> tuple[int, Headers, Chunk] | None:
        source = title.content(name) if isinstance(title, SizedTitle) else title.file(name)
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
