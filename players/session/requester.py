"""A player's requests: what they say in CMCD, and how they deal with cookies, redirects and failures."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from dashcore import events
from dashcore.clock import Clock
from dashcore.errors import RunError
from dashcore.fetch import REDIRECTS, Request, WholeResponse, range_header, split_url
from dashcore.http import cmcd
from dashcore.http.codings import decoded
from dashcore.manifest import Location, Representation
from dashcore.manifest.segments import resolve
from dashcore.text import naming
from players.session.settings import PlayerSettings
from players.session.task import Steps

if TYPE_CHECKING:
    from players.session.cookies import Cookies

_ATTEMPTS = 3
_RETRY_WAIT_S = 1.0
_MAX_REDIRECTS = 10
_ABSENT = (403, 404, 410, 425)
"""Cloud storage says 403 of a file that it lacks, and some live origins 425 of one that is yet to come."""
_TRY_AGAIN = (408, 429)


class Absent(RunError):
    """The server has no such file."""


def body_of(response: WholeResponse, limit_bytes: int) -> bytes:
    return decoded(response.body, response.headers.get("content-encoding", ""), limit_bytes)


class Requester:
    """Makes one session's requests."""

    def __init__(
        self, settings: PlayerSettings, clock: Clock, log: events.Log, started: Callable[[], bool], hands_over: bool
    ) -> None:
        """With `hands_over`, CMCD goes to the fetcher as data, and is not spelled out."""
        self._settings, self._clock, self._log, self._started = settings, clock, log, started
        self._hands_over = hands_over
        self.starved = False
        self._sites = [split_url(settings.url)[0], *settings.other_sites]
        self._moves = 0
        self._cookies: Cookies | None = None
        self.describe(hls=False, live=False)

    def describe(self, hls: bool, live: bool) -> None:
        self._session_data: cmcd.Data = {
            "sid": self._settings.session,
            "sf": "h" if hls else "d",
            "st": "l" if live else "v",
        }
        self._session_headers = cmcd.to_headers(self._session_data) | dict(self._settings.headers)

    def read_index(self, representation: Representation, beside: Representation | None = None) -> Steps[None]:
        """A sidx box, or a playlist."""
        index, limit_bytes = representation.index, representation.index_limit_bytes
        assert index
        from_start = not index.byte_range or not index.byte_range[0]
        told: cmcd.Data = {"ot": "m" if representation.has_playlist else "o"}
        response, url = yield from self.get(index, told, limit_bytes + 1, whole_will_do=from_start)
        with naming(url):
            representation.read_index(body_of(response, limit_bytes), url, beside)

    def get(
        self, location: Location, data: cmcd.Data, keep_bytes: int = 0, whole_will_do: bool = False
    ) -> Steps[tuple[WholeResponse, str]]:
        url, byte_range = location
        attempts = redirects = 0
        while True:
            told = data | {"su": not self._started(), "bs": self.starved}
            headers = (
                dict(self._settings.headers) if self._hands_over else self._session_headers | cmcd.to_headers(told)
            )
            self.starved = False
            if byte_range:
                headers["range"] = range_header(byte_range)
            if self._cookies:
                headers |= self._cookies.header(url)
            response = yield (
                Request(self._rehomed(url), headers, cmcd=self._session_data | told if self._hands_over else None),
                keep_bytes,
            )
            status = response.status
            if "set-cookie" in response.headers:
                self._keep_cookies(url, response.headers["set-cookie"])
            if not response.failure and (status == (206 if byte_range else 200) or (whole_will_do and status == 200)):
                return response, url
            if status in REDIRECTS and "location" in response.headers and redirects < _MAX_REDIRECTS:
                url, redirects = resolve(url, response.headers["location"]), redirects + 1
                continue
            attempts += 1
            if self._settings.other_sites and (response.failure or status >= 500):
                yield from self._move_on(response, attempts)
                continue
            if attempts >= _ATTEMPTS or not (response.failure or status >= 500 or status in _TRY_AGAIN):
                cause = "the server does not serve byte ranges" if status == 200 else f"HTTP status {status}"
                kind = Absent if status in _ABSENT else RunError
                raise kind(f"cannot get {url}: {response.failure.reason if response.failure else cause}")
            yield _RETRY_WAIT_S

    def _keep_cookies(self, url: str, set_cookie: str) -> None:
        # Few servers set any, and the module is slow to load.
        from players.session.cookies import Cookies

        self._cookies = self._cookies or Cookies()
        self._cookies.keep(url, set_cookie)

    def _rehomed(self, url: str) -> str:
        if not self._moves or split_url(url)[0] != self._sites[0]:
            return url
        return self._sites[self._moves % len(self._sites)] + split_url(url)[1]

    def _move_on(self, failed: WholeResponse, attempts: int) -> Steps[None]:
        """To the next site that serves the manifest, from which a cache there learns the title."""
        while failed.failure or failed.status >= 500:
            if attempts % len(self._sites) == 0:
                yield _RETRY_WAIT_S
            self._moves, attempts = self._moves + 1, attempts + 1
            cause = failed.failure.reason if failed.failure else f"HTTP status {failed.status}"
            self._log(events.EdgeChanged(self._clock.now(), cause))
            failed = yield (
                Request(self._rehomed(self._settings.url), self._session_headers | cmcd.to_headers({"ot": "m"})),
                0,
            )
