"""Turns a prefetch policy's picks into fetches, and cancels those that nobody wants any more.

A request passes three moments: it is "requested", its segment is "fetched" into the cache, and it is "sent" to the
client. The policy is asked for a plan at the moment that `prefetch_after` names. Its picks are fetched at once, or,
with `demand_first`, are handed to the scheduler.
"""

import operator
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from cache_node.entry import Key
from cache_node.fetching.prefetch_queue import PlannedFetch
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
"""The most prefetches that run at once without the scheduler. Our choice."""
_TURN_S = 1.0
"""Picks with no due time count as due this far apart, so that sessions take turns. Our choice."""

_PRIVATE = "the request is private"


class Prefetcher:
    """Asks the policy for picks at the right moments, and has them fetched."""

    def __init__(
        self, policy: Prefetch, upstream: Fetches, settings: CacheSettings, journal: Journal | None = None
    ) -> None:
        self._journal = journal
        self.policy = policy
        self.scheduler: Scheduler | None = None
        if policy.demand_first or settings.demand_first:
            self.scheduler = Scheduler(upstream, journal, opens_early=settings.prefetch_after == "requested")
        self._upstream = upstream
        self._moments = ("requested", "sent") if policy.plans_twice else (settings.prefetch_after,)
        self._running: set[SharedFetch] = set()
        self._by_session: dict[Session, set[SharedFetch]] = {}

    def requested(self, answer: Answer, session: Session, visit: Visit) -> None:
        """Acts on a new request: drops the picks that it makes moot, paces its response, and plans if it is time to."""
        if session.sought:
            self.withdraw(session)
        if self.scheduler:
            self.scheduler.passed(session)
        pace_bps = self.policy.pace_bps(session) if session.ladder.kind == "video" else None
        if pace_bps:
            answer.held = True
            visit.paced = True
            paced_s = 8 * session.size_bytes(visit.index, visit.rung) / pace_bps
            self._upstream.clock.call_later(paced_s, answer.let_go)
        self.reached("requested", session, visit)
        if visit.ready_s is not None:
            self.reached("fetched", session, visit)

    def reached(self, moment: str, session: Session, visit: Visit) -> None:
        """Plans if this is the moment for it, and the request is still its session's latest."""
        if moment in self._moments and not session.ended and session.visits[-1] is visit:
            self._plan(session)

    def step(self) -> None:
        """Lets the scheduler, if there is one, decide anew what is fetched."""
        if self.scheduler:
            self.scheduler.step()

    def _plan(self, session: Session) -> None:
        picks = self.policy.plan(session) if session.ladder.kind == "video" else self.policy.plan_audio(session)
        if picks is None or isinstance(picks, Pick):
            raise RunError(f"{type(self.policy).__name__}.plan() must return a list of picks, or [], not {picks!r}")
        picks = self._log_picks(session, picks) if self._journal else islice(picks, MAX_PICKS)
        plan: list[PlannedFetch] = []
        for pick in picks:
            ladder, index, rung = self._resolve(session, pick)
            key = session.key(index, rung, ladder)
            if not key or "authorization" in session.headers:
                if self._journal:
                    reason = _PRIVATE if key else "the title has no such segment"
                    self._journal.note_pick("skipped", session, index, rung, reason)
                continue
            # A player that changes its rung or its period needs an init segment too.
            init = ladder.inits[rung] if rung != session.rung or ladder is not session.ladder else None
            if init:
                init = session.spelled(init)
            if self.scheduler:
                due_s = session.now_s + _TURN_S * len(plan) if pick.due_s is None else pick.due_s
                firm = pick.due_s is not None and pick.segment == session.index + 1 and not plan
                size_bytes = session.size_bytes(pick.segment, pick.rung)
                start_s = getattr(pick, "start_s", None)  # Only a TimedPick has one.
                plan.append(PlannedFetch(key, init, pick.segment, size_bytes, due_s, firm, start_s))
            else:
                if init:
                    self._prefetch_now(init, session.headers, session)
                self._prefetch_now(key, session.headers, session)
        if self.scheduler:
            self.scheduler.replace(session, plan)

    def _log_picks(self, session: Session, picks: Iterable[Pick]) -> Iterator[Pick]:
        """Yields the picks that count, and writes each in the decision log."""
        assert self._journal
        count = 0
        for pick in islice(picks, MAX_PICKS):
            _, index, rung = self._resolve(session, pick)
            self._journal.note_pick("picked", session, index, rung)
            count += 1
            yield pick
        if not count:
            self._journal.note_pick("picked nothing", session, session.index, session.rung)
        # To ask a generator for one more would run code that a run without this log does not.
        if isinstance(picks, Sequence) and len(picks) > MAX_PICKS:
            reason = f"a plan has {MAX_PICKS} picks at most, so this one and all after it are ignored"
            self._journal.note_pick("skipped", session, picks[MAX_PICKS].segment, picks[MAX_PICKS].rung, reason)

    def _resolve(self, session: Session, pick: Pick) -> tuple[Ladder, int, int]:
        """Checks a pick, and returns its ladder, index and rung. It may lie in a later period."""
        ladder = session.ladder
        try:
            index, rung = operator.index(pick.segment), operator.index(pick.rung)
        except (TypeError, AttributeError):
            raise RunError(f"{type(self.policy).__name__}.plan() gave {pick!r}, not a Pick of whole numbers") from None
        if not 0 <= rung < len(ladder.rungs):
            raise RunError(
                f"{type(self.policy).__name__} picked rung {rung} for segment {index}; "
                f"the ladder has 0 to {len(ladder.rungs) - 1}"
            )
        # In a later period, it is the highest rung within the same bitrate.
        while ladder.following and (segments := ladder.rungs[rung].segments) is not None and index >= len(segments):
            index -= len(segments)
            rung = highest_rung(ladder.following.bitrates_bps, ladder.bitrates_bps[rung])
            ladder = ladder.following
        # A player goes on after a gap, and so does prefetching.
        if segments := ladder.rungs[rung].segments:
            index = segments.past_gaps(index)
        return ladder, index, rung

    def _prefetch_now(self, key: Key, headers: Headers, session: Session | None) -> None:
        """Starts a prefetch unless there is a reason not to, and notes that the session wants it."""
        fetch = self._upstream.running(key)
        why_not = ""
        if "authorization" in headers:
            fetch = None
            why_not = _PRIVATE
        elif self._upstream.fresh(key, headers):
            fetch = None
            why_not = STORED
        elif fetch:
            why_not = ON_ITS_WAY
        elif len(self._running) >= _MAX_RUNNING:
            why_not = f"{_MAX_RUNNING} prefetches are running"
        else:
            fetch = self._upstream.prefetch(key, headers)
            self._running.add(fetch)
        if self._journal:
            action = "skipped" if why_not else "started"
            self._journal.note(action, key, why_not, session, fetch.number if fetch else None)
        if session and fetch:
            fetch.wanted_by.add(session)
            self._by_session.setdefault(session, set()).add(fetch)

    def follow(self, keys: list[Key], answer: Answer, who: str) -> None:
        """Fetches what a hint names."""
        for key in keys:
            if self._journal:
                self._journal.note("picked", key, f"the {who} announced it", answer.session)
            self._prefetch_now(key, answer.request.headers, answer.session)

    def withdraw(self, session: Session) -> None:
        """Cancels what is being fetched only for a session that has sought, given up a request or gone."""
        if self.scheduler:
            self.scheduler.replace(session, [])
        for fetch in sorted(self._by_session.pop(session, ()), key=lambda each: each.number):
            fetch.wanted_by.discard(session)
            if fetch.prefetch:
                fetch.cancel_if_unwanted()
                if self._journal and fetch.over:
                    self._journal.note("cancelled", fetch.key, "the viewer sought, gave a request up or left", session)

    def ended(self, fetch: SharedFetch) -> None:
        """Forgets a fetch that is over, and lets the scheduler start the next."""
        self._running.discard(fetch)
        for session in fetch.wanted_by:
            self._by_session[session].discard(fetch)
        fetch.wanted_by.clear()
        if self.scheduler:
            self.scheduler.ended(fetch)
            self.scheduler.step()
