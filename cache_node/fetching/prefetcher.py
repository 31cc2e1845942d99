"""The prefetch manager: it turns a policy's picks into fetches, and cancels those that nobody wants."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from cache_node.entry import Key
from cache_node.fetching.prefetch_queue import Wish
from cache_node.fetching.scheduler import ON_ITS_WAY, STORED, Fetches, Scheduler
from cache_node.fetching.shared_fetch import SharedFetch
from cache_node.journal import Journal
from cache_node.knowledge.catalog import Ladder
from cache_node.knowledge.sessions import Session, Visit
from cache_node.prefetch import MAX_PICKS, Pick, Prefetch
from cache_node.serving.answer import Answer
from cache_node.settings import CacheSettings
from dashcore.errors import RunError
from dashcore.fetch import Headers
from players.abr import highest_rung

_MAX_RUNNING = 512
_TURN_S = 1.0


class Prefetcher:
    """Asks the policy for picks at the right moments, and has them fetched."""

    def __init__(
        self, policy: Prefetch, fetches: Fetches, settings: CacheSettings, journal: Journal | None = None
    ) -> None:
        self._journal = journal
        self.policy = policy
        opens_early = settings.prefetch_after == "requested"
        self.scheduler = (
            Scheduler(fetches, journal, opens_early) if policy.demand_first or settings.demand_first else None
        )
        self._fetches = fetches
        self._moments = ("requested", "sent") if policy.plans_twice else (settings.prefetch_after,)
        self._running: set[SharedFetch] = set()
        self._by_session: dict[Session, set[SharedFetch]] = {}

    def requested(self, answer: Answer, session: Session, visit: Visit) -> None:
        if session.sought:
            self.withdraw(session)
        if self.scheduler:
            self.scheduler.passed(session)
        if session.ladder.kind == "video" and (pace_bps := self.policy.pace_bps(session)):
            answer.held = visit.paced = True
            self._fetches.clock.call_later(8 * session.size_bytes(visit.index, visit.rung) / pace_bps, answer.let_go)
        self.reached("requested", session, visit)
        if visit.ready_s is not None:
            self.reached("fetched", session, visit)

    def reached(self, moment: str, session: Session, visit: Visit) -> None:
        """A request has been made, fetched or sent. Only a session's latest is planned from."""
        if moment in self._moments and not session.ended and session.visits[-1] is visit:
            self._plan(session)

    def step(self) -> None:
        if self.scheduler:
            self.scheduler.step()

    def _plan(self, session: Session) -> None:
        picks = self.policy.plan(session) if session.ladder.kind == "video" else self.policy.plan_audio(session)
        if picks is None or isinstance(picks, Pick):
            raise RunError(f"{type(self.policy).__name__}.plan() must return a list of picks, or [], not {picks!r}")
        wishes: list[Wish] = []
        for pick in self._noted(session, picks) if self._journal else islice(picks, MAX_PICKS):
            ladder, index, rung = self._resolve(session, pick)
            key = session.key(index, rung, ladder)
            if not key or "authorization" in session.headers:
                if self._journal:
                    reason = "the request is private" if key else "the title has no such segment"
                    self._journal.note_pick("skipped", session, index, rung, reason)
                continue
            init = ladder.inits[rung] if rung != session.rung or ladder is not session.ladder else None
            init = init and session.spelled(init)
            if self.scheduler:
                # Picks with no time take turns by their place in their plans.
                due_s = session.now_s + _TURN_S * len(wishes) if pick.due_s is None else pick.due_s
                firm = pick.due_s is not None and pick.segment == session.index + 1 and not wishes
                size_bytes, start_s = session.size_bytes(pick.segment, pick.rung), getattr(pick, "start_s", None)
                wishes.append(Wish(key, init, pick.segment, size_bytes, due_s, firm, start_s))
            else:
                if init:
                    self.want(init, session.headers, session)
                self.want(key, session.headers, session)
        if self.scheduler:
            self.scheduler.replace(session, wishes)

    def _noted(self, session: Session, picks: Iterable[Pick]) -> Iterator[Pick]:
        assert self._journal
        rest, count = iter(picks), 0
        for pick in islice(rest, MAX_PICKS):
            self._journal.note_pick("picked", session, *self._resolve(session, pick)[1:])
            count += 1
            yield pick
        if not count:
            self._journal.note_pick("picked nothing", session, session.index, session.rung)
        # To ask a generator for one more would run code that a run without this log does not.
        if isinstance(picks, Sequence) and len(picks) > MAX_PICKS:
            reason = f"a plan has {MAX_PICKS} picks at most, so this one and all after it are ignored"
            self._journal.note_pick("skipped", session, picks[MAX_PICKS].segment, picks[MAX_PICKS].rung, reason)

    def _resolve(self, session: Session, pick: Pick) -> tuple[Ladder, int, int]:
        ladder = session.ladder
        try:
            index, rung = operator.index(pick.segment), operator.index(pick.rung)
        except (TypeError, AttributeError):
            raise RunError(f"{type(self.policy).__name__}.plan() gave {pick!r}, not a Pick of whole numbers") from None
        if not 0 <= rung < len(ladder.rungs):
            raise RunError(
                f"{type(self.policy).__name__} picked rung {rung}; the ladder has 0 to {len(ladder.rungs) - 1}"
            )
        while ladder.following and (segments := ladder.rungs[rung].segments) is not None and index >= len(segments):
            index -= len(segments)
            rung = highest_rung(ladder.following.bitrates_bps, ladder.bitrates_bps[rung])
            ladder = ladder.following
        return ladder, index, rung

    def want(self, key: Key, headers: Headers, session: Session | None) -> None:
        flight = self._fetches.running(key)
        if "authorization" in headers or self._fetches.fresh(key, headers):
            flight, reason = None, "the request is private" if "authorization" in headers else STORED
        elif flight or len(self._running) >= _MAX_RUNNING:
            reason = ON_ITS_WAY if flight else f"{_MAX_RUNNING} prefetches are running"
        else:
            flight, reason = self._fetches.prefetch(key, headers), ""
            self._running.add(flight)
        if self._journal:
            self._journal.note(
                "skipped" if reason else "started", key, reason, session, flight.number if flight else None
            )
        if session and flight:
            flight.wanted_by.add(session)
            self._by_session.setdefault(session, set()).add(flight)

    def follow(self, keys: list[Key], answer: Answer, who: str) -> None:
        """Fetches what a hint names."""
        for key in keys:
            if self._journal:
                self._journal.note("picked", key, f"the {who} announced it", answer.session)
            self.want(key, answer.request.headers, answer.session)

    def withdraw(self, session: Session) -> None:
        """The session has sought, given up a request or gone: what was fetched for it alone is cancelled."""
        if self.scheduler:
            self.scheduler.replace(session, [])
        for flight in sorted(self._by_session.pop(session, ()), key=lambda each: each.number):
            flight.wanted_by.discard(session)
            if flight.prefetch:
                flight.cancel_if_unwanted()
                if self._journal and flight.over:
                    self._journal.note("cancelled", flight.key, "the viewer sought, gave a request up or left", session)

    def ended(self, flight: SharedFetch) -> None:
        self._running.discard(flight)
        for session in flight.wanted_by:
            self._by_session[session].discard(flight)
        flight.wanted_by.clear()
        if self.scheduler:
            self.scheduler.ended(flight)
            self.scheduler.step()
