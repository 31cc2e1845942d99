"""Schedules prefetches so that they give way to clients. The design is ours.

The picks of all sessions are fetched one at a time, earliest deadline first, and a client's own fetch pauses them.
A session's very next segment becomes urgent when it is nearly due, and then no longer waits for its turn.

Nothing is fetched that the store has no room to keep until it is needed, and what no plan wants any more is cancelled.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Protocol

from cache_node.entry import Key
from cache_node.fetching.prefetch_queue import LazyHeap, Need, PlannedFetch, PrefetchQueue
from cache_node.fetching.shared_fetch import SharedFetch
from cache_node.journal import Journal
from cache_node.knowledge.backhaul import Backhaul
from cache_node.knowledge.sessions import Session
from cache_node.storage.store import Store
from dashcore.clock import Clock, Timer
from dashcore.fetch import Headers

# These three are our choice.
_OVERDUE_S = 60.0
"""A viewer whose next request is this late is taken to have left."""
_LEAD_FACTOR = 1.5
"""A pick becomes urgent when it is due within this many times its expected fetch time."""
_TIMER_SLACK_S = 1e-3
"""A timer may fire slightly early."""

# Reasons in the decision log for not fetching a pick.
STORED = "it is stored already"
ON_ITS_WAY = "it is on its way already"
_REACHED = "the viewer has reached or passed it"


class Fetches(Protocol):
    """What prefetching needs of the cache's upstream side."""

    clock: Clock
    store: Store
    backhaul: Backhaul

    def awaited(self, for_prefetch: bool) -> bool:
        """Whether a client waits for a fetch that began ahead of need, or else for one that did not."""

    def running(self, key: Key) -> SharedFetch | None:
        """Returns the fetch of an object that may still be joined, if there is one."""

    def fresh(self, key: Key, headers: Headers) -> bool:
        """Tells whether a request with these headers would be a hit."""

    def prefetch(self, key: Key, headers: Headers) -> SharedFetch:
        """Starts a prefetch."""


@dataclass(slots=True, eq=False)
class _Plan:
    """What one session wants prefetched, in its policy's order."""

    session: Session
    by_key: dict[Key, PlannedFetch]
    live: bool = True


def _awaits_upstream(session: Session) -> bool:
    return bool(session.visits) and session.visits[-1].ready_s is None


