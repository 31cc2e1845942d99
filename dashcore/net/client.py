"""An HTTP/1.1 client with the Fetcher interface. It follows no redirect and decodes no content."""

import asyncio
import contextlib
import re
import socket
import sys
from collections import defaultdict
from typing import Any, cast
from urllib.parse import urlsplit

import httptools

from dashcore.clock import Timer
from dashcore.errors import InputError
from dashcore.fetch import Failure, Head, Headers, Receiver, Request, Transfer, is_chunked, split_url
from dashcore.net import gather
from dashcore.net.loop import WallClock
from dashcore.net.namespaces import socket_in
from dashcore.net.wire import MAX_HEAD_BYTES, add_header, header_lines, unread_bytes

_MAX_IDLE = 256
_PIECES = 50
_MAX_PIECE_BYTES = 23_000
"""Sixteen packets."""
_COMPRESSED = re.compile("gzip|deflate|compress", re.IGNORECASE)


def parse_site(url: str) -> tuple[str, int, bool]:
    """The host, the port, and whether to use TLS."""
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and "@" not in parts.netloc:
            return parts.hostname, parts.port or (443 if parts.scheme == "https" else 80), parts.scheme == "https"
    except ValueError:
        pass
    raise InputError(f"{url!r} is not a plain HTTP URL; write it like http://127.0.0.1:8080/")


class HttpClient:
    """A fetcher over real connections, which it keeps for later requests."""

    def __init__(
        self,
        clock: WallClock,
        timeout_s: float | None = None,
        gather_s: float = 0.0,
        namespace: str | None = None,
        in_pieces: bool = False,
    ) -> None:
        """A transfer fails when nothing arrives for `timeout_s` of scenario time.

        `gather_s` is for receivers that care little when each byte comes: a body's bytes may be gathered for that long
        before they are passed on, which saves processor time. Its last byte is never late.
        `in_pieces` is for those that do care. They are woken for each fiftieth of a body, and not for each packet.
        With `namespace`, the file of a network namespace, it connects from there, to IPv4 addresses.
        """
        self.gather_s = gather_s if sys.platform == "linux" else 0.0
        self.in_pieces = in_pieces and sys.platform == "linux"
        self._namespace = namespace
        self.server_name: str | None = None
        """The name that a server's certificate must have, if it is not the one in the URL."""
        self.clock = clock
        self.timeout_s = timeout_s
        self.idle: defaultdict[str, list[_Connection]] = defaultdict(list)
        self._spares: dict[str, int] = {}
        self._opening: set[asyncio.Task[None]] = set()

    def fetch(self, request: Request, receiver: Receiver) -> Transfer:
        exchange = _Exchange(self, request, receiver)
        idle = self.idle[exchange.site]
        if idle:
            idle.pop().send(exchange)
        else:
            exchange.connect()
        if len(idle) + len(self._opening) < self._spares.get(exchange.site, 0):
            task = asyncio.create_task(self._open_spare(exchange.site))
            self._opening.add(task)
            task.add_done_callback(self._opening.discard)
        return exchange

    async def keep_spares(self, site: str, count: int) -> None:
        """Keeps connections open ahead of need: a lost SYN waits a second of wall time, which no speed scales."""
        self._spares[site] = count
        for _ in range(count):
            await self.open_ahead(site)

    async def _open_spare(self, site: str) -> None:
        with contextlib.suppress(OSError):
            await self.open_ahead(site)

    async def open_ahead(self, site: str) -> None:
        connection = await self.open(site)
        connection.was_idle = True
        self.idle[site].insert(0, connection)

    async def open(self, site: str) -> "_Connection":
        host, port, tls = parse_site(site)
        loop = asyncio.get_running_loop()
        if not self._namespace:
            secure: dict[str, Any] = {"ssl": True, "server_hostname": self.server_name} if tls else {}
            return (await loop.create_connection(lambda: _Connection(self, site), host, port, **secure))[1]
        sock = socket_in(self._namespace)
        try:
            await loop.sock_connect(sock, (host, port))
        except BaseException:
            sock.close()
            raise
        return (await loop.create_connection(lambda: _Connection(self, site), sock=sock))[1]

    def close(self) -> None:
        for task in self._opening:
            task.cancel()
        for connections in self.idle.values():
            for connection in list(connections):
                connection.transport.abort()


