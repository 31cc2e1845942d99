"""The request handler. It knows a clock and an upstream fetcher, and nothing of sockets or of the wall."""

import math
import zlib
from collections.abc import Callable

from cache_node import counters
from cache_node.admission import ADMISSIONS
from cache_node.entry import Entry, Key
from cache_node.eviction import EVICTIONS
from cache_node.fetching import hints
from cache_node.fetching.prefetcher import Prefetcher
from cache_node.fetching.shared_fetch import SharedFetch
from cache_node.fetching.upstream import SharedStore, Upstream
from cache_node.health import Health
from cache_node.http import freshness, semantics
from cache_node.http.credentials import credentials_in, is_public
from cache_node.http.url_rewriting import Home, site_of
from cache_node.journal import Journal
from cache_node.knowledge.catalog import Catalog, KnownTitle, Ladder, Place, prelude_paths
from cache_node.knowledge.origin_time import OriginTime
from cache_node.knowledge.sessions import Session, SessionIndex
from cache_node.manifests.sniffing import named_as_manifest
from cache_node.prefetch import PREFETCHES
from cache_node.prefetch.none import NoPrefetch
from cache_node.response import RESPONSES
from cache_node.serving.answer import Answer
from cache_node.serving.matcher import Matcher
from cache_node.settings import CacheSettings
from cache_node.storage.store import Store
from dashcore import events
from dashcore.clock import Clock
from dashcore.fetch import Failure, Fetcher, Headers, Receiver, Reply, Request, split_url
from dashcore.http import cache_status, cmcd, urls
from dashcore.http.ranges import closed_range, is_single
from dashcore.units import parse_capacity

_KEPT_HEADERS, _KEPT_HEADER_BYTES = 40, 4096


def _nameless(peer: str, respell: urls.Respelling | None) -> str:
    """Players at one address that send no id are told apart by their tokens."""
    token = "&".join(respell.own_arguments) if respell else ""
    return f"{peer} {zlib.crc32(token.encode()):x}" if token else peer


def _kept(headers: Headers) -> Headers:
    """A session outlives its requests, so it keeps their headers for its prefetches only as far as they are small."""
    if len(headers) <= _KEPT_HEADERS and len("".join(headers.values())) <= _KEPT_HEADER_BYTES:
        return headers
    needed = credentials_in(headers)
    needed |= {name: headers[name] for name in ("authorization", semantics.SENT_AS) if name in headers}
    # Without its credentials a prefetch would be refused, so the session counts as a private one, and has none.
    if len(needed) > _KEPT_HEADERS or len("".join(needed.values())) > 2 * _KEPT_HEADER_BYTES:
        return {"authorization": ""}
    return needed


