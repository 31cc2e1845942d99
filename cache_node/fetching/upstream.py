"""The cache's side toward the origin: it starts fetches, and stores and learns from what they bring.

Every upstream URL is the configured origin followed by a path: no part of a request can change the site.
"""

from collections.abc import Callable, Iterable
from itertools import count
from typing import Protocol, cast
from urllib.parse import quote

from cache_node.counters import Counters
from cache_node.entry import Entry, Key
from cache_node.fetching.intake import Intake
from cache_node.fetching.retrying import Fetch, Retrying
from cache_node.fetching.shared_fetch import Purpose, SharedFetch
from cache_node.health import Health
from cache_node.http import credentials, freshness, semantics
from cache_node.http.url_rewriting import PLACES, Home
from cache_node.knowledge.backhaul import Backhaul
from cache_node.knowledge.catalog import Catalog
from cache_node.knowledge.origin_time import OriginTime
from cache_node.prefetch import Prefetch
from cache_node.serving.answer import Answer
from cache_node.settings import CacheSettings
from cache_node.storage.store import Store
from dashcore import events
from dashcore.clock import Clock
from dashcore.fetch import REDIRECTS, Failure, Fetcher, Headers, Request, Transfer
from dashcore.http import cmcd, cmsd, urls

_SAFE_METHODS = ("GET", "HEAD", "OPTIONS")
_MAX_REDIRECTS = 3


class Handler(Protocol):
    """What the upstream side needs of the cache."""

    clock: Clock
    store: Store
    catalog: Catalog
    counters: Counters
    health: Health
    home: Home
    origin_time: OriginTime
    log: events.Log | None

    def ready(self, answer: Answer, entry: Entry) -> None:
        """The cache has all of what a request asked for."""

    def fall_back(self, answer: Answer, failure: Failure) -> None:
        """Upstream has failed it."""

    def fetch_ended(self, flight: SharedFetch) -> None: ...


class SharedStore(Protocol):
    """Holds the segments in place of the cache's own store, and fetches what it lacks."""

    def fetch(self, request: Request, flight: SharedFetch) -> Transfer: ...

    def holds(self, key: Key) -> int | None: ...


def _is_printable(headers: Headers) -> bool:
    return all(text.isascii() and text.isprintable() for text in headers.values())


def _for_parent(answer: Answer | None) -> Headers:
    """What the viewer said, and what we know of it. Only the cache that a viewer asks may serve another rung."""
    if not answer or not (session := answer.session):
        return {}
    data = {key: value for key, value in answer.told.items() if _is_printable(cmcd.to_headers({key: value}))}
    data |= {"sid": quote(session.id), cmcd.ANY_RUNG: False, cmcd.AVERAGE: round(session.average_bps or 0) or False}
    return cmcd.to_headers(data)


