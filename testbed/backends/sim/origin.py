"""The origin, answering from the titles themselves."""

from collections.abc import Mapping
from pathlib import Path
from urllib.parse import unquote

from dashcore import ranges
from dashcore.fetch import Chunk, Filler, Head, Receiver, Reply, Request
from dashcore.manifest.sidx import MAX_INDEX_BYTES
from origin.titles import SizedTitle, Title


class _Whole:
    def __init__(self, head: Head, body: Chunk, receiver: Receiver) -> None:
        self._pending: tuple[Head, Chunk, Receiver] | None = head, body, receiver

    def resume(self) -> None:
        if self._pending:
            (head, body, receiver), self._pending = self._pending, None
            receiver.on_head(head)
            if len(body):
                receiver.on_data(body)
            receiver.on_end()

    def pause(self) -> None:
        pass

    def cancel(self) -> int:
        return 0

    def delivered(self) -> None:
        pass


class SimulatedOrigin:
    def __init__(self, titles: Mapping[str, Title]) -> None:
        self._titles = titles

    def serve(self, request: Request, receiver: Receiver) -> Reply:
        folder, _, name = request.url[1:].partition("?")[0].partition("/")
        title, headers = self._titles.get(folder), {}
        status = 404
        body: Chunk | None = None
        if isinstance(title, SizedTitle):
            status, body = 200, title.content(name)
        elif title and (path := title.folder / unquote(name)).is_file():
            size = path.stat().st_size
            part = ranges.select(request.headers.get("range", ""), size)
            if part is None:
                status, body = 200, path.read_bytes() if unquote(name) in title.preludes else Filler(size)
            else:
                status, body = 206 if part else 416, _part_of(path, part)
                headers["content-range"] = ranges.content_range(part, size)
        if body is None:
            status, body = 404, b""
        headers["content-length"] = str(len(body))
        return _Whole(Head(status, headers), body, receiver)


def _part_of(path: Path, part: range) -> Chunk:
    """Only a sidx box is ever read, and it lies at the start of its file."""
    if part.stop > MAX_INDEX_BYTES:
        return Filler(len(part))
    with path.open("rb") as file:
        file.seek(part.start)
        return file.read(len(part))
