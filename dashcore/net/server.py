"""An HTTP/1.1 server for a Service. It tells each reply when the client has acknowledged its last byte."""

import asyncio
import math
import socket
import time
from collections import deque
from http import HTTPStatus
from typing import cast

import httptools

from dashcore.errors import InputError
from dashcore.fetch import Chunk, Failure, Filler, Head, Headers, Reply, Request, Service
from dashcore.net.wire import MAX_HEAD_BYTES, add_header, header_lines, http_url, unacknowledged_bytes

_MAX_BODY_BYTES = 64 * 1024
_MAX_PIPELINED = 16
_ACK_POLL_S, _SLOWEST_POLL_S = 0.002, 0.1
_STATUS_LINES = {status.value: f"HTTP/1.1 {status.value} {status.phrase}\r\n" for status in HTTPStatus}


def _head_lines(status: int, headers: Headers) -> str:
    return (_STATUS_LINES.get(status) or f"HTTP/1.1 {status} \r\n") + header_lines(headers)


class HttpServer:
    """Puts a service on a real socket."""

    def __init__(self, service: Service, patience_s: float | None = None, max_connections: int = 4096) -> None:
        """A client that neither asks nor reads for `patience_s` of wall time, at most twice that, is dropped."""
        self.service = service
        self.max_connections = max_connections
        self.connections: set[_Connection] = set()
        self.unsettled: dict[_Connection, tuple[float, int] | None] = {}
        """Those that await an acknowledgement, each with the time and the bytes left when it was first polled."""
        self.loop = asyncio.get_running_loop()
        self._poll_timer: asyncio.TimerHandle | None = None
        self._poll_in_s = math.inf
        self._patience_s = patience_s

    async def listen(self, host: str, port: int) -> str:
        """Returns the URL at which it listens."""
        try:
            self._server = await self.loop.create_server(lambda: _Connection(self), host, port, backlog=4096)
        except OSError as error:
            raise InputError(f"cannot listen on {host}:{port}: {error.strerror}") from None
        self._drop_stalled()
        return http_url(host, self._server.sockets[0].getsockname()[1])

    def close(self) -> None:
        self._server.close()
        for connection in list(self.connections):
            connection.transport.abort()

    def watch(self, connection: "_Connection") -> None:
        self.unsettled[connection] = None
        if self._poll_in_s > _ACK_POLL_S:
            self._poll_after(_ACK_POLL_S)

    def _poll_after(self, delay_s: float) -> None:
        if self._poll_timer:
            self._poll_timer.cancel()
        self._poll_in_s = delay_s
        # Polling less often when there are many keeps its share of the processor the same.
        self._poll_timer = self.loop.call_later(max(delay_s, _ACK_POLL_S * (len(self.unsettled) // 16)), self._poll)

    def _poll(self) -> None:
        """Looks again when the soonest transfer, at its present pace, should be halfway to its end."""
        now, soonest_s = time.monotonic(), _SLOWEST_POLL_S
        for connection, before in list(self.unsettled.items()):
            left = connection.outstanding()
            if not left:
                connection.settle()
                continue
            self.unsettled[connection] = before or (now, left)
            if not before:
                soonest_s = _ACK_POLL_S
            else:
                elapsed_s = now - before[0]
                soonest_s = min(soonest_s, left * elapsed_s / (before[1] - left) / 2 if before[1] > left else elapsed_s)
        self._poll_timer, self._poll_in_s = None, math.inf
        if self.unsettled:
            self._poll_after(max(soonest_s, _ACK_POLL_S))

    def _drop_stalled(self) -> None:
        if self._patience_s:
            self.loop.call_later(self._patience_s, self._drop_stalled)
            for connection in list(self.connections):
                connection.drop_if_stalled()


class _Connection(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, server: HttpServer) -> None:
        self._server = server
        self._parser = httptools.HttpRequestParser(self)
        self._waiting: deque[tuple[Request, bool, bool]] = deque()
        self._reply: Reply | None = None
        self._sent: Reply | None = None
        self._url = self._body = self._head = b""
        self._headers: Headers = {}
        self._unparsed_bytes = self._answered = self._written = 0
        self._progress: tuple[int, int, int] | None = None
        self._blocked = self._dispatching = self._refused = self._in_body = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        peer = transport.get_extra_info("peername")
        if not peer or len(self._server.connections) >= self._server.max_connections:
            self.transport.abort()
            return
        self._peer: str = peer[0]
        self._socket: socket.socket = transport.get_extra_info("socket")
        self._server.connections.add(self)

    def on_url(self, url: bytes) -> None:
        self._url += url

    def on_header(self, name: bytes, value: bytes) -> None:
        if not self._in_body:  # or it is a trailer
            add_header(self._headers, name, value)

    def on_headers_complete(self) -> None:
        self._in_body = True
        if "expect" in self._headers and not (self._reply or self._waiting):
            self.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")

    def on_body(self, body: bytes) -> None:
        self._body += body

    def on_message_complete(self) -> None:
        parser = self._parser
        request = Request(self._url.decode("latin-1"), self._headers, parser.get_method().decode(), self._body)
        request.peer = self._peer
        modern = parser.get_http_version() == "1.1"
        self._waiting.append((request, modern and parser.should_keep_alive(), modern))
        self._url = self._body = b""
        self._headers = {}
        self._unparsed_bytes, self._in_body = 0, False

    def data_received(self, data: bytes) -> None:
        if self._refused:
            return
        self._unparsed_bytes += len(data)
        try:
            self._parser.feed_data(data)
        except httptools.HttpParserUpgrade:
            # An offer to upgrade may be ignored (RFC 9110, section 7.8), but the parser has lost its place.
            request = self._waiting.pop()[0]
            if request.headers.get("content-length", "0") != "0" or "transfer-encoding" in request.headers:
                self._refuse(400)
                return
            self._waiting.append((request, False, True))
            self._refused = True
        except httptools.HttpParserError:
            self._refuse(400)
            return
        if len(self._body) > _MAX_BODY_BYTES:
            self._refuse(413)
        elif self._unparsed_bytes > MAX_HEAD_BYTES + len(self._body):
            self._refuse(431)
        elif len(self._waiting) > _MAX_PIPELINED:
            self._refuse(429)
        else:
            self._dispatch()

    def _refuse(self, status: int) -> None:
        self._refused = True
        self._waiting.clear()
        if self._reply:
            self.transport.abort()
        else:
            self.transport.write(f"{_STATUS_LINES[status]}content-length: 0\r\nconnection: close\r\n\r\n".encode())
            self.transport.close()

    def _dispatch(self) -> None:
        if self._dispatching:
            return
        self._dispatching = True
        try:
            while self._waiting and not self._reply and not self._blocked and not self.transport.is_closing():
                if self._sent:
                    self.settle()
                self._request, self._keep_alive, self._modern = self._waiting.popleft()
                self._reply = reply = self._server.service.serve(self._request, self)
                reply.resume()
        finally:
            self._dispatching = False

    def on_interim(self, head: Head) -> None:
        if self._modern and not self.transport.is_closing():
            self.transport.write((_head_lines(*head) + "\r\n").encode("latin-1"))

    def on_head(self, head: Head) -> None:
        status, headers = head
        text = _head_lines(status, headers)
        self._chunked = False
        if "content-length" not in headers and status not in (204, 304) and self._request.method != "HEAD":
            self._chunked = self._modern
            text += "transfer-encoding: chunked\r\n" if self._modern else ""
        self._head = (text + ("\r\n" if self._keep_alive else "connection: close\r\n\r\n")).encode("latin-1")

    def on_data(self, chunk: Chunk) -> None:
        if self.transport.is_closing() or not len(chunk):
            return
        body = bytes(chunk) if isinstance(chunk, Filler) else chunk
        head, self._head = self._head, b""
        self._written += 1
        if self._chunked:
            self.transport.writelines((head + b"%x\r\n" % len(body), body, b"\r\n"))
        elif head:
            self.transport.writelines((head, body))
        else:
            self.transport.write(body)

    def on_end(self) -> None:
        if self.transport.is_closing():
            return
        if self._head or self._chunked:
            self.transport.write(self._head + (b"0\r\n\r\n" if self._chunked else b""))
            self._head = b""
        self._sent, self._reply = self._reply, None
        self._answered += 1
        self._server.watch(self)
        if self._waiting and self._keep_alive:
            self._dispatch()
        elif not self._keep_alive:
            self._waiting.clear()
            self._refused = True
            if self.transport.can_write_eof():
                self.transport.write_eof()

    def on_error(self, failure: Failure) -> None:
        # A reset, so that even a client that reads until the connection closes knows that the body is not whole.
        self._reply = None
        if not self.transport.is_closing():
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, b"\1\0\0\0\0\0\0\0")
            self.transport.abort()

    def outstanding(self) -> int:
        if self.transport.is_closing():
            return 1
        return self.transport.get_write_buffer_size() + unacknowledged_bytes(self._socket.fileno())

    def settle(self) -> None:
        sent, self._sent = self._sent, None
        self._server.unsettled.pop(self, None)
        if sent:
            sent.delivered()

    def drop_if_stalled(self) -> None:
        outstanding = self.outstanding()
        progress, self._progress = self._progress, (self._answered, self._written, outstanding)
        waiting_for_origin = self._reply and not outstanding
        if progress == self._progress and not waiting_for_origin:
            self.transport.abort()

    def pause_writing(self) -> None:
        self._blocked = True
        if self._reply:
            self._reply.pause()

    def resume_writing(self) -> None:
        self._blocked = False
        if self._reply:
            self._reply.resume()
        else:
            self._dispatch()

    def eof_received(self) -> None:
        # The FIN of a client that has read everything also acknowledges it, perhaps with our own FIN unanswered.
        if self._sent and not self.transport.is_closing() and self.outstanding() <= 1:
            self.settle()

    def connection_lost(self, error: Exception | None) -> None:
        self._server.connections.discard(self)
        self._server.unsettled.pop(self, None)
        self._waiting.clear()
        reply = self._reply or self._sent
        self._reply = self._sent = None
        # The parser refers back to this connection; without the cycle it is freed at once.
        del self._parser
        if reply:
            reply.cancel()