class Cache:
    """Answers each request from the store, from a running fetch or with a new one."""

    def __init__(
        self,
        settings: CacheSettings,
        clock: Clock,
        fetcher: Fetcher,
        log: events.Log | None = None,
        unix_time: Callable[[], float | None] = lambda: None,
        shared: SharedStore | None = None,
        foresight: object = None,
    ) -> None:
        policy = PREFETCHES.create(settings.prefetch, settings.prefetch_options, settings.seed)
        policy.tell(foresight)
        policy.prepare([model for model, _ in settings.viewer_models])
        eviction = EVICTIONS.create(settings.eviction or policy.eviction, settings.eviction_options, settings.seed)
        self.clock = clock
        self.log = log
        admission = ADMISSIONS.create(settings.admission, settings.admission_options, settings.seed)
        self.store = Store(parse_capacity(settings.capacity), eviction, settings.margin_bytes, admission)
        response = RESPONSES.create(settings.response, settings.response_options, settings.seed)
        self._matcher = Matcher(response, eviction, self.store, admission)
        self.counters = counters.Counters()
        self.origin_time = OriginTime(clock, in_a_run=not settings.among_strangers)
        self.catalog = Catalog(
            lambda title: self._sessions.forget(title), settings.among_strangers, self.origin_time, self._restarted
        )
        self._journal = Journal(clock, log, self.catalog) if log and settings.logs_decisions else None
        self.store.journal = self._journal
        self._name = cache_status.identifier(settings.name)
        self._settings = settings
        self._models = {viewer: model for model, viewers in settings.viewer_models for viewer in viewers}
        self.home = Home(settings.origin, settings.origin_host)
        self.health = Health(self.counters, not isinstance(policy, NoPrefetch), settings.among_strangers)
        self._upstream = Upstream(self, settings, fetcher, unix_time, shared, policy)
        self._prefetcher = Prefetcher(policy, self._upstream, settings, self._journal)
        self._sessions: SessionIndex = SessionIndex(
            self._new_session, self._prefetcher.withdraw, settings.among_strangers
        )
        if self._prefetcher.scheduler:
            eviction.plans = self._prefetcher.scheduler.needed_s

    def serve(self, request: Request, receiver: Receiver) -> Reply:
        now_s, is_get = self.clock.now(), request.method == "GET"
        key, argument = self._key_of(request)
        answer = Answer(request, key, receiver, self._closed, self._name)
        target = key.target
        ordinary = is_get and target[:1] == "/" and target != "/metrics" and "#" not in target and not self.home.folder
        if not ordinary and self._answered_apart(answer):
            return answer
        place = answer.place = self.catalog.locate(key) if is_get else None
        data = answer.told = request.cmcd or cmcd.read(
            request.headers, argument, place.ladder.kind[0] if place else "v"
        )
        if place:
            self._note(answer, place, data, now_s)
        elif "range" in request.headers and (file := self.catalog.finder.unindexed(key)):
            self._ask_for_indexes(file, answer)
        if not (self._matcher.active and self._substituted(answer, data, now_s)):
            self._route(answer, now_s)
        prefetcher = self._prefetcher
        if self._journal and answer.visit:
            self._journal.note("requested", key, answer.visit.outcome, answer.session)
        whole = answer.entry if answer.entry and answer.entry.complete else None
        if whole:
            self._measure(answer, whole, now_s)
        if answer.session and answer.visit:
            prefetcher.requested(answer, answer.session, answer.visit)
        prefetcher.step()
        if prefetcher.policy.follows_announcements:
            self._follow(hints.of_player(self.home, key, data, self._respelling(answer)), answer, "player")
            if whole:
                self._follow_origin(answer, whole)
        return answer

    def _key_of(self, request: Request) -> tuple[Key, str]:
        """Also gives the text of the request's CMCD argument."""
        target = request.url
        if target[:1] != "/" and target.lower().startswith(("http://", "https://")):
            target = split_url(target)[1]
        target, argument = cmcd.split(target)
        if self._settings.ignore_query and (keyed := urls.without(target, self._settings.ignore_query)) != target:
            request.headers[semantics.SENT_AS], target = target, keyed
        part = request.headers.get("range", "") if request.method == "GET" else ""
        # A manifest can be rewritten only as a whole.
        return Key(target, part if part and part != "bytes=0-" and not named_as_manifest(target) else ""), argument

    def close(self) -> None:
        """Gives up the running fetches, so that their bytes are logged."""
        self._prefetcher.scheduler = None
        for flight in list(self._upstream.flights()):
            flight.cancel()

    def _answered_apart(self, answer: Answer) -> bool:
        method, target = answer.request.method, answer.key.target
        if method in ("CONNECT", "TRACE"):
            answer.say(501, f"{method} is not supported")
        elif not target.startswith("/") or "#" in target or self.home.escapes(target):
            answer.say(400, "the request must name a path on the origin")
        elif target == "/metrics" and method in ("GET", "HEAD"):
            answer.say(200, self._metrics(), content_type=counters.CONTENT_TYPE)
        elif method not in ("GET", "HEAD"):
            self._upstream.pass_on(answer, "method")
        else:
            return False
        return True

    def _metrics(self) -> str:
        unused = self.counters.fetches["prefetch"] - self.counters.prefetches_used
        gauges = {
            "stored_bytes": ("Body bytes in the store.", self.store.size_bytes),
            "stored_objects": ("Objects in the store.", len(self.store)),
            "transit_bytes": ("Body bytes held outside the store.", self.store.transit_bytes),
            "running_fetches": ("Fetches from the origin under way.", len(self._upstream)),
            "unused_prefetches": ("Prefetches that nobody has asked for so far.", unused),
            "sessions": ("Sessions remembered, audio and video apart.", len(self._sessions)),
            "titles": ("Titles learnt from manifests.", len(self.catalog)),
        }
        return self.counters.render(self.store.evictions, gauges)

    def _restarted(self, title: KnownTitle) -> None:
        for entry in self.store.of_title(title.target, prelude_paths(title)):
            self.store.remove(entry)

    def _new_session(self, viewer: str, ladder: Ladder) -> Session:
        if self._settings.flush_on_new_session and ladder.kind == "video":
            self.store.flush()
        self.catalog.keep(ladder.title)
        session = Session(viewer, ladder, self._prefetcher.policy.forecaster(self._settings.alpha), self._upstream)
        session.model = self._models.get(viewer, {})
        return session

    def _respelling(self, answer: Answer, place: Place | None = None) -> urls.Respelling | None:
        """How the request differs from what the manifest names."""
        place = place or answer.place
        if not place or place.named == answer.key:
            return None
        asked = self.catalog.finder.moved_from.get(answer.key, answer.key)
        return None if place.named == asked else urls.Respelling(place.named.target, asked.target)

    def _note(self, answer: Answer, place: Place, data: cmcd.Data, now_s: float) -> None:
        request, ladder = answer.request, place.ladder
        if not ladder.indexes_asked:
            self._ask_for_indexes(place, answer)
        # A child's prefetch is a guess, and planning from it would pile a guess upon a guess.
        if place.position is not None and not answer.early:
            respell = self._respelling(answer)
            viewer = str(data.get("sid") or _nameless(request.peer, respell))[:64]
            session = answer.session = self._sessions.get(viewer, ladder, now_s)
            answer.visit = session.visit(place, data, now_s, self._settings.shared_clock)
            session.headers = _kept(request.headers)
            session.respell = respell if len(answer.key.target) <= _KEPT_HEADER_BYTES else None

    def _ask_for_indexes(self, place: Place, answer: Answer) -> None:
        """A rung's segments may be known only from its sidx box or its playlist, which no player need ask for."""
        ladder, respell = place.ladder, self._respelling(answer, place)
        ladder.indexes_asked = True
        for each in ladder.rungs:
            if (key := ladder.title.key(each.index)) and each.segments is None:
                key = Key(respell(key.target), key.range) if respell else key
                if key != answer.key and not self._upstream.running(key):
                    self._upstream.launch(key, answer.request.headers, None)

    def _follow_origin(self, answer: Answer, entry: Entry) -> None:
        """Only as an object is served to a viewer. If a prefetch's hint counted, one request would pull in a title."""
        if not answer.early and entry.status in freshness.WITH_CONTENT and answer.request.method == "GET":
            named = hints.of_origin(self.home, answer.key, entry.headers, self._respelling(answer))
            self._follow(named, answer, "origin")

    def _follow(self, keys: list[Key], answer: Answer, who: str) -> None:
        """Of a live stream, only what is known to exist is fetched."""
        keys = [Key(urls.without(key.target, self._settings.ignore_query), key.range) for key in keys]
        if keys and self.catalog.finder.is_among_live(answer.key):
            keys = [key for key in keys if (place := self.catalog.locate(key)) and place.exists]
        self._prefetcher.follow(keys, answer, who)

    def _substituted(self, answer: Answer, data: cmcd.Data, now_s: float) -> bool:
        session, visit = answer.session, answer.visit
        if not session or not visit:
            return False
        fetching = self._joinable(answer) is not None
        entry = self._matcher.match(
            answer, session, session.ladder.kind == "video" and data.get(cmcd.ANY_RUNG) is True, fetching
        )
        if entry:
            self.counters.requests["virtual"] += 1
            visit.outcome = "virtual"
            self._use(entry, now_s)
            answer.read_from(entry, "hit; detail=virtual", other_rung=visit.served_rung)
        return entry is not None

    def _route(self, answer: Answer, now_s: float) -> None:
        key, headers, upstream = answer.key, answer.request.headers, self._upstream
        entry = self.store.find(key, headers)
        plain = semantics.RARE_HEADERS.isdisjoint(headers)
        for_origin = not plain and not semantics.ORIGIN_CONDITIONS.isdisjoint(headers)
        # Only a stored whole can be held against If-Range here.
        needs_whole = not plain and "if-range" in headers and bool(key.range)
        if for_origin or (needs_whole and entry and entry.status != 200):
            entry = None
        if entry:
            age_s = now_s - entry.born_s
            if (plain and age_s < entry.lifetime_s) or self._will_do(answer, entry, age_s):
                self._hit(answer, entry, age_s, now_s)
                return
            answer.reason = "request" if age_s < entry.lifetime_s else "stale"
        elif (
            key.range and plain and (part := self.store.find_around(key, headers)) and upstream.fresh(part.key, headers)
        ):
            self._hit(answer, part, now_s - part.born_s, now_s)
            return
        elif others := self.store.variants(key):
            answer.reason = "request" if "authorization" in headers else "vary-miss"
            if answer.place and not is_public(others[0].headers):
                self.health.unshared(others[0].credentials, headers)
        control = freshness.directives(headers.get("cache-control", ""))
        only_head = answer.request.method == "HEAD" and not named_as_manifest(key.target)
        if "only-if-cached" in control:
            answer.say(504, "not in the cache", "detail=only-if-cached")
        elif for_origin or needs_whole:
            upstream.pass_on(answer, "bypass")
        elif only_head or "no-store" in control or (key.range and not is_single(key.range)):
            upstream.pass_on(answer, answer.reason)
        elif (flight := self._joinable(answer)) and (plain or freshness.acceptable(headers, 0, 1)):
            self._count(answer, "prefetching" if flight.early else "collapsed")
            if answer.visit and flight.early:
                answer.visit.outcome = "prefetching"
            flight.join(answer)
        else:
            self._count(answer, "miss")
            self.health.missed(answer.place, answer.session)
            if (unfinished := upstream.running(key)) and not self._joinable(answer):
                upstream.unlist(unfinished)
            else:
                unfinished = None
            upstream.launch(key, headers, answer, stale=entry)
            if unfinished:
                unfinished.cancel()
                if self._journal:
                    self._journal.note("cancelled", key, "it was asked for, and join_prefetch is off", answer.session)

    def _will_do(self, answer: Answer, entry: Entry, age_s: float) -> bool:
        """For a request with demands of its own, or a stale response. One that may be is refreshed meanwhile."""
        headers, stale_s = answer.request.headers, age_s - entry.lifetime_s
        if not freshness.acceptable(headers, age_s, entry.lifetime_s):
            return False
        if stale_s < freshness.tolerated_s(headers, entry.headers):
            return True
        if stale_s >= freshness.grace_s(entry.headers, "stale-while-revalidate"):
            return False
        if not self._upstream.running(entry.key):
            self._upstream.launch(entry.key, semantics.plain(headers), None, stale=entry)
        return True

    def fall_back(self, answer: Answer, failure: Failure) -> None:
        """A stale copy is better than an error, unless the origin or the client has said otherwise."""
        headers, now_s = answer.request.headers, self.clock.now()
        open_to_it = not answer.entry and answer.reason == "stale" and semantics.ORIGIN_CONDITIONS.isdisjoint(headers)
        entry = self.store.find(answer.key, headers) if open_to_it else None
        age_s = now_s - entry.born_s if entry else 0.0
        if entry and freshness.may_be_stale(entry.headers) and freshness.acceptable(headers, age_s, entry.lifetime_s):
            self._use(entry, now_s)
            answer.read_from(
                entry, f"fwd=stale; ttl={math.floor(entry.lifetime_s - age_s)}; detail=origin-failed", age_s
            )
        else:
            answer.fail(failure)

    def _joinable(self, answer: Answer) -> SharedFetch | None:
        flight = self._upstream.running(answer.key)
        cut = flight and not self._settings.join_prefetch and flight.prefetch and flight.media and not flight.readers
        return None if cut and not answer.early else flight

    def _count(self, answer: Answer, outcome: str) -> None:
        self.counters.requests["child-prefetch" if answer.early else outcome] += 1

    def _use(self, entry: Entry, now_s: float) -> None:
        self.store.touch(entry, now_s)
        if entry.unused_prefetch:
            self._upstream.prefetch_used(entry.unused_prefetch)
            entry.unused_prefetch = None

    def _hit(self, answer: Answer, entry: Entry, age_s: float, now_s: float) -> None:
        self._count(answer, "hit")
        if answer.visit:
            answer.visit.outcome = "hit"
        self._use(entry, now_s)
        if entry.is_manifest:
            self.catalog.learn(entry, site_of(answer.request.headers))
        answer.read_from(entry, "hit", age_s)

    def _measure(self, answer: Answer, entry: Entry, now_s: float) -> bool:
        session, visit = answer.session, answer.visit
        if entry.status not in freshness.WITH_CONTENT:
            return False
        if not answer.place:
            self.health.unplaced(answer.key.target, answer.told, entry.headers.get("content-type", ""))
        if not session or not visit:
            return False
        part = closed_range(answer.key.range) if answer.key.range else None
        session.ready(visit, part[1] - part[0] + 1 if part else entry.size, now_s)
        # A first request that is served from the store takes no time, so it says nothing of the client's throughput.
        measured = session.average_bps or visit.outcome not in ("hit", "virtual")
        if self.log and measured and session.ladder.kind == "video":
            self.log(events.Forecast(now_s, session.id, session.average_bps, session.forecast_bps or 0.0))
        return True

    def ready(self, answer: Answer, entry: Entry) -> None:
        if self._measure(answer, entry, self.clock.now()) and answer.session and answer.visit:
            self._prefetcher.reached("fetched", answer.session, answer.visit)
        if self._prefetcher.policy.follows_announcements:
            self._follow_origin(answer, entry)

    def fetch_ended(self, flight: SharedFetch) -> None:
        self._prefetcher.ended(flight)

    def _closed(self, answer: Answer, delivered: bool) -> None:
        session, visit = answer.session, answer.visit
        if answer.entry:
            self.store.release(answer.entry)
        if not session or not visit:
            return
        visit.closed = True
        if delivered and visit.ready_s is not None:
            visit.delivered_s = self.clock.now()
            if visit.outcome == "miss" and session.ladder.kind == "video":
                self._upstream.backhaul.missed(visit.throughput_bps or 0.0)
            self._prefetcher.reached("sent", session, visit)
        elif not answer.written and session.visits[-1] is visit:
            self._prefetcher.withdraw(session)