class Upstream:
    """All of a cache's running fetches."""

    def __init__(
        self,
        handler: Handler,
        settings: CacheSettings,
        fetcher: Fetcher,
        unix_time: Callable[[], float | None],
        shared: SharedStore | None,
        policy: Prefetch,
    ) -> None:
        self._retries_after_s = policy.retries_after_s
        self.clock, self.store = handler.clock, handler.store
        self.backhaul, self.capacity = Backhaul(self.clock), self.store.capacity
        self.cut_through = settings.forwarding == "cut-through"
        self._ignored_headers = frozenset(name.lower() for name in settings.ignore_headers)
        self._has_open_origin = not settings.among_strangers
        self._handler, self._catalog, self._counters = handler, handler.catalog, handler.counters
        self._home, self._ignored = handler.home, settings.ignore_query
        self._intake = Intake(settings, self._home, self.store, self._catalog, shares=shared is not None)
        self._moved_to = self._catalog.finder.moved_to
        self._host = {"host": settings.origin_host} if settings.origin_host else {}
        self._asks_for_hints = policy.follows_announcements
        self._has_parent = settings.has_parent
        self._shared = shared
        self._fetch = shared.fetch if shared else fetcher.fetch
        self._unix_time = unix_time
        self._joinable: dict[Key, SharedFetch] = {}
        self._flights: dict[int, SharedFetch] = {}
        self._joined: dict[bool, dict[int, SharedFetch]] = {False: {}, True: {}}
        """The flights that have had a reader, by whether they began early."""
        self._numbers = count(1)

    def __len__(self) -> int:
        return len(self._flights)

    def flights(self) -> Iterable[SharedFetch]:
        return self._flights.values()

    def awaited(self, early: bool) -> bool:
        return any(flight.readers and not flight.over for flight in self._joined[early].values())

    def running(self, key: Key) -> SharedFetch | None:
        return self._joinable.get(key)

    def fresh(self, key: Key, headers: Headers) -> bool:
        entry = self.store.find(self._moved_to.get(key, key) if self._moved_to else key, headers)
        if entry is None:
            return self._shared is not None and self._shared.holds(key) is not None
        return self.clock.now() - entry.born_s < entry.lifetime_s

    def stored_bytes(self, key: Key) -> int | None:
        variants = self.store.variants(self._moved_to.get(key, key) if self._moved_to else key)
        if variants and variants[0].status in freshness.WITH_CONTENT:
            return variants[0].size
        return self._shared.holds(key) if self._shared else None

    def _url(self, key: Key, headers: Headers) -> str:
        """With the arguments that the key leaves out, as the client sent them."""
        target, sent = key.target, headers.get(semantics.SENT_AS)
        if sent and urls.without(sent, self._ignored).partition("?")[2] == target.partition("?")[2]:
            target = urls.with_arguments(target, urls.arguments_of(sent))
        elif sent:
            unkeyed = [each for each in urls.arguments_of(sent) if urls.name_of(each) in self._ignored]
            target = urls.with_arguments(target, urls.arguments_of(target) + unkeyed)
        return self._home.url + target

    def _flight(self, key: Key, request: Request, client_headers: Headers, purpose: Purpose) -> SharedFetch:
        flight = SharedFetch(self, next(self._numbers), key, request, client_headers, purpose)
        place = self._catalog.locate(key)
        flight.media = bool(place and place.position is not None)
        flight.may_be_manifest = (not place or place.is_playlist) and request.method == "GET"
        flight.live = bool(place and place.is_live)
        self._flights[flight.number] = flight
        return flight

    def pass_on(self, answer: Answer, reason: str) -> None:
        self._counters.requests["bypass"] += 1
        self._counters.fetches["demand"] += 1
        answer.reason, asked = reason, answer.request
        request = Request(
            self._url(answer.key, asked.headers),
            semantics.forwarded(asked.headers) | self._host,
            asked.method,
            asked.body,
        )
        self._flight(answer.key, request, asked.headers, Purpose.PASS_ON).start(self._fetch, answer)

    def launch(
        self, key: Key, headers: Headers, leader: Answer | None, stale: Entry | None = None, prefetch: bool = False
    ) -> SharedFetch:
        asked = semantics.for_storing(headers) | self._host
        asked |= semantics.validators(stale.headers) if stale else {}
        if key.range:
            asked["range"] = key.range
        purpose = (
            Purpose.PREFETCH if prefetch else Purpose.CHILDS_PREFETCH if leader and leader.early else Purpose.DEMAND
        )
        if self._has_parent:
            asked |= {semantics.PURPOSE: "prefetch"} if prefetch else _for_parent(leader)
        if self._asks_for_hints:
            asked |= dict.fromkeys([cmsd.ASSIST_ENABLED, *[cmsd.ASSIST_REQUEST] * prefetch], "1")
        flight = self._flight(key, Request(self._url(key, headers), asked), headers, purpose)
        flight.stale = stale
        self._joinable.setdefault(key, flight)
        self._counters.fetches["prefetch" if flight.early else "demand"] += 1
        flight.start(
            self._retrying
            if self._retries_after_s and flight.media and not (flight.live or self._shared)
            else self._fetch,
            leader,
        )
        return flight

    def _retrying(self, request: Request, flight: SharedFetch) -> Transfer:
        # A parent is not to take a second request for the viewer's own, and plan from it.
        marks = {semantics.PURPOSE: "prefetch"} if self._has_parent else {}
        return Retrying(cast(Fetch, self._fetch), self.clock, self._retries_after_s or 0.0, marks, request, flight)

    def prefetch(self, key: Key, headers: Headers) -> SharedFetch:
        headers = semantics.plain(headers)
        return self.launch(key, headers, None, self.store.find(key, headers), prefetch=True)

    def prefetch_used(self, number: int) -> None:
        self._counters.prefetches_used += 1
        if self._handler.log:
            self._handler.log(events.PrefetchUsed(self.clock.now(), number))

    # What a flight tells its owner.

    def unix_time(self) -> float | None:
        return self._unix_time()

    def credentials_in(self, request: Headers) -> Headers:
        """A run's own origin admits everyone, whatever headers another program on the way has added."""
        return {} if self._has_open_origin else credentials.credentials_in(request, self._ignored_headers)

    def unlist(self, flight: SharedFetch) -> None:
        if self._joinable.get(flight.key) is flight:
            del self._joinable[flight.key]

    def joined(self, flight: SharedFetch) -> None:
        self._joined[flight.early][flight.number] = flight

    def turned_away(self, answer: Answer) -> None:
        if answer.visit:
            answer.visit.outcome = "miss"
        self.launch(answer.key, answer.request.headers, answer)

    def rehome(self, flight: SharedFetch, headers: Headers) -> dict[str, str | None]:
        named = {name: self._home.resolve(flight.key.target, headers[name]) for name in PLACES if name in headers}
        self._home.rehome(headers, flight.key.target)
        return named

    def heard(self, flight: SharedFetch, entry: Entry) -> None:
        self._handler.origin_time.heard(entry.headers)
        method, target, named = flight.request.method, flight.key.target, flight.named
        if self._only_for_now(flight.key, entry.status):
            flight.storable = False
        if not (flight.storable or flight.as_is) and entry.status in freshness.WITH_CONTENT:
            self._handler.health.unkept(target, flight.media, entry.headers.get("content-type", ""))
        if method not in _SAFE_METHODS and entry.status < 400:
            for each in filter(None, [target, *named.values()]):
                self._invalidate(urls.without(each, self._ignored))
        elif method == "HEAD" and entry.status == 200:
            self._compare(self.store.find(Key(target), flight.client_headers), entry)
        elif entry.status in REDIRECTS and (to := named.get("location")):
            self._redirected(flight, cmcd.split(to)[0])

    def _only_for_now(self, key: Key, status: int) -> bool:
        """The time of day, a live segment that is yet to come, and what may be about a token that no key holds."""
        about_a_token = status >= 300 and bool(self._ignored)
        return (
            about_a_token
            or self._catalog.tells_time(key)
            or (status >= 400 and self._catalog.finder.is_among_live(key))
        )

    def _invalidate(self, target: str) -> None:
        self.store.invalidate(target)
        for other in [each for each in self._flights.values() if each.key.target == target]:
            other.superseded = True
            self.unlist(other)

    def _compare(self, stored: Entry | None, by_head: Entry) -> None:
        if not stored:
            return
        as_long = stored.status == 200 and (stored.site or by_head.length in (None, stored.length))
        if as_long and semantics.same_version(stored.headers, by_head.headers):
            self._intake.freshen(stored, by_head)
        else:
            self._invalidate(stored.key.target)

    def _redirected(self, flight: SharedFetch, target: str) -> None:
        """Part of a title lies elsewhere on the origin. A prefetch goes on to there, as the player will."""
        key = Key(urls.without(target, self._ignored), flight.key.range)
        if key == flight.key or not self._catalog.locate(flight.key):
            return
        self._catalog.finder.redirected(flight.key, key)
        headers = flight.client_headers | ({semantics.SENT_AS: target} if key.target != target else {})
        wanted = flight.prefetch and flight.redirects < _MAX_REDIRECTS
        if wanted and not self.running(key) and not self.fresh(key, headers):
            self.prefetch(key, headers).redirects = flight.redirects + 1

    def landed(self, flight: SharedFetch, entry: Entry) -> None:
        if flight.prefetch and not (flight.readers or flight.served):
            entry.unused_prefetch = flight.number
        further = self._intake.take(flight, entry, self.clock.now())
        if further and not self.running(further):
            self.launch(further, flight.client_headers, None)
        if flight.prefetch and not entry.unused_prefetch:
            self.prefetch_used(flight.number)
        for answer in flight.readers.copy():
            if flight.nearby and answer.visit:
                answer.visit.outcome = "hit"
            self._handler.ready(answer, entry)

    def failed(self, answer: Answer, failure: Failure) -> None:
        self._handler.fall_back(answer, failure)

    def ended(self, flight: SharedFetch, complete: bool) -> None:
        del self._flights[flight.number]
        self._joined[flight.early].pop(flight.number, None)
        counters = self._counters
        counters.origin_bytes["prefetch" if flight.early else "demand"] += flight.size_bytes
        counters.origin_failures += flight.failure is not None
        counters.prefetches_cancelled += flight.prefetch and not complete and not flight.failure
        if self._handler.log:
            what = flight.number, flight.key.target, flight.media, flight.early, flight.size_bytes, complete
            above = flight.entry.headers.get("cache-status", "") if flight.entry else ""
            for_child = flight.purpose is Purpose.CHILDS_PREFETCH
            self._handler.log(events.FetchEnded(self.clock.now(), flight.started_s, *what, above, for_child))
        self._handler.fetch_ended(flight)
