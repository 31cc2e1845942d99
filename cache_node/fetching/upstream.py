"""The cache's side toward the origin: it starts fetches, and stores and learns from what they bring.

Every upstream URL is the configured origin followed by a path: no part of a request can change the site.
"""

import re
from collections.abc import Callable, Iterable
from itertools import count
from typing import Protocol, cast
from urllib.parse import quote

from cache_node.counters import Counters
from cache_node.fetching.flight import Flight, Purpose
from cache_node.fetching.retrying import Fetch, Retrying
from cache_node.http import semantics
from cache_node.http.answer import Answer
from cache_node.http.rehoming import rehome
from cache_node.knowledge.backhaul import Backhaul
from cache_node.knowledge.catalog import Catalog, may_be_manifest
from cache_node.settings import CacheSettings
from cache_node.storage.entry import Entry, Key
from cache_node.storage.store import Store, item_of
from dashcore import cmcd, events
from dashcore.clock import Clock
from dashcore.fetch import Fetcher, Headers, Request, Transfer

_SAFE_METHODS = ("GET", "HEAD", "OPTIONS")
_HOST = re.compile(r"[\w.:\[\]-]{1,255}", re.ASCII)


class Handler(Protocol):
    """What the upstream side needs of the cache."""

    clock: Clock
    store: Store
    catalog: Catalog
    counters: Counters
    log: events.Log | None

    def ready(self, answer: Answer, entry: Entry) -> None:
        """The cache has all of what a request asked for."""

    def fetch_ended(self, flight: Flight) -> None: ...


class SharedStore(Protocol):
    """Holds the segments in place of the cache's own store, and fetches what it lacks."""

    def fetch(self, request: Request, flight: Flight) -> Transfer: ...

    def holds(self, key: Key) -> int | None: ...


def host_of(headers: Headers) -> str:
    """The name by which the client knows this cache. It only tells which of a manifest's URLs lead here."""
    host = headers.get("host", "")
    return host if _HOST.fullmatch(host) else "cache"


