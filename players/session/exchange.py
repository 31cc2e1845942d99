"""Gets one file, by as many requests as that takes: it follows redirects, fails over, and tries again.

The pathways are asked in their order. When all have failed, the player pauses and goes round them again. A viewer with
one server thus simply retries.

For a player that runs alone, any error leads to the next pathway, even a 404. The manifest itself has no backup. The
bytes of a transfer that is given up count for the server and the links that carried them, but not as a request.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from dashcore import events
from dashcore.clock import Clock
from dashcore.errors import InputError, RunError
from dashcore.fetch import REDIRECTS, Request, WholeResponse
from dashcore.http import cmcd
from dashcore.http.codings import decoded
from dashcore.manifest import MAX_MANIFEST_BYTES, Location
from dashcore.manifest.segments import resolve
from players.session.mirrors import Route, TitleMirrors
from players.session.pathways import Pathways
from players.session.settings import PlayerSettings
from players.session.silence import MAX_SILENCE_S, MIN_SILENCE_S, Attempt, Watch, WatchedRequest
from players.session.task import Steps

# These are our own choices.
_ROUNDS = 3
_RETRY_WAIT_S = 1.0
_MAX_REDIRECTS = 10
_MIN_BUFFER_TO_RETURN_S = 3.0
"""With less in its buffer, a viewer does not risk a pathway that has failed."""
_LAST_RESORT_SILENCE_S = 15.0
"""For how long a pathway may be silent, if another has said that the file does not exist."""
_ABSENT = (403, 404, 410, 425)
"""Cloud storage says 403 of a file that it lacks, and some live origins 425 of one that is yet to come."""
_TRY_AGAIN = (408, 429)
"""Request Timeout and Too Many Requests."""


class Absent(RunError):
    """The server has no such file."""


class Unavailable(RunError):
    """A request has failed in a way that may pass: the server is busy or at fault, or the connection broke."""


@dataclass(slots=True)
class MediaRequest:
    """What is special about the request for a media segment. The exchange fills in who answers it."""

    requested_s: float
    buffer_s: Callable[[], float]
    report_at: Callable[[float], cmcd.Data]
    """Gives its CMCD keys for a later request, which is sent at this time."""
    pathway: str = ""
    server: str = ""
    failed_over_s: float | None = None
    """When the request was sent that is being answered, if that is not to the pathway that was asked first."""

    @property
    def measured_from_s(self) -> float:
        """The start of the download for the ABR, which is not to hold one server's silence against another."""
        return self.requested_s if self.failed_over_s is None else self.failed_over_s


class Wanted(NamedTuple):
    """A file, and how to ask for it."""

    location: Location
    report: cmcd.Data
    keep_bytes: int = 0
    whole_will_do: bool = False
    """Whether the server may ignore the byte range."""
    is_reload: bool = False
    """Whether it gets only one round of tries."""
    is_mirrored: bool = True
    """Whether the manifest's alternative URLs apply to it."""
    media: MediaRequest | None = None
    first_byte_only: bool = False


class Answer(NamedTuple):
    """A successful response."""

    response: WholeResponse
    url: str
    """What the URLs in its body are relative to."""
    pathway: str


class Sender(Protocol):
    """What an exchange needs of the session's `Requester`."""

    settings: PlayerSettings
    clock: Clock
    log: events.Log
    pathways: Pathways
    mirrors: TitleMirrors
    is_live: bool

    @property
    def is_playing(self) -> bool:
        """Whether playback has started."""

    def request(self, location: Location, report: cmcd.Data) -> Request:
        """Returns a request with the session's headers."""

    def manifest_request(self, url: str) -> Request:
        """Returns the request from which an edge of a group learns the title."""

    def keep_cookies(self, url: str, set_cookie: str) -> None:
        """Stores the cookies of a response."""


def _is_server_fault(response: WholeResponse) -> bool:
    return bool(response.failure) or response.status >= 500


def _cause_of(response: WholeResponse) -> str:
    """Returns in words why a request has failed."""
    if response.failure:
        return response.failure.reason
    if response.status == 200:
        return "the server does not serve byte ranges"
    return f"HTTP status {response.status}"


