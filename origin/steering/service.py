"""The steering server. It knows a clock and a fetcher, and serves the simulator and real sockets alike.

It answers two kinds of request, which both name the viewer's session:

    /video1/manifest.mpd?viewer=ID      the origin's manifest, with the viewer's pathways and the steering tag
    /.steer?viewer=ID&title=PATH        a player's question, by either standard

So no cache sees a steered viewer's manifest, and each has to fetch the title's own.

In a feed only the first manifest comes from here, and a report's title is the one that was opened last.
"""

from collections.abc import Callable, Mapping
from functools import partial
from urllib.parse import parse_qsl

from dashcore.clock import Clock
from dashcore.fetch import Fetcher, Head, Receiver, Reply, Request, WholeResponse
from dashcore.http import steering
from dashcore.manifest import MAX_MANIFEST_BYTES
from origin.publishing.schedule import AT_ONCE
from origin.servers.http_rules import CONTENT_TYPES, CORS_HEADERS
from origin.servers.replies import TimedReply
from origin.steering.director import Director
from origin.steering.manifests import with_steering
from origin.steering.monitor import Monitor
from origin.steering.settings import SteeringSettings

_FIRST_POLLS_S = 1.0
"""For how long a server that has just started holds its answers back, to hear from the caches. It is our choice."""


class _Answer:
    """A reply whose content may come later than its first `resume`."""

    def __init__(self, request: Request, receiver: Receiver, clock: Clock) -> None:
        self._has_body = request.method != "HEAD"
        self._receiver = receiver
        self._clock = clock
        self._reply: TimedReply | None = None
        self._paused = True
        self.cancelled = False

    def send(self, status: int, body: bytes = b"", content_type: str = "text/plain") -> None:
        if self.cancelled:
            return
        headers = {"content-length": str(len(body)), "content-type": content_type, "cache-control": "no-store"}
        parts = [(AT_ONCE, body)] if self._has_body else []
        self._reply = TimedReply(self._clock, self._receiver, Head(status, headers | CORS_HEADERS), parts, AT_ONCE)
        if not self._paused:
            self._reply.resume()

    def pause(self) -> None:
        self._paused = True
        if self._reply:
            self._reply.pause()

    def resume(self) -> None:
        self._paused = False
        if self._reply:
            self._reply.resume()

    def cancel(self) -> int:
        self.cancelled = True
        return self._reply.cancel() if self._reply else 0

    def delivered(self) -> None:
        pass


class SteeringService:
    """Serves steered viewers their manifests, and answers their questions."""

    def __init__(self, settings: SteeringSettings, clock: Clock, fetcher: Fetcher) -> None:
        self._origin = settings.origin
        self._clock = clock
        self._fetcher = fetcher
        self._servers = {server.name: server for server in settings.servers}
        self._monitors = {
            name: Monitor(server, settings.poll_s, clock, fetcher, self._heard)
            for name, server in self._servers.items()
        }
        self._director = Director(settings, clock, self._monitors)
        self._held: list[Callable[[], None]] | None = []
        """The decisions that wait for the first polls. It is None once those are over."""

    def start(self) -> None:
        """Starts to poll the servers."""
        for monitor in self._monitors.values():
            monitor.poll()
        self._clock.call_later(_FIRST_POLLS_S, self._release)

    def close(self) -> None:
        """Stops polling."""
        for monitor in self._monitors.values():
            monitor.close()

    def serve(self, request: Request, receiver: Receiver) -> Reply:
        """Returns the reply to a request. It starts to send when it is resumed."""
        answer = _Answer(request, receiver, self._clock)
        path, _, query = request.url.partition("?")
        arguments = dict(parse_qsl(query))
        session = arguments.get(steering.VIEWER, "")
        site = f"http://{request.headers.get('host', '')}"
        if request.method == "OPTIONS":
            answer.send(200)
        elif request.method not in ("GET", "HEAD"):
            answer.send(405)
        elif not path.startswith("/") or not self._director.knows(session):
            answer.send(404, b"this steering server has no such viewer\n")
        elif path == steering.QUESTION_PATH:
            self._when_informed(partial(self._answer_question, answer, site, session, arguments))
        else:
            send = partial(self._send_manifest, answer, site, session, path)
            response = WholeResponse(lambda whole: self._when_informed(partial(send, whole)), MAX_MANIFEST_BYTES)
            self._fetcher.fetch(Request(self._origin + path), response)
        return answer

    def _answer_question(self, answer: _Answer, site: str, session: str, arguments: Mapping[str, str]) -> None:
        title = arguments.get(steering.TITLE, "")
        decision = self._director.for_question(session, title, steering.read_report(arguments))
        priority = [self._servers[name].pathway for name in decision.order]
        body = steering.write_answer(priority, decision.ttl_s, steering.question_url(site, session, title))
        answer.send(200, body, "application/json")

    def _send_manifest(self, answer: _Answer, site: str, session: str, title: str, response: WholeResponse) -> None:
        suffix = "." + title.rpartition(".")[2].lower()
        if response.failure:
            answer.send(502, b"the origin does not answer\n")
        elif response.status != 200:
            answer.send(response.status)
        elif suffix not in (".mpd", ".m3u8"):
            answer.send(404, b"a steering server has only manifests\n")
        else:
            servers = [self._servers[name] for name in self._director.for_manifest(session, title).order]
            pathways = {server.pathway: server.site + title for server in servers}
            manifest = with_steering(response.body, pathways, steering.question_url(site, session, title))
            answer.send(200, manifest, CONTENT_TYPES[suffix])

    def _when_informed(self, decide: Callable[[], None]) -> None:
        """Makes a decision, but not before the first polls. A policy's error is raised outside the HTTP server."""
        if self._held is None:
            self._clock.call_later(0, decide)
        else:
            self._held.append(decide)

    def _heard(self) -> None:
        if self._held is not None and all(monitor.was_polled for monitor in self._monitors.values()):
            self._release()

    def _release(self) -> None:
        held = self._held or []
        self._held = None
        for decide in held:
            self._when_informed(decide)