def _for_parent(answer: Answer | None) -> Headers:
    """What the viewer said, and what we know of it. Only the cache that a viewer asks may serve another rung."""
    if not answer or not (session := answer.session):
        return {}
    data = {
        key: value for key, value in answer.told.items() if (text := f"{key}{value}").isascii() and text.isprintable()
    }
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
        retries_after_s: float | None = None,
    ) -> None:
        self._retries_after_s = retries_after_s
        self.clock, self.store = handler.clock, handler.store
        self.backhaul, self.capacity = Backhaul(self.clock), self.store.capacity
        self.cut_through = settings.forwarding == "cut-through"
        self._handler, self._catalog, self._counters = handler, handler.catalog, handler.counters
        self._origin = settings.origin.rstrip("/")
        self._has_parent = settings.has_parent
        self._shared = shared
        self._fetch = shared.fetch if shared else fetcher.fetch
        self._unix_time = unix_time
        self._joinable: dict[Key, Flight] = {}
        self._flights: dict[int, Flight] = {}
        self._joined: dict[bool, dict[int, Flight]] = {False: {}, True: {}}
        """The flights that have had a reader, by whether they began early."""
        self._numbers = count(1)

    def __len__(self) -> int:
        return len(self._flights)

    def flights(self) -> Iterable[Flight]:
        return self._flights.values()

    def awaited(self, early: bool) -> bool:
        return any(flight.readers and not flight.over for flight in self._joined[early].values())

    def running(self, key: Key) -> Flight | None:
        return self._joinable.get(key)

    def fresh(self, key: Key, headers: Headers) -> bool:
        entry = self.store.find(key, headers)
        if entry is None:
            return self._shared is not None and self._shared.holds(key) is not None
        return self.clock.now() - entry.born_s < entry.lifetime_s

    def stored_bytes(self, key: Key) -> int | None:
        variants = self.store.variants(key)
        return variants[0].size if variants else self._shared.holds(key) if self._shared else None

    def _flight(self, key: Key, request: Request, client_headers: Headers, purpose: Purpose) -> Flight:
        flight = Flight(self, next(self._numbers), key, request, host_of(client_headers), purpose)
        place = self._catalog.locate(key)
        flight.media = bool(place and place.position is not None)
        self._flights[flight.number] = flight
        return flight

    def pass_on(self, answer: Answer, reason: str) -> None:
        self._counters.requests["bypass"] += 1
        self._counters.fetches["demand"] += 1
        answer.reason, asked = reason, answer.request
        request = Request(
            self._origin + answer.key.target, semantics.forwarded(asked.headers), asked.method, asked.body
        )
        self._flight(answer.key, request, asked.headers, Purpose.PASS_ON).start(self._fetch, answer)

    def launch(
        self, key: Key, headers: Headers, leader: Answer | None, stale: Entry | None = None, prefetch: bool = False
    ) -> Flight:
        asked = semantics.for_storing(headers)
        asked |= semantics.validators(stale.headers) if stale else {}
        if key.range:
            asked["range"] = key.range
        purpose = (
            Purpose.PREFETCH if prefetch else Purpose.CHILDS_PREFETCH if leader and leader.early else Purpose.DEMAND
        )
        if self._has_parent:
            asked |= {semantics.PURPOSE: "prefetch"} if prefetch else _for_parent(leader)
        flight = self._flight(key, Request(self._origin + key.target, asked), headers, purpose)
        flight.stale = stale
        self._joinable.setdefault(key, flight)
        self._counters.fetches["prefetch" if flight.early else "demand"] += 1
        flight.start(
            self._retrying if self._retries_after_s and flight.media and not self._shared else self._fetch, leader
        )
        return flight

    def _retrying(self, request: Request, flight: Flight) -> Transfer:
        # A parent is not to take a second request for the viewer's own, and plan from it.
        marks = {semantics.PURPOSE: "prefetch"} if self._has_parent else {}
        return Retrying(cast(Fetch, self._fetch), self.clock, self._retries_after_s or 0.0, marks, request, flight)

    def prefetch(self, key: Key, headers: Headers) -> Flight:
        headers = {name: value for name, value in headers.items() if name not in semantics.RARE_HEADERS}
        return self.launch(key, headers, None, self.store.find(key, headers), prefetch=True)

    def prefetch_used(self, number: int) -> None:
        self._counters.prefetches_used += 1
        if self._handler.log:
            self._handler.log(events.PrefetchUsed(self.clock.now(), number))

    # What a flight tells its owner.

    def unix_time(self) -> float | None:
        return self._unix_time()

    def unlist(self, flight: Flight) -> None:
        if self._joinable.get(flight.key) is flight:
            del self._joinable[flight.key]

    def joined(self, flight: Flight) -> None:
        self._joined[flight.early][flight.number] = flight

    def turned_away(self, answer: Answer) -> None:
        if answer.visit:
            answer.visit.outcome = "miss"
        self.launch(answer.key, answer.request.headers, answer)

    def heard(self, flight: Flight, entry: Entry) -> None:
        method, target = flight.request.method, flight.key.target
        rehome(entry.headers, self._origin, target)
        stored = (
            self.store.find(Key(target), flight.request.headers) if method == "HEAD" and entry.status == 200 else None
        )
        changed = stored is not None and not semantics.same_version(stored.headers, entry.headers)
        if changed or (method not in _SAFE_METHODS and entry.status < 400):
            self.store.invalidate(target)
            for other in [each for each in self._flights.values() if each.key.target == target]:
                other.superseded = True
                self.unlist(other)

    def landed(self, flight: Flight, entry: Entry) -> None:
        place = self._catalog.locate(flight.key)
        static = None
        if place and place.position is None and entry.status == (206 if flight.key.range else 200):
            if flight.key == place.ladder.title.key(place.ladder.rungs[place.rung].index):
                further = self._catalog.learn_index(place.ladder, place.rung, entry.body())
                if further and not self.running(further):
                    self.launch(further, flight.request.headers, None)
        elif not place and may_be_manifest(entry):
            static = self._catalog.learn(entry, flight.host)
        entry.is_manifest = bool(static)
        lifetime_s = semantics.stated_lifetime_s(entry.headers)
        if lifetime_s is None:
            lifetime_s = 0.0 if static is False else semantics.guessed_lifetime_s(entry.headers, bool(place or static))
        entry.lifetime_s = lifetime_s
        if flight.prefetch and not (flight.readers or flight.served):
            entry.unused_prefetch = flight.number
        if flight.storable and not flight.superseded and (lifetime_s or semantics.validators(entry.headers)):
            item = item_of(entry, place, self.clock.now(), len(flight.readers), flight.early)
            unknown = not place and static is None
            takes_slot = item.index is not None or (unknown and not self.store.capacity.in_segments)
            if not (takes_slot and self._shared):
                self.store.add(entry, item, flight.request.headers, takes_slot)
        if flight.prefetch and not entry.unused_prefetch:
            self.prefetch_used(flight.number)
        for answer in flight.readers.copy():
            if flight.nearby and answer.visit:
                answer.visit.outcome = "hit"
            self._handler.ready(answer, entry)

    def ended(self, flight: Flight, complete: bool) -> None:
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
