"""The request handler. It knows a clock and an upstream fetcher, and nothing of sockets or of the wall."""

import re
from collections.abc import Callable

from cache_node import counters
from cache_node.admission import ADMISSIONS
from cache_node.eviction import EVICTIONS
from cache_node.fetching.flight import Flight
from cache_node.fetching.prefetcher import Prefetcher, announced
from cache_node.fetching.upstream import SharedStore, Upstream, host_of
from cache_node.http import semantics
from cache_node.http.answer import Answer
from cache_node.journal import Journal
from cache_node.knowledge.catalog import Catalog, Ladder, Place
from cache_node.knowledge.sessions import Session, SessionIndex
from cache_node.prefetch import PREFETCHES
from cache_node.response import RESPONSES
from cache_node.settings import CacheSettings
from cache_node.storage.entry import Entry, Key
from cache_node.storage.matcher import Matcher
from cache_node.storage.store import Store
from dashcore import cache_status, cmcd, events
from dashcore.clock import Clock
from dashcore.fetch import Fetcher, Receiver, Reply, Request, split_url
from dashcore.ranges import closed_range, is_single
from dashcore.units import parse_capacity

_CLIMBING = re.compile(r"(/|%2f|\\|%5c)(\.|%2e){2}($|[/\\;]|%2f|%5c)", re.IGNORECASE)
_KEPT_HEADERS, _KEPT_HEADER_BYTES = 40, 4096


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
        eviction = EVICTIONS.create(settings.eviction or policy.eviction, settings.eviction_options, settings.seed)
        self.clock = clock
        self.log = log
        admission = ADMISSIONS.create(settings.admission, settings.admission_options, settings.seed)
        self.store = Store(parse_capacity(settings.capacity), eviction, settings.margin_bytes, admission)
        response = RESPONSES.create(settings.response, settings.response_options, settings.seed)
        self._matcher = Matcher(response, eviction, self.store, admission)
        self.counters = counters.Counters()
        self.catalog = Catalog(lambda title: self._sessions.forget(title), settings.among_strangers)
        self._journal = Journal(clock, log, self.catalog) if log and settings.logs_decisions else None
        self.store.journal = self._journal
        self._name = cache_status.identifier(settings.name)
        self._settings = settings
        self._confined = split_url(settings.origin.rstrip("/"))[1] != "/"
        self._upstream = Upstream(self, settings, fetcher, unix_time, shared, policy.retries_after_s)
        self._prefetcher = Prefetcher(policy, self._upstream, settings, self._journal)
        self._sessions: SessionIndex = SessionIndex(
            self._new_session, self._prefetcher.withdraw, settings.among_strangers
        )
        if self._prefetcher.scheduler:
            eviction.plans = self._prefetcher.scheduler.needed_s

    def serve(self, request: Request, receiver: Receiver) -> Reply:
        headers, now_s, is_get = request.headers, self.clock.now(), request.method == "GET"
        target = request.url
        if target[:1] != "/" and target.lower().startswith(("http://", "https://")):
            target = split_url(target)[1]
        target, told = cmcd.take(target, headers)
        part = headers.get("range", "") if is_get else ""
        key = Key(target, "" if part == "bytes=0-" else part)
        answer = Answer(request, key, receiver, self._closed, self._name)
        ordinary = is_get and target[:1] == "/" and target != "/metrics" and "#" not in target and not self._confined
        if not ordinary and self._answered_apart(answer):
            return answer
        place = self.catalog.locate(key) if is_get else None
        data = answer.told = cmcd.parse(told) if told else request.cmcd or {}
        if place:
            self._note(answer, place, data, now_s)
        elif part and (ladder := self.catalog.unindexed(key)):
            self._ask_for_indexes(ladder, answer)
        if not (self._matcher.active and self._substituted(answer, data, now_s)):
            self._route(answer, now_s)
        prefetcher = self._prefetcher
        if self._journal and answer.visit:
            self._journal.note("requested", key, answer.visit.outcome, answer.session)
        if answer.entry and answer.entry.complete:
            self._measure(answer, answer.entry, now_s)
        if answer.session and answer.visit:
            prefetcher.requested(answer, answer.session, answer.visit)
        prefetcher.step()
        wanted = prefetcher.policy.follows_announcements and announced(key, data)
        if wanted and not self._escapes(wanted.target):
            if self._journal:
                self._journal.note("picked", wanted, "the player announced it", answer.session)
            prefetcher.want(wanted, headers, answer.session)
        return answer

    def close(self) -> None:
        """Gives up the running fetches, so that their bytes are logged."""
        self._prefetcher.scheduler = None
        for flight in list(self._upstream.flights()):
            flight.cancel()

    def _escapes(self, target: str) -> bool:
        return self._confined and bool(_CLIMBING.search(target.partition("?")[0]))

    def _answered_apart(self, answer: Answer) -> bool:
        method, target = answer.request.method, answer.key.target
        if method in ("CONNECT", "TRACE"):
            answer.say(501, f"{method} is not supported")
        elif not target.startswith("/") or "#" in target or self._escapes(target):
            answer.say(400, "the request must name a path on the origin")
        elif target == "/metrics" and method in ("GET", "HEAD"):
            answer.say(200, self._metrics(), content_type=counters.CONTENT_TYPE)
        elif method not in ("GET", "HEAD"):
            self._upstream.pass_on(answer, "method")
        else:
            return False
        return True

    def _metrics(self) -> str:
        gauges = {
            "stored_bytes": ("Body bytes in the store.", self.store.size_bytes),
            "stored_objects": ("Objects in the store.", len(self.store)),
            "transit_bytes": ("Body bytes held outside the store.", self.store.transit_bytes),
            "running_fetches": ("Fetches from the origin under way.", len(self._upstream)),
            "sessions": ("Sessions remembered, audio and video apart.", len(self._sessions)),
            "titles": ("Titles learnt from manifests.", len(self.catalog)),
        }
        return self.counters.render(self.store.evictions, gauges)

    def _new_session(self, viewer: str, ladder: Ladder) -> Session:
        if self._settings.flush_on_new_session and ladder.kind == "video":
            self.store.flush()
        self.catalog.keep(ladder.title)
        return Session(viewer, ladder, self._settings.alpha, self._upstream)

    def _note(self, answer: Answer, place: Place, data: cmcd.Data, now_s: float) -> None:
        request, ladder = answer.request, place.ladder
        if not ladder.indexes_asked:
            self._ask_for_indexes(ladder, answer)
        # A child's prefetch is a guess, and planning from it would pile a guess upon a guess.
        if place.position is not None and not answer.early:
            session = answer.session = self._sessions.get(str(data.get("sid") or request.peer)[:64], ladder, now_s)
            answer.visit = session.visit(place, data, now_s, self._settings.shared_clock)
            headers = request.headers
            # A session outlives its requests, so it keeps their headers for its prefetches only if they are small.
            if len(headers) > _KEPT_HEADERS or len("".join(headers.values())) > _KEPT_HEADER_BYTES:
                headers = {"authorization": ""} if "authorization" in headers else {}
            session.headers = headers

    def _ask_for_indexes(self, ladder: Ladder, answer: Answer) -> None:
        """A single-file rung's segments are known only from its sidx box, which a player may never ask for alone."""
        ladder.indexes_asked = True
        for each in ladder.rungs:
            key = ladder.title.key(each.index)
            if key and key != answer.key and each.segments is None and not self._upstream.running(key):
                self._upstream.launch(key, answer.request.headers, None)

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
            if age_s < entry.lifetime_s and (plain or semantics.acceptable(headers, age_s, entry.lifetime_s)):
                self._hit(answer, entry, age_s, now_s)
                return
            answer.reason = "request" if age_s < entry.lifetime_s else "stale"
        elif self.store.variants(key):
            answer.reason = "request" if "authorization" in headers else "vary-miss"
        control = semantics.directives(headers.get("cache-control", ""))
        if "only-if-cached" in control:
            answer.say(504, "not in the cache", "detail=only-if-cached")
        elif for_origin or needs_whole:
            upstream.pass_on(answer, "bypass")
        elif answer.request.method == "HEAD" or "no-store" in control or (key.range and not is_single(key.range)):
            upstream.pass_on(answer, answer.reason)
        elif (flight := self._joinable(answer)) and (plain or semantics.acceptable(headers, 0, 1)):
            self._count(answer, "prefetching" if flight.early else "collapsed")
            if answer.visit and flight.early:
                answer.visit.outcome = "prefetching"
            flight.join(answer)
        else:
            self._count(answer, "miss")
            if (unfinished := upstream.running(key)) and not self._joinable(answer):
                upstream.unlist(unfinished)
            else:
                unfinished = None
            upstream.launch(key, headers, answer, stale=entry)
            if unfinished:
                unfinished.cancel()
                if self._journal:
                    self._journal.note("cancelled", key, "it was asked for, and join_prefetch is off", answer.session)

    def _joinable(self, answer: Answer) -> Flight | None:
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
            self.catalog.learn(entry, host_of(answer.request.headers))
        answer.read_from(entry, "hit", age_s)

    def _measure(self, answer: Answer, entry: Entry, now_s: float) -> bool:
        session, visit = answer.session, answer.visit
        if not session or not visit or entry.status not in (200, 206):
            return False
        part = closed_range(answer.key.range) if answer.key.range else None
        session.ready(visit, part[1] - part[0] + 1 if part else entry.size, now_s)
        if self.log and session.ladder.kind == "video":
            self.log(events.Forecast(now_s, session.id, session.average_bps, session.forecast_bps or 0.0))
        return True

    def ready(self, answer: Answer, entry: Entry) -> None:
        if self._measure(answer, entry, self.clock.now()) and answer.session and answer.visit:
            self._prefetcher.reached("fetched", answer.session, answer.visit)

    def fetch_ended(self, flight: Flight) -> None:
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