class _Exchange:
    def __init__(self, client: HttpClient, request: Request, receiver: Receiver) -> None:
        self.request = request
        self.site, self.target = split_url(request.url)
        self.receiver: Receiver | None = receiver
        self.connection: _Connection | None = None
        self.paused = False
        self.heard_s = client.clock.now()
        self._client = client
        self._task: asyncio.Task[None] | None = None
        self._timer: Timer | None = None
        if client.timeout_s:
            self._timer = client.clock.call_later(client.timeout_s, self._check_silence)

    def _check_silence(self) -> None:
        clock, timeout_s = self._client.clock, self._client.timeout_s or 0.0
        left_s = timeout_s if self.paused else self.heard_s + timeout_s - clock.now()
        if left_s > 0:
            self._timer = clock.call_later(left_s, self._check_silence)
        else:
            self.fail(Failure(f"no answer for {timeout_s:g} s", timed_out=True))

    def connect(self) -> None:
        async def connect() -> None:
            try:
                connection = await self._client.open(self.site)
            except (OSError, InputError, UnicodeError) as error:
                failure = Failure(f"cannot connect: {getattr(error, 'strerror', None) or error}")
                asyncio.get_running_loop().call_soon(self.fail, failure)
            else:
                connection.send(self)

        self.connection = None
        self._task = asyncio.create_task(connect())

    def finish(self) -> Receiver | None:
        receiver, self.receiver, self.connection = self.receiver, None, None
        if self._timer:
            self._timer.cancel()
        return receiver

    def fail(self, failure: Failure) -> None:
        receiver = self.receiver
        self.cancel()
        if receiver:
            receiver.on_error(failure)

    def pause(self) -> None:
        if self.connection and not self.paused:
            self.connection.pause()
        self.paused = True

    def resume(self) -> None:
        if self.connection and self.paused:
            self.connection.resume()
        self.paused = False
        self.heard_s = self._client.clock.now()

    def arrived_bytes(self) -> int:
        """Whether or not the receiver has been given them."""
        return self.connection.arrived_bytes() if self.connection else 0

    def cancel(self) -> int:
        unread = 0
        if self._task:
            self._task.cancel()
        if self.connection:
            self.connection.pause()
            unread = len(self.connection.gathered) + unread_bytes(self.connection.transport)
            self.connection.exchange = None
            self.connection.transport.abort()
        self.finish()
        return unread