class Scheduler:
    """Decides which of the planned fetches run just now."""

    def __init__(self, upstream: Fetches, journal: Journal | None = None, opens_early: bool = False) -> None:
        """With `opens_early`, the next pick is asked for and held while a client's own fetch runs.

        Its round trip is then behind it when the link falls free.
        """
        self._upstream = upstream
        self._opens_early = opens_early
        self._journal = journal
        self._waiting: dict[tuple[Session, Key], str] = {}
        """For the journal: the picks that have not been started, each with why not."""

        # What is planned.
        self._plans: dict[Session, _Plan] = {}
        self._expiries: LazyHeap[_Plan] = LazyHeap()
        """The plans, by the time at which their viewers count as gone."""
        self._numbers = count()
        self._queue = PrefetchQueue(upstream.store.capacity)
        self._missing: LazyHeap[Need] = LazyHeap()
        """What is not stored, by when it is needed."""
        self._starts: LazyHeap[Need] = LazyHeap()
        """Needs, by the time from which they no longer wait for their turn."""
        self._urgent: dict[Key, Need] = {}
        self._dropped: list[Key] = []
        """What has left all plans since the last step."""

        # What is being fetched.
        self._started: dict[Key, SharedFetch] = {}
        """The fetches that the scheduler has started, running or paused."""
        self._in_turn: list[Key] = []
        """Those that the last step chose to run."""
        self._tried: set[Key] = set()
        """What is not fetched again until a new plan names it, so that a failure does not loop."""

        self._timer: Timer | None = None
        self._stepping = False

    def needed_s(self, key: Key) -> float:
        """Returns when a plan next needs an object, or infinity. See `Need.needed_s`."""
        need = self._queue.needs.get(key)
        return need.needed_s if need else math.inf

    def replace(self, session: Session, plan: list[PlannedFetch]) -> None:
        """Replaces a session's plan."""
        by_key = {planned.key: planned for planned in plan}
        if len(by_key) < len(plan):
            # Of several picks of one object, the first counts.
            by_key |= {planned.key: planned for planned in reversed(plan)}
        now_s = self._upstream.clock.now()
        why = "the next plan does not have it" if plan else "the plan is now empty"
        before = self._plans[session].by_key if session in self._plans else {}
        self._set_plan(session, by_key, why)
        self._tried.difference_update(by_key)
        for planned in by_key.values():
            if before.get(planned.key) != planned or not self._upstream.fresh(planned.key, session.headers):
                self._enqueue(self._queue.add(session, planned, now_s))
            if self._journal:
                self._log_pick(session, planned.key)
        self.step()

    def _log_pick(self, session: Session, key: Key) -> None:
        assert self._journal
        if self._upstream.running(key) or self._upstream.fresh(key, session.headers):
            self._journal.note("skipped", key, ON_ITS_WAY if self._upstream.running(key) else STORED, session)
        else:
            self._waiting.setdefault((session, key), "")

    def _log_waiting(self, journal: Journal, demand: bool) -> None:
        for (session, key), said in list(self._waiting.items()):
            if self._upstream.running(key) or self._upstream.fresh(key, session.headers):
                del self._waiting[session, key]
                journal.note("skipped", key, "it has been fetched for another request", session)
                continue
            reason = "a viewer's own fetch goes first" if demand else "another prefetch goes first"
            if not self._queue.needs[key].fits:
                reason = "the store has no room for it beside the picks that are due sooner"
            if reason != said:
                self._waiting[session, key] = reason
                journal.note("waiting", key, reason, session)

    def passed(self, session: Session) -> None:
        """Drops a viewer's picks of a title up to the segment just asked for, or all of them if it has sought."""
        last = math.inf if session.sought else session.index
        self.drop(session, lambda planned: not planned.other_title and planned.segment <= last, _REACHED)
        for sibling in session.siblings:
            if sibling is not session and sibling.ladder.kind == session.ladder.kind:
                self.drop(sibling, lambda each: each.other_title == session.path and each.segment <= last, _REACHED)

    def drop(self, session: Session, is_moot: Callable[[PlannedFetch], bool], why: str) -> None:
        """Takes some picks out of a session's plan. What runs of them is cancelled at the next step."""
        if plan := self._plans.get(session):
            self._set_plan(session, {key: each for key, each in plan.by_key.items() if not is_moot(each)}, why)

    def has_plan(self, session: Session) -> bool:
        return session in self._plans

    def ended(self, fetch: SharedFetch) -> None:
        if self._started.get(fetch.key) is fetch:
            del self._started[fetch.key]

    def _set_plan(self, session: Session, by_key: dict[Key, PlannedFetch], why_dropped: str) -> None:
        """Makes these the session's plan, and takes the rest of its old plan out of the queue."""
        old = self._plans.pop(session, None)
        if old:
            old.live = False
            now_s = self._upstream.clock.now()
            for key in old.by_key:
                if key in by_key:
                    continue
                if self._journal and self._waiting.pop((session, key), None) is not None:
                    self._journal.note("dropped", key, why_dropped, session)
                self._tried.discard(key)
                need_of_others = self._queue.remove(session, key, now_s)
                if need_of_others:
                    self._enqueue(need_of_others)
                else:
                    self._urgent.pop(key, None)
                    self._dropped.append(key)
        if by_key:
            plan = self._plans[session] = _Plan(session, by_key)
            first = next(iter(by_key.values()))
            self._expiries.push(first.due_s + _OVERDUE_S, next(self._numbers), plan)

    def _enqueue(self, need: Need) -> None:
        """Queues an object for fetching unless it is stored, and notes when it stops waiting for its turn."""
        planned = need.planned
        backhaul = self._upstream.backhaul
        if self._upstream.fresh(planned.key, need.session.headers):
            return
        self._missing.push(need.needed_s, need.number, need)
        if planned.firm:
            fetching_s = 8 * planned.size_bytes / (backhaul.typical_bps or math.inf) + backhaul.round_trip_s
            self._starts.push(planned.due_s - _LEAD_FACTOR * fetching_s, need.number, need)

    def step(self) -> None:
        """Decides anew what runs. Starting or cancelling a fetch may call this again, which does nothing."""
        if self._stepping:
            return
        self._stepping = True
        try:
            self._step()
        finally:
            self._stepping = False

    def _step(self) -> None:
        upstream = self._upstream
        now_s = upstream.clock.now()
        self._expire(now_s)
        self._cancel_dropped()
        self._queue.settle()
        self._mark_urgent(now_s)

        demand = upstream.awaited(for_prefetch=False)
        chosen: dict[Key, Need] = {}
        if not demand:
            chosen = self._choose(busy=upstream.awaited(for_prefetch=True))

        # Pause what has lost its turn, unless a client has joined it.
        for key in self._in_turn:
            if key not in chosen and key in self._started:
                fetch = self._started[key]
                fetch.hold(not fetch.readers)
        self._in_turn = list(chosen)
        for need in chosen.values():
            self._open(need).hold(False)

        if demand and self._opens_early:
            first = self._first_missing()
            if first and first.planned.key not in self._started:
                self._open(first).hold(True)
        if self._journal:
            self._log_waiting(self._journal, demand)

    def _expire(self, now_s: float) -> None:
        """Drops the plans of viewers who seem to have left. One who still waits for a response has not.

        Nor has one who is asking for other titles of a feed.
        """
        while self._expiries.first_rank() < now_s:
            plan = self._expiries.pop()
            feed = plan.session.feed
            if plan.session.is_waiting or (feed and feed.heard_s > now_s - _OVERDUE_S):
                self._expiries.push(now_s + _OVERDUE_S, next(self._numbers), plan)
            else:
                self._set_plan(plan.session, {}, "the viewer seems to have left")

    def _cancel_dropped(self) -> None:
        dropped, self._dropped = self._dropped, []
        for key in dropped:
            if key not in self._queue.needs and (fetch := self._started.get(key)):
                fetch.cancel_if_unwanted()
                if self._journal and fetch.over:
                    self._journal.note("cancelled", key, "no plan wants it any more")

    def _mark_urgent(self, now_s: float) -> None:
        """Makes urgent the needs whose time has come, and sets the timer for the next."""
        while (start_s := self._starts.first_rank()) <= now_s + _TIMER_SLACK_S:
            need = self._starts.pop()
            self._urgent[need.planned.key] = need
        if self._timer:
            self._timer.cancel()
        self._timer = None
        if start_s < math.inf:
            self._timer = self._upstream.clock.call_later(start_s - now_s, self.step)

    def _choose(self, busy: bool) -> dict[Key, Need]:
        """Returns what is to run: the urgent needs, and the first in the queue unless the link is `busy`."""
        self._urgent = {key: need for key, need in self._urgent.items() if need.live and self._needs_fetching(need)}
        first = None if busy else self._first_missing()
        # While a session waits for one segment, its next cannot be urgent.
        urgent = [need for need in self._urgent.values() if not _awaits_upstream(need.session)]
        return {need.planned.key: need for need in (first, *urgent) if need and need.fits}

    def _first_missing(self) -> Need | None:
        """Returns the object to fetch that is needed soonest, if the store has room for it."""
        while (need := self._missing.first()) and not self._needs_fetching(need):
            self._missing.pop()
        return need if need and need.fits else None

    def _needs_fetching(self, need: Need) -> bool:
        """Tells whether an object is still the scheduler's to fetch, and not a client's or stored."""
        key = need.planned.key
        if fetch := self._upstream.running(key):
            return self._started.get(key) is fetch and not fetch.readers
        return (
            key not in self._tried and key not in self._started and not self._upstream.fresh(key, need.session.headers)
        )

    def _open(self, need: Need) -> SharedFetch:
        """Returns the fetch for a need, and starts it and that of its init segment if need be."""
        key = need.planned.key
        if key in self._started:
            return self._started[key]
        upstream = self._upstream
        session = need.session
        init = need.planned.init
        if init and not upstream.running(init) and not upstream.fresh(init, session.headers):
            upstream.prefetch(init, session.headers)
        self._tried.add(key)
        fetch = self._started[key] = upstream.prefetch(key, session.headers)
        if self._journal:
            self._waiting.pop((session, key), None)
            self._journal.note("started", key, "", session, fetch.number)
        return fetch
