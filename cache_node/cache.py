"""The request handler. It knows a clock and an upstream fetcher, and nothing of sockets or of the wall.

Every upstream URL is the configured origin followed by a path: no part of a request can change the site.
"""

import re
from collections.abc import Callable
from itertools import count

from cache_node import counters, semantics
from cache_node.answer import Answer
from cache_node.catalog import Catalog, Ladder, Place, may_be_manifest
from cache_node.entry import Entry, Key
from cache_node.eviction import EVICTIONS, Item
from cache_node.flight import Flight
from cache_node.prefetch import PREFETCHES
from cache_node.prefetcher import Prefetcher, announced
from cache_node.sessions import Session, SessionIndex
from cache_node.settings import CacheSettings
from cache_node.store import Store
from dashcore import cmcd, events
from dashcore.clock import Clock
from dashcore.fetch import Fetcher, Headers, Receiver, Reply, Request, split_url
from dashcore.ranges import closed_range
from dashcore.units import parse_capacity

_PASSED_CONDITIONS = frozenset(["if-match", "if-unmodified-since"])
_RARE_HEADERS = _PASSED_CONDITIONS | {"cache-control", "pragma", "if-range"}
_SAFE_METHODS = ("GET", "HEAD", "OPTIONS")
_HOST = re.compile(r"[\w.:\[\]-]{1,255}", re.ASCII)
_CLIMBING = re.compile(r"(/|%2f|\\|%5c)(\.|%2e){2}($|[/\\;]|%2f|%5c)", re.IGNORECASE)
_KEPT_HEADER_BYTES = 4096