class _Connection(asyncio.Protocol):
    """The parser's callbacks only collect, so that an exception in a receiver is not taken for bad HTTP."""

    transport: asyncio.Transport

    def __init__(self, client: HttpClient, site: str) -> None:
        self.exchange: _Exchange | None = None
        self._client = client
        self._site = site
        self.was_idle = False
        self._piece_bytes = 1
        self._gathering: gather.Gathering | None = None
        self.gathered: bytes | memoryview = b""
        """What a gathering had read when it was paused."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def send(self, exchange: _Exchange) -> None:
        self.exchange, exchange.connection = exchange, self
        self._parser = httptools.HttpResponseParser(self)
        self._headers: Headers = {}
        self._head: Head | None = None
        self._interim: list[Head] = []
        self._chunks: list[bytes] = []
        self._head_bytes = self._body_bytes = 0
        self._head_given = self._complete = self._reusable = False
        request = exchange.request
        headers = {"host": self._site.partition("://")[2], **request.headers}
        if request.body or request.method in ("POST", "PUT"):
            headers["content-length"] = str(len(request.body))
        head = f"{request.method} {exchange.target} HTTP/1.1\r\n{header_lines(headers)}\r\n"
        if not self.transport.is_closing():
            self.transport.write(head.encode("latin-1", "replace") + request.body)
            if exchange.paused:
                self.transport.pause_reading()

    def on_message_begin(self) -> None:
        self._reusable = False

    def on_header(self, name: bytes, value: bytes) -> None:
        if self._head is None:
            add_header(self._headers, name, value)

    def on_headers_complete(self) -> None:
        status = self._parser.get_status_code()
        if status < 200:
            self._interim += [Head(status, self._headers)] * (status > 101)
            self._headers = {}
        elif self._head is None:
            self._head = Head(status, self._headers)
            if self.exchange and self.exchange.request.method == "HEAD":
                self.on_message_complete()

    def on_body(self, body: bytes) -> None:
        if self._complete:
            self._reusable = False
        else:
            self._chunks.append(body)
            self._body_bytes += len(body)

    def on_message_complete(self) -> None:
        if self._head and not self._complete:
            self._complete, self._reusable = True, self._parser.should_keep_alive()

    def data_received(self, data: bytes | memoryview) -> None:
        exchange = self.exchange
        if not exchange:
            self.connection_lost(None)
            self.transport.abort()
            return
        if self._client.timeout_s:
            exchange.heard_s = self._client.clock.now()
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade) as error:
            self._reusable = False
            if not self._complete:
                exchange.fail(Failure(f"the answer is not valid HTTP: {error}"))
        while self._interim:
            getattr(exchange.receiver, "on_interim", lambda head: None)(self._interim.pop(0))
        if self._head is None:
            self._head_bytes += len(data)
            if self._head_bytes > MAX_HEAD_BYTES:
                exchange.fail(Failure("the answer's headers are too long"))
            return
        if not self._head_given and exchange.receiver:
            self._head_given = True
            if _COMPRESSED.search(self._headers.get("transfer-encoding", "")):
                exchange.fail(Failure("the answer has a compressed Transfer-Encoding, which was not asked for"))
                return
            exchange.receiver.on_head(self._head)
        chunks, self._chunks = self._chunks, []
        if chunks and exchange.receiver:
            exchange.receiver.on_data(b"".join(chunks))
        if self._complete and exchange.receiver:
            self._end(exchange)
        elif self._client.gather_s and exchange.receiver and not exchange.paused:
            self._gather()
        elif self._client.in_pieces and exchange.receiver:
            left = self._left_bytes()
            self._wake_at(min(left, (self._body_bytes + left) // _PIECES, _MAX_PIECE_BYTES))

    def _left_bytes(self) -> int:
        """Returns how much of the body is still to come, or 0 if its length is unknown."""
        length = "" if "transfer-encoding" in self._headers else self._headers.get("content-length", "")
        return int(length) - self._body_bytes if length.isdecimal() else 0

    def _wake_at(self, piece_bytes: int) -> None:
        """Has the kernel report the socket as readable only once it holds this many bytes."""
        piece_bytes = max(piece_bytes, 1)
        if piece_bytes != self._piece_bytes and not self.transport.is_closing():
            self._piece_bytes = piece_bytes
            self.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, piece_bytes)

    def _gather(self) -> None:
        left = self._left_bytes()
        if left >= gather.MIN_BYTES and not self.transport.get_write_buffer_size():
            patience_s = self._client.gather_s / self._client.clock.speed
            self._gathering = gather.Gathering(self.transport, left, patience_s, self._go_on)

    def _take_back(self) -> None:
        if self._gathering:
            self.gathered, self._gathering = self._gathering.finish(), None

    def _go_on(self) -> None:
        if self.exchange and not self.exchange.paused and not self.transport.is_closing():
            self._take_back()
            data, self.gathered = self.gathered, b""
            self.transport.resume_reading()
            if data:
                self.data_received(data)

    def arrived_bytes(self) -> int:
        if self._gathering:
            self._take_back()
            asyncio.get_running_loop().call_soon(self._go_on)
        return self._head_given + self._body_bytes + len(self.gathered) + unread_bytes(self.transport)

    def pause(self) -> None:
        self._take_back()
        self.transport.pause_reading()

    def resume(self) -> None:
        if self.gathered:
            # Not at once: whoever resumes does not expect to be called back.
            asyncio.get_running_loop().call_soon(self._go_on)
        else:
            self.transport.resume_reading()

    def _end(self, exchange: _Exchange) -> None:
        self._wake_at(1)
        exchange.resume()
        self.exchange = None
        idle = self._client.idle[self._site]
        if self._reusable and len(idle) < _MAX_IDLE:
            self.was_idle = True
            idle.append(self)
        else:
            self.transport.close()
        if receiver := exchange.finish():
            receiver.on_end()

    def connection_lost(self, error: Exception | None) -> None:
        with contextlib.suppress(ValueError):
            self._client.idle[self._site].remove(self)
        exchange, self.exchange = self.exchange, None
        if not exchange:
            return
        exchange.connection = None
        headers = self._headers
        framed = is_chunked(headers) if "transfer-encoding" in headers else "content-length" in headers
        if self._head and not framed and not error:
            if receiver := exchange.finish():
                receiver.on_end()
        elif self.was_idle and not self._head and not self._head_bytes and exchange.request.method in ("GET", "HEAD"):
            # The server closed an idle connection just as we used it again.
            exchange.connect()
        else:
            exchange.fail(Failure("the connection closed before the answer was complete"))