class Exchange:
    """The requests for one file."""

    def __init__(self, sender: Sender, wanted: Wanted) -> None:
        self._sender = sender
        self._pathways = sender.pathways
        self._wanted = wanted
        self._routes: dict[str, Route] = {}
        self._first_pathway = ""
        self._report_is_old = False
        self._redirects = 0
        self._redirected: dict[str, str] = {}
        """By the URL of a route: where it has led."""
        self._causes: dict[str, str] = {}
        """By pathway: why it has failed."""
        self._refusals: dict[str, RunError] = {}
        """By pathway: a failure that will not pass."""
        self._failed_this_round: set[str] = set()
        self._playlists_read: set[str] = set()
        self._rounds = 0
        self._edge_attempts = 0
        self._last_fault = ""
        self._winner: Attempt | None = None
        """A request that is under way, and has beaten a silent one."""
        self._had_second_chance = False

    def run(self) -> Steps[Answer]:
        """Returns a successful response, or raises `RunError`."""
        wanted = self._wanted
        while True:
            ranked = self._ranked()
            untried = [name for name in ranked if name not in self._failed_this_round]
            if not untried and not self._winner:
                self._end_round(may_go_on=bool(ranked))
                yield _RETRY_WAIT_S
                continue
            name = self._winner.pathway if self._winner else untried[0]
            route = self._routes[name]
            if route.playlist_of and name in self._playlists_read:
                self._refuse(name, route.location.url, "it lists no such segment", Absent)
                continue
            location = self._location(name)
            response, watch = yield from self._ask(name, [other for other in ranked if other != name])
            if "set-cookie" in response.headers:
                self._sender.keep_cookies(location.url, response.headers["set-cookie"])
            status = response.status
            is_whole = status == 200 and (wanted.whole_will_do or not location.byte_range)
            if not response.failure and (is_whole or (location.byte_range and status == 206)):
                if not route.playlist_of:
                    return self._accept(name, response, location.url, watch)
                self._read_playlist(name, response, location.url)
            elif status in REDIRECTS and "location" in response.headers and self._redirects < _MAX_REDIRECTS:
                self._redirected[route.location.url] = resolve(location.url, response.headers["location"])
                self._redirects += 1
            elif self._pathways.rotates and _is_server_fault(response):
                yield from self._turn_to_next_edge(response)
            else:
                self._note_failure(name, location.url, response, watch)

    def _ranked(self) -> list[str]:
        """Finds the routes anew, as steering or a move may have changed them, and returns those left to try."""
        wanted = self._wanted
        self._routes = self._sender.mirrors.routes(wanted.location, wanted.is_mirrored)
        if self._winner and self._winner.pathway not in self._routes:
            self._drop_winner()
        names = [name for name in self._routes if name not in self._refusals]
        if len(self._routes) == 1:
            return names
        if self._refusals and self._sender.is_live:
            # A segment that is not there yet is usual, and no reason to wait for a pathway that has failed.
            names = [name for name in names if self._pathways.is_due(name)]
        may_return = wanted.media is not None and wanted.media.buffer_s() >= _MIN_BUFFER_TO_RETURN_S
        return self._pathways.ranked(names, may_return)

    def _location(self, name: str) -> Location:
        route = self._routes[name]
        url, byte_range = route.location
        if self._wanted.first_byte_only and not route.playlist_of:
            first_byte = byte_range[0] if byte_range else 0
            byte_range = (first_byte, first_byte)
        return Location(self._redirected.get(url, url), byte_range)

    def _request_to(self, name: str) -> Request:
        wanted = self._wanted
        report = wanted.report
        if self._routes[name].playlist_of:
            report = {"ot": "m"}
        elif wanted.media and self._report_is_old:
            report = wanted.media.report_at(self._sender.clock.now())
        self._report_is_old = len(self._routes) > 1
        return self._sender.request(self._location(name), report)

    def _ask(self, name: str, others: list[str]) -> Steps[tuple[WholeResponse, Watch | None]]:
        """Makes one request. If it meets silence, the `others` are asked as well."""
        wanted = self._wanted
        if self._winner and self._winner.url != self._location(name).url:
            self._drop_winner()
        winner = self._winner
        self._winner = None
        request = self._request_to(name) if not winner else Request(winner.url)
        self._first_pathway = self._first_pathway or name
        if media := wanted.media:
            media.pathway = name
            media.server = self._pathways.server_of(request.url)
            media.failed_over_s = None
            if name != self._first_pathway and not self._pathways.rotates:
                media.failed_over_s = winner.sent_s if winner else self._sender.clock.now()
        if len(self._routes) == 1 and not winner:
            return (yield request, wanted.keep_bytes), None

        limit_s = self._silence_limit_s(name)
        watch = Watch(name, others, self._request_to, limit_s, self._book_dropped, winner)
        if self._refusals:
            watch.give_up_s = limit_s if self._sender.is_live else _LAST_RESORT_SILENCE_S
        is_aside = self._routes[name].playlist_of is not None
        watched = WatchedRequest(request.url, request.headers, cmcd=request.cmcd, watch=watch, is_aside=is_aside)
        try:
            return (yield watched, MAX_MANIFEST_BYTES + 1 if is_aside else wanted.keep_bytes), watch
        finally:
            watch.stop()

    def _silence_limit_s(self, name: str) -> float:
        """Half of the buffer may go on silence, which leaves the other half for the next server."""
        media = self._wanted.media
        spare_s = MAX_SILENCE_S
        if self._pathways.is_shunned(name):
            spare_s = MIN_SILENCE_S
        elif media and self._sender.is_playing:
            spare_s = media.buffer_s() / 2
        return self._pathways.silence.limit_s(spare_s)

    def _accept(self, name: str, response: WholeResponse, url: str, watch: Watch | None) -> Answer:
        pathways = self._pathways
        if watch and self._wanted.media:
            pathways.silence.note(watch.attempt.longest_silence_s)
        self._causes.pop(name, None)
        for failed in self._causes:
            pathways.shun(failed)
        if name != pathways.current or watch:
            pathways.note_answer(name, self._routes, self._causes.get(pathways.current, ""))
        asked_url = self._wanted.location.url
        if url == self._routes[name].location.url and pathways.is_own(asked_url):
            # The viewer's servers have the same paths, so a manifest reads the same whichever has sent it.
            url = asked_url
        return Answer(response, url, name)

    def _read_playlist(self, name: str, response: WholeResponse, url: str) -> None:
        rung = self._routes[name].playlist_of
        assert rung
        self._playlists_read.add(name)
        try:
            body = decoded(response.body, response.headers.get("content-encoding", ""), MAX_MANIFEST_BYTES)
            self._sender.mirrors.take_playlist(rung, name, body, url)
        except InputError as error:
            self._refuse(name, url, str(error), RunError)

    # Failures.

    def _note_failure(self, name: str, url: str, response: WholeResponse, watch: Watch | None) -> None:
        failure = response.failure
        if failure and response.status in (0, 200, 206) and not self._routes[name].playlist_of:
            self._book(url, response.size + failure.unread_bytes)
            # They must not be booked again if the request is cut before its next try.
            response.size = 0
        if failure and failure.network_changed:
            self._report_is_old = True
            self._causes.clear()
            self._failed_this_round.clear()
        elif watch and watch.winner:
            self._follow_winner(name, _cause_of(response), watch)
        elif _is_server_fault(response) or response.status in _TRY_AGAIN:
            self._causes[name] = _cause_of(response)
            self._last_fault = f"cannot get {url}: {self._causes[name]}"
            self._failed_this_round.add(name)
        else:
            self._refuse(name, url, _cause_of(response), Absent if response.status in _ABSENT else RunError)

    def _follow_winner(self, silent: str, cause: str, watch: Watch) -> None:
        pathways = self._pathways
        self._winner = watch.winner
        if watch.all_were_silent and not self._had_second_chance and not pathways.is_shunned(silent):
            # The viewer's own link may have been out, after which TCP takes its time to go on. A new request shows it.
            self._had_second_chance = True
            self._drop_winner()
            return
        if self._wanted.media and not pathways.is_shunned(silent):
            pathways.silence.note(watch.attempt.longest_silence_s)
        self._causes[silent] = cause
        self._failed_this_round.add(silent)
        # It is shunned at once, since the ABR may abandon this segment before it is whole.
        pathways.shun(silent)

    def _refuse(self, name: str, url: str, cause: str, kind: type[RunError]) -> None:
        """Takes a pathway out for good. The servers of a run have one origin, so what one lacks they all lack."""
        error = kind(f"cannot get {url}: {cause}")
        if self._pathways.are_given:
            raise error
        self._causes[name] = cause
        self._refusals[name] = error

    def _end_round(self, may_go_on: bool) -> None:
        """Raises the failure if no further round is to be made."""
        sender = self._sender
        if sender.clock.now() >= sender.settings.retries_until_s:
            self._rounds += 1
        is_last = self._wanted.is_reload or self._rounds >= _ROUNDS or (self._refusals and sender.is_live)
        if may_go_on and not is_last:
            self._failed_this_round.clear()
            return
        if not self._refusals:
            raise Unavailable(self._last_fault)
        for name in self._causes.keys() - self._refusals.keys():
            self._pathways.shun(name)
        raise next(iter(self._refusals.values()))

    def _turn_to_next_edge(self, response: WholeResponse) -> Steps[None]:
        """Moves to the next edge of the group that serves the manifest. It learns the title from that request."""
        sender = self._sender
        self._edge_attempts += 1
        attempts = self._edge_attempts
        while _is_server_fault(response):
            # It pauses after each round of all the edges.
            if attempts % len(self._pathways.sites) == 0:
                yield _RETRY_WAIT_S
            self._pathways.rotate()
            attempts += 1
            sender.log(events.EdgeChanged(sender.clock.now(), _cause_of(response)))
            (url,) = self._pathways.urls_of(sender.settings.url).values()
            response = yield sender.manifest_request(url), 0

    # Bytes that came in vain.

    def _drop_winner(self) -> None:
        if self._winner:
            self._book_dropped(self._winner, self._winner.cancel())
            self._winner = None

    def _book_dropped(self, attempt: Attempt, size_bytes: int) -> None:
        route = self._routes.get(attempt.pathway)
        if attempt.status in (0, 200, 206) and not (route and route.playlist_of):
            self._book(attempt.url, size_bytes)

    def _book(self, url: str, size_bytes: int) -> None:
        media = self._wanted.media
        if media and size_bytes:
            failed = events.RequestFailed(
                time_s=self._sender.clock.now(),
                requested_s=media.requested_s,
                size_bytes=size_bytes,
                server=self._pathways.server_of(url),
            )
            self._sender.log(failed)
