"""Python's http.server as an origin, with keep-alive, byte ranges and validators added."""

import contextlib
import os
import socket
import threading
from collections.abc import Iterator
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from dashcore.http import ranges

_TYPES = {
    ".mpd": "application/dash+xml",
    ".m3u8": "application/vnd.apple.mpegurl",
    ".m4s": "video/mp4",
    ".ts": "video/mp2t",
}


class _Handler(SimpleHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        try:
            path = Path(self.translate_path(self.path))
            file = path.open("rb")
        except (OSError, ValueError):
            self._send_head(404, {"Content-Length": "0"})
            return
        with file:
            stat = os.fstat(file.fileno())
            tag = f'"{stat.st_size:x}-{stat.st_mtime_ns:x}"'
            headers = {"ETag": tag, "Last-Modified": self.date_time_string(stat.st_mtime), "Accept-Ranges": "bytes"}
            if tag in self.headers.get("If-None-Match", ""):
                self._send_head(304, headers)
                return
            unchanged = self.headers.get("If-Range", tag) == tag
            part = ranges.select(self.headers.get("Range", ""), stat.st_size) if unchanged else None
            if part is not None:
                headers["Content-Range"] = ranges.content_range(part, stat.st_size)
            body = range(stat.st_size) if part is None else part
            headers["Content-Type"] = _TYPES.get(path.suffix) or self.guess_type(path)
            self._send_head(200 if part is None else 206 if part else 416, headers | {"Content-Length": str(len(body))})
            if body and self.command == "GET":
                self.connection.sendfile(file, body.start, len(body))

    do_HEAD = do_GET

    def do_OPTIONS(self) -> None:
        self._send_head(200, {"Content-Length": "0"})

    def _send_head(self, status: int, headers: dict[str, str]) -> None:
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        for name in "Allow-Origin", "Allow-Headers", "Expose-Headers":
            self.send_header(f"Access-Control-{name}", "*")
        self.end_headers()

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        pass


@contextlib.contextmanager
def simple_server(root: Path, host: str, port: int) -> Iterator[int]:
    """Yields the port."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        request_queue_size = 4096

        def server_bind(self) -> None:
            # Not HTTPServer's, which asks DNS for the host's name.
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self.socket.bind(self.server_address)

    with Server((host, port), partial(_Handler, directory=str(root))) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield server.socket.getsockname()[1]
        finally:
            server.shutdown()