class Cache:
    def __init__(
        self,
        settings: CacheSettings,
        clock: Clock,
        upstream: Fetcher,
        log: events.Log | None = None,
        unix_time: Callable[[], float | None] = lambda: None,
    ) -> None:
        self.clock = clock
        self.cut_through = settings.forwarding == "cut-through"
        eviction = EVICTIONS.create(settings.eviction, settings.eviction_options)
        self.store = Store(parse_capacity(settings.capacity), eviction, settings.margin_bytes)
        self.counters = counters.Counters()
        self._settings = settings
        self._origin = settings.origin.rstrip("/")
        self._confined = split_url(self._origin)[1] != "/"
        self._upstream = upstream
        self._log = log
        self._unix_time = unix_time
        self._prefetcher = Prefetcher(PREFETCHES.create(settings.prefetch, settings.prefetch_options), self)
        self._sessions = SessionIndex(self._new_session, self._prefetcher.withdraw)
        self._catalog = Catalog(self._sessions.forget)
        self._joinable: dict[Key, Flight] = {}
        self._flights: dict[int, Flight] = {}
        self._numbers = count(1)

    def serve(self, request: Request, receiver: Receiver) -> Reply:
        headers, now_s = request.headers, self.clock.now()
        target = request.url
        if target.startswith(("http://", "https://")):
            target = split_url(target)[1]
        target, told = cmcd.take(target, headers)
        part = headers.get("range", "") if request.method == "GET" else ""
        key = Key(target, "" if part == "bytes=0-" else part)
        answer = Answer(request, key, receiver, self._closed)
        if self._answered_apart(answer):
            return answer
        place = self._catalog.locate(key) if request.method == "GET" else None
        data = cmcd.parse(told) if told else {}
        if place:
            self._note(answer, place, data, now_s)
        self._route(answer, now_s)
        session = answer.session
        if session and session.sought:
            self._prefetcher.withdraw(session)
        if answer.entry and answer.entry.complete:
            self._ready(answer, answer.entry, now_s)
        wanted = self._prefetcher.policy.follows_announcements and announced(key, data)
        if wanted and not self._escapes(wanted.target):
            self._prefetcher.want(wanted, headers, session)
        return answer

    def close(self) -> None:
        """Gives up the running fetches, so that their bytes are logged."""
        for flight in list(self._flights.values()):
            flight.cancel()

    def _escapes(self, target: str) -> bool:
        return self._confined and bool(_CLIMBING.search(target.partition("?")[0]))

    def _answered_apart(self, answer: Answer) -> bool:
        method, target = answer.request.method, answer.key.target
        if method in ("CONNECT", "TRACE"):
            answer.say(501, f"{method} is not supported")
        elif not target.startswith("/") or self._escapes(target):
            answer.say(400, "the request must name a path on the origin")
        elif target == "/metrics" and method in ("GET", "HEAD"):
            answer.say(200, self._metrics(), content_type=counters.CONTENT_TYPE)
        elif method not in ("GET", "HEAD"):
            self._pass_on(answer, "method")
        else:
            return False
        return True

    def _metrics(self) -> str:
        gauges = {
            "stored_bytes": ("Body bytes in the store.", self.store.size_bytes),
            "stored_objects": ("Objects in the store.", len(self.store)),
            "transit_bytes": ("Body bytes held outside the store.", self.store.transit_bytes),
            "running_fetches": ("Fetches from the origin under way.", len(self._flights)),
            "sessions": ("Sessions remembered, audio and video apart.", len(self._sessions)),
            "titles": ("Titles learnt from manifests.", len(self._catalog)),
        }
        return self.counters.render(self.store.evictions, gauges)

    def _new_session(self, viewer: str, ladder: Ladder) -> Session:
        if self._settings.flush_on_new_session and ladder.kind == "video":
            self.store.flush()
        self._catalog.keep(ladder.title)
        return Session(viewer, ladder, self._settings.alpha, self._holds)

    def _note(self, answer: Answer, place: Place, data: cmcd.Data, now_s: float) -> None:
        request, ladder = answer.request, place.ladder
        if not ladder.indexes_asked:
            self._ask_for_indexes(ladder, answer)
        if place.position is not None:
            session = answer.session = self._sessions.get(str(data.get("sid") or request.peer)[:64], ladder, now_s)
            answer.visit = session.visit(place, data, now_s, self._settings.shared_clock)
            session.headers = request.headers

    def _ask_for_indexes(self, ladder: Ladder, answer: Answer) -> None:
        """A single-file rung's segments are known only from its sidx box, which a player may never ask for alone."""
        ladder.indexes_asked = True
        for each in ladder.rungs:
            key = ladder.title.key(each.index)
            if key and key != answer.key and each.segments is None and key not in self._joinable:
                self._launch(key, answer.request.headers, None)

    def _route(self, answer: Answer, now_s: float) -> None:
        key, headers = answer.key, answer.request.headers
        entry = self.store.find(key, headers)
        plain = _RARE_HEADERS.isdisjoint(headers)
        control = {} if plain else semantics.directives(headers.get("cache-control", ""))
        if not plain and (
            not _PASSED_CONDITIONS.isdisjoint(headers)
            or ("if-range" in headers and key.range and not (entry and entry.status == 200))
        ):
            self._pass_on(answer, "bypass")
            return
        if entry:
            age_s = now_s - entry.born_s
            if age_s < entry.lifetime_s and (plain or semantics.acceptable(headers, age_s, entry.lifetime_s)):
                self._count(answer, "hit")
                self._use(entry, answer, now_s)
                answer.read_from(entry, "hit", age_s)
                return
            answer.reason = "request" if age_s < entry.lifetime_s else "stale"
        elif self.store.variants(key):
            answer.reason = "request" if "authorization" in headers else "vary-miss"
        if "only-if-cached" in control:
            answer.say(504, "not in the cache", "detail=only-if-cached")
        elif answer.request.method == "HEAD" or "no-store" in control or "," in key.range:
            self._pass_on(answer, answer.reason)
        elif (flight := self.running(key)) and (plain or semantics.acceptable(headers, 0, 1)):
            self._count(answer, "prefetching" if flight.prefetch else "collapsed")
            flight.join(answer)
        else:
            self._count(answer, "miss")
            self._launch(key, headers, answer, stale=entry)

    def _count(self, answer: Answer, outcome: str) -> None:
        self.counters.requests[outcome] += 1
        if answer.visit and outcome != "collapsed":
            answer.visit.outcome = outcome

    def _use(self, entry: Entry, answer: Answer, now_s: float) -> None:
        self.store.touch(entry, now_s)
        if entry.unused_prefetch:
            self._prefetch_used(entry.unused_prefetch)
            entry.unused_prefetch = None
        if entry.is_manifest:
            self._catalog.learn(entry, _host(answer.request.headers))

    def _prefetch_used(self, number: int) -> None:
        self.counters.prefetches_used += 1
        if self._log:
            self._log(events.PrefetchUsed(self.clock.now(), number))

    def _ready(self, answer: Answer, entry: Entry, now_s: float) -> None:
        """The cache has all of what a request asked for."""
        session, visit = answer.session, answer.visit
        if not session or not visit or entry.status not in (200, 206):
            return
        part = closed_range(answer.key.range) if answer.key.range else None
        session.ready(visit, part[1] - part[0] + 1 if part else entry.size, now_s)
        if self._log and session.ladder.kind == "video":
            self._log(events.Forecast(now_s, session.id, session.average_bps, session.forecast_bps or 0.0))
        if self._settings.prefetch_after == "fetched":
            self._plan(answer)

    def _plan(self, answer: Answer) -> None:
        session = answer.session
        if session and not session.ended and session.visits[-1] is answer.visit:
            self._prefetcher.plan(session)

    def _closed(self, answer: Answer, delivered: bool) -> None:
        session, visit = answer.session, answer.visit
        if answer.entry:
            self.store.release(answer.entry)
        if not session or not visit:
            return
        if delivered and visit.ready_s is not None:
            visit.delivered_s = self.clock.now()
            if self._settings.prefetch_after == "sent":
                self._plan(answer)
        elif not answer.written and session.visits[-1] is visit:
            self._prefetcher.withdraw(session)
        # A session outlives its requests, so it keeps only what a prefetch needs, and not much of that.
        if sum(map(len, session.headers.values())) > _KEPT_HEADER_BYTES or len(session.headers) > 40:
            session.headers = {"authorization": ""} if "authorization" in session.headers else {}

    def _flight(self, key: Key, request: Request, client_headers: Headers) -> Flight:
        flight = Flight(self, next(self._numbers), key, request, _host(client_headers))
        self._flights[flight.number] = flight
        return flight

    def _pass_on(self, answer: Answer, reason: str) -> None:
        self.counters.requests["bypass"] += 1
        self.counters.fetches["demand"] += 1
        answer.reason, asked = reason, answer.request
        request = Request(
            self._origin + answer.key.target, semantics.forwarded(asked.headers), asked.method, asked.body
        )
        flight = self._flight(answer.key, request, asked.headers)
        flight.as_is = True
        flight.start(self._upstream, answer)

    def _launch(
        self, key: Key, headers: Headers, leader: Answer | None, stale: Entry | None = None, prefetch: bool = False
    ) -> Flight:
        asked = semantics.for_storing(headers)
        if stale and (validators := semantics.validators(stale.headers)):
            asked |= validators
        else:
            stale = None
        if key.range:
            asked["range"] = key.range
        flight = self._flight(key, Request(self._origin + key.target, asked), headers)
        flight.stale, flight.prefetch = stale, prefetch
        self._joinable.setdefault(key, flight)
        self.counters.fetches["prefetch" if prefetch else "demand"] += 1
        flight.start(self._upstream, leader)
        return flight

    # What the prefetch manager asks of the cache.

    def _holds(self, key: Key) -> bool:
        return key in self._joinable or bool(self.store.variants(key) or self.store.variants(Key(key.target)))

    def running(self, key: Key) -> Flight | None:
        return self._joinable.get(key)

    def fresh(self, key: Key, headers: Headers) -> bool:
        entry = self.store.find(key, headers)
        return entry is not None and self.clock.now() - entry.born_s < entry.lifetime_s

    def prefetch(self, key: Key, headers: Headers) -> Flight:
        headers = {name: value for name, value in headers.items() if name not in _RARE_HEADERS}
        return self._launch(key, headers, None, self.store.find(key, headers), prefetch=True)

    # What a flight tells the cache.

    def unix_time(self) -> float | None:
        return self._unix_time()

    def unlist(self, flight: Flight) -> None:
        if self._joinable.get(flight.key) is flight:
            del self._joinable[flight.key]

    def turned_away(self, answer: Answer) -> None:
        if answer.visit:
            answer.visit.outcome = "miss"
        self._launch(answer.key, answer.request.headers, answer)

    def landed(self, flight: Flight, entry: Entry) -> None:
        now_s = self.clock.now()
        place = self._catalog.locate(flight.key)
        static = None
        if place and place.position is None and entry.status == 206:
            if flight.key == place.ladder.title.key(place.ladder.rungs[place.rung].index):
                self._catalog.learn_index(place.ladder, place.rung, entry.body())
        elif not place and may_be_manifest(entry):
            static = self._catalog.learn(entry, flight.host)
        entry.is_manifest = bool(static)
        lifetime_s = semantics.stated_lifetime_s(entry.headers)
        if lifetime_s is None:
            lifetime_s = 0.0 if static is False else semantics.guessed_lifetime_s(entry.headers, bool(place or static))
        entry.lifetime_s = lifetime_s
        if flight.storable and (lifetime_s or semantics.validators(entry.headers)):
            item = Item(entry.key.target, entry.size, now_s, uses=len(flight.readers))
            if place and place.position is not None:
                item.title, item.index, item.rung = place.ladder.title.target, place.position, place.rung
                item.bitrate_bps = place.ladder.bitrates_bps[place.rung]
            unknown = not place and static is None
            takes_slot = item.index is not None or (unknown and not self.store.capacity.in_segments)
            self.store.add(entry, item, flight.request.headers, takes_slot)
        if flight.prefetch and not (flight.readers or flight.served):
            entry.unused_prefetch = flight.number
        elif flight.prefetch:
            self._prefetch_used(flight.number)
        for answer in flight.readers.copy():
            self._ready(answer, entry, now_s)

    def ended(self, flight: Flight, complete: bool) -> None:
        del self._flights[flight.number]
        self._prefetcher.ended(flight)
        self.counters.origin_bytes["prefetch" if flight.prefetch else "demand"] += flight.size_bytes
        self.counters.origin_failures += flight.failure is not None
        self.counters.prefetches_cancelled += flight.prefetch and not complete and not flight.failure
        if flight.request.method not in _SAFE_METHODS and flight.entry and flight.entry.status < 400:
            self.store.invalidate(flight.key.target)
        if self._log:
            place = self._catalog.locate(flight.key)
            what = flight.number, flight.key.target, bool(place and place.position is not None), flight.prefetch
            self._log(events.FetchEnded(self.clock.now(), flight.started_s, *what, flight.size_bytes, complete))


def _host(headers: Headers) -> str:
    """The name by which the client knows this cache. It only tells which of a manifest's URLs lead here."""
    host = headers.get("host", "")
    return host if _HOST.fullmatch(host) else "cache"
