"""The Fetcher interface over fluid routes."""

from collections import deque
from collections.abc import Mapping

from dashcore.errors import RunError
from dashcore.fetch import Chunk, Failure, Head, Receiver, Reply, Request, Service, Transfer, split_url
from testbed.backends.sim.routes import Route, Routes

_HEAD_BYTES = 300
_PIECES = 16
_MIN_PIECE_BYTES = 8000


class FluidFetcher:
    """One host's requests in the simulator."""

    hands_over_cmcd = True

    def __init__(
        self,
        host: str,
        services: Mapping[str, Service],
        routes: Routes,
        in_pieces: bool = False,
        drip_s: float | None = None,
    ) -> None:
        self._drip_s = drip_s
        self._host = host
        self._services = services
        self._routes = routes
        self._in_pieces = in_pieces
        self._known: dict[str, tuple[Service, Route]] = {}

    def fetch(self, request: Request, receiver: Receiver) -> Transfer:
        site, target = split_url(request.url)
        if site not in self._known:
            if site[7:] not in self._services:
                raise RunError(f"{request.url} is outside the simulated network")
            self._known[site] = self._services[site[7:]], self._routes.between(site[7:], self._host)
        service, route = self._known[site]
        seen = Request(
            target, {"host": site[7:], **request.headers}, request.method, request.body, self._host, request.cmcd
        )
        return _Exchange(service, route, seen, receiver, self._in_pieces, self._drip_s)


class _Exchange:
    """The client's transfer, and the server's receiver. What the server writes waits in `_backlog`."""

    __slots__ = (
        "_arriving",
        "_backlog",
        "_busy",
        "_drip_s",
        "_ended",
        "_head",
        "_in_pieces",
        "_paused",
        "_piece",
        "_piece_bytes",
        "_receiver",
        "_reply",
        "_request",
        "_route",
        "_sent_bytes",
        "_service",
        "_stream",
        "_trip_s",
    )

    def __init__(
        self,
        service: Service,
        route: Route,
        request: Request,
        receiver: Receiver,
        in_pieces: bool,
        drip_s: float | None,
    ) -> None:
        self._drip_s = drip_s
        self._service, self._route, self._request, self._in_pieces = service, route, request, in_pieces
        self._receiver: Receiver | None = receiver
        self._reply: Reply | None = None
        self._stream = route.stream()
        self._backlog: deque[Chunk] = deque()
        self._head: Head | None = None
        self._piece: list[Chunk] = []
        self._piece_bytes: int | None = None
        self._arriving: deque[tuple[list[Chunk], bool]] = deque()
        self._ended = self._paused = False
        self._busy = True
        self._sent_bytes = 0
        self._trip_s = route.one_way_s()
        route.clock.call_later(route.one_way_s(), self._serve)

    def _serve(self) -> None:
        # A request acknowledges all that its sender had received before.
        self._route.acknowledge()
        if self._receiver:
            self._reply = self._service.serve(self._request, self)
            self._reply.resume()
            self._busy = False
            self._wake()

    def on_head(self, head: Head) -> None:
        self._head = head
        self._wake()

    def on_data(self, chunk: Chunk) -> None:
        self._backlog.append(chunk)
        self._wake()

    def on_end(self) -> None:
        self._ended = True
        self._wake()

    def on_error(self, failure: Failure) -> None:
        receiver, self._reply = self._receiver, None
        self.cancel()
        if receiver:
            self._route.clock.call_later(self._trip_s, lambda: receiver.on_error(failure))

    def _wake(self) -> None:
        """Sends in a moment, when the server has written all that it has."""
        if not self._busy and (self._head or self._backlog or self._ended):
            self._busy = True
            idle_s = 0.0
            if self._head and self._piece_bytes is None:
                size = int(self._head.headers.get("content-length", 0))
                self._piece_bytes = max(-(-size // _PIECES), _MIN_PIECE_BYTES) if self._in_pieces else 0
                if "content-length" not in self._head.headers:
                    # It is still growing, so whoever gets it heeds each part.
                    self._piece_bytes = 2 * _MIN_PIECE_BYTES
                    self._head = Head(self._head.status, self._head.headers | {"transfer-encoding": "chunked"})
                idle_s = self._route.slow_start_s(size)
                self._stream.left = _HEAD_BYTES
                if self._drip_s is not None:
                    self._route.clock.call_later(self._trip_s, self._give_head)
                if self._drip_s:
                    self._route.clock.call_later(idle_s + self._drip_s, self._drip)
            self._route.clock.call_later(idle_s, self._send)

    def _send(self) -> None:
        if not self._receiver:
            return
        backlog, most = self._backlog, self._piece_bytes
        if most and backlog:
            chunk = backlog.popleft()
            if len(chunk) > most:
                backlog.appendleft(chunk[most:])
            self._piece = [chunk[:most]]
        else:
            self._piece = list(backlog)
            backlog.clear()
        self._stream.send(self._stream.left + sum(map(len, self._piece)), self._sent)
        if self._paused:
            self._stream.pause()

    def _sent(self) -> None:
        last = self._ended and not self._backlog
        self._arriving.append((self._piece, last))
        self._sent_bytes += sum(map(len, self._piece))
        self._piece = []
        self._route.clock.call_later(self._trip_s, self._arrive)
        if self._backlog:
            self._send()
        elif not last:
            self._busy = False

    def _give_head(self) -> None:
        if self._head and self._receiver:
            head, self._head = self._head, None
            self._receiver.on_head(head)

    def _drip(self) -> None:
        """Sends on as much of the piece as has crossed."""
        if not self._receiver:
            return
        crossed, part = int(sum(map(len, self._piece)) - self._stream.unsent()), []
        while crossed > 0 and self._piece:
            chunk = self._piece.pop(0)
            if len(chunk) > crossed:
                self._piece.insert(0, chunk[crossed:])
            part.append(chunk[:crossed])
            crossed -= len(chunk)
        if part:
            self._arriving.append((part, False))
            self._sent_bytes += sum(map(len, part))
            self._route.clock.call_later(self._trip_s, self._arrive)
        self._route.clock.call_later(self._drip_s or 0, self._drip)

    def _arrive(self) -> None:
        piece, last = self._arriving.popleft()
        self._give_head()
        for chunk in piece:
            if self._receiver:
                self._receiver.on_data(chunk)
        if last and self._receiver and self._reply:
            receiver, self._receiver = self._receiver, None
            self._route.idle_since_s = self._route.clock.now() + self._trip_s
            self._route.unacknowledged.append(self._reply)
            self._route.clock.call_later(self._trip_s, self._route.acknowledge)
            self._reply = None
            receiver.on_end()

    def pause(self) -> None:
        self._paused = True
        self._stream.pause()

    def resume(self) -> None:
        self._paused = False
        self._stream.resume()

    def arrived_bytes(self) -> int:
        """Of the body, whether or not the receiver has been given them."""
        return self._sent_bytes + max(int(sum(map(len, self._piece)) - self._stream.unsent()), 0)

    def cancel(self) -> int:
        unsent = self._stream.cancel()
        crossed = max(sum(map(len, self._piece)) - unsent, 0) + sum(
            len(each) for piece, _ in self._arriving for each in piece
        )
        reply, self._reply, self._receiver = self._reply, None, None
        if reply:
            self._route.clock.call_later(self._trip_s, reply.cancel)
        return int(crossed)
