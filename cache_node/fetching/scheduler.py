"""Prefetching that gives way: the picks of all sessions are fetched one at a time, most pressing first.

A client's own fetch pauses all prefetches. A pick that is nearly due does not wait for its turn, and one whose
`start_s` has come does not give way either. Nothing is fetched that the store has no room to keep until it is needed,
and what no plan wants any more is cancelled.
"""

import math
from dataclasses import dataclass
from itertools import count
from typing import Protocol

from cache_node.entry import Key
from cache_node.fetching.prefetch_queue import Need, PrefetchQueue, Queue, Wish
from cache_node.fetching.shared_fetch import SharedFetch
from cache_node.journal import Journal
from cache_node.knowledge.backhaul import Backhaul
from cache_node.knowledge.sessions import Session
from cache_node.storage.store import Store
from dashcore.clock import Clock, Timer
from dashcore.fetch import Headers

_OVERDUE_S = 60.0
_LEAD_FACTOR = 1.5
_EARLY_S = 1e-3
STORED, ON_ITS_WAY = "it is stored already", "it is on its way already"


class Fetches(Protocol):
    """What prefetching needs of the cache's upstream side."""

    clock: Clock
    store: Store
    backhaul: Backhaul

    def awaited(self, early: bool) -> bool:
        """Whether a client waits for a fetch that began ahead of need, or else for one that did not."""

    def running(self, key: Key) -> SharedFetch | None: ...

    def fresh(self, key: Key, headers: Headers) -> bool: ...

    def prefetch(self, key: Key, headers: Headers) -> SharedFetch: ...


@dataclass(slots=True, eq=False)
class _Plan:
    session: Session
    wishes: dict[Key, Wish]
    live: bool = True


class Scheduler:
    """Decides which wishes are being fetched just now."""

    def __init__(self, fetches: Fetches, journal: Journal | None = None, opens_early: bool = False) -> None:
        """With `opens_early`, the next pick is asked for and held while a client's own fetch runs.

        Its round trip is then behind it when the link falls free.
        """
        self._opens_early = opens_early
        self._journal = journal
        self._waiting: dict[tuple[Session, Key], str] = {}
        """For the journal: the picks that have not been started, each with why not."""
        self._fetches = fetches
        self._plans: dict[Session, _Plan] = {}
        self._expiries: Queue[_Plan] = Queue()
        self._numbers = count()
        self._wishes = PrefetchQueue(fetches.store.capacity)
        self._missing: Queue[Need] = Queue()
        self._starts: Queue[Need] = Queue()
        """By the time from which they no longer wait for their turn."""
        self._pressing: dict[Key, Need] = {}
        self._own: dict[Key, SharedFetch] = {}
        self._in_turn: list[Key] = []
        self._insisting: set[Key] = set()
        self._dropped: list[Key] = []
        self._tried: set[Key] = set()
        self._timer: Timer | None = None
        self._stepping = False

    def needed_s(self, key: Key) -> float:
        """When a plan next needs an object. One that several want counts as needed that many times sooner."""
        need = self._wishes.needs.get(key)
        return need.needed_s if need else math.inf

    def replace(self, session: Session, plan: list[Wish]) -> None:
        wishes = {wish.key: wish for wish in plan}
        if len(wishes) < len(plan):
            wishes |= {wish.key: wish for wish in reversed(plan)}
        now_s, why = self._fetches.clock.now(), "the next plan does not have it" if plan else "the plan is now empty"
        before = self._plans[session].wishes if session in self._plans else {}
        self._keep(session, wishes, why)
        self._tried.difference_update(wishes)
        for wish in wishes.values():
            if before.get(wish.key) != wish or not self._fetches.fresh(wish.key, session.headers):
                self._line_up(self._wishes.add(session, wish, now_s))
            if self._journal:
                self._enter(session, wish.key)
        self.step()

    def _enter(self, session: Session, key: Key) -> None:
        assert self._journal
        if self._fetches.running(key) or self._fetches.fresh(key, session.headers):
            self._journal.note("skipped", key, ON_ITS_WAY if self._fetches.running(key) else STORED, session)
        else:
            self._waiting.setdefault((session, key), "")

    def _say_why_waiting(self, journal: Journal, demand: bool) -> None:
        for (session, key), said in list(self._waiting.items()):
            if self._fetches.running(key) or self._fetches.fresh(key, session.headers):
                del self._waiting[session, key]
                journal.note("skipped", key, "it has been fetched for another request", session)
                continue
            reason = "a viewer's own fetch goes first" if demand else "another prefetch goes first"
            if not self._wishes.needs[key].fits:
                reason = "the store has no room for it beside the picks that are due sooner"
            if reason != said:
                self._waiting[session, key] = reason
                journal.note("waiting", key, reason, session)

    def passed(self, session: Session) -> None:
        """The session has made a request, so the picks for that segment and earlier ones are moot."""
        plan = self._plans.get(session)
        wishes = plan.wishes if plan and not session.sought else {}
        ahead = {key: wish for key, wish in wishes.items() if wish.segment > session.index}
        self._keep(session, ahead, "the viewer has reached or passed it")

    def ended(self, flight: SharedFetch) -> None:
        if self._own.get(flight.key) is flight:
            del self._own[flight.key]
            self._insisting.discard(flight.key)

    def _keep(self, session: Session, wishes: dict[Key, Wish], why_dropped: str) -> None:
        """Makes these the session's plan, and takes back those of its wishes that are not among them."""
        if old := self._plans.pop(session, None):
            old.live, now_s = False, self._fetches.clock.now()
            for key in [key for key in old.wishes if key not in wishes]:
                if self._journal and self._waiting.pop((session, key), None) is not None:
                    self._journal.note("dropped", key, why_dropped, session)
                self._tried.discard(key)
                if need := self._wishes.remove(session, key, now_s):
                    self._line_up(need)
                else:
                    self._pressing.pop(key, None)
                    self._dropped.append(key)
        if wishes:
            plan = self._plans[session] = _Plan(session, wishes)
            self._expiries.push(next(iter(wishes.values())).due_s + _OVERDUE_S, next(self._numbers), plan)

    def _line_up(self, need: Need) -> None:
        wish, backhaul = need.wish, self._fetches.backhaul
        if self._fetches.fresh(wish.key, need.session.headers):
            return
        self._missing.push(need.needed_s, need.number, need)
        if wish.start_s is not None:
            self._starts.push(wish.start_s, need.number, need)
        elif wish.firm:
            fetching_s = 8 * wish.size_bytes / (backhaul.typical_bps or math.inf) + backhaul.round_trip_s
            self._starts.push(wish.due_s - _LEAD_FACTOR * fetching_s, need.number, need)

    def step(self) -> None:
        if self._stepping:
            return
        self._stepping = True
        try:
            self._step()
        finally:
            self._stepping = False

    def _step(self) -> None:
        fetches, now_s = self._fetches, self._fetches.clock.now()
        self._expire(now_s)
        self._cancel_dropped()
        self._wishes.settle()
        self._start_timed(now_s)
        demand = fetches.awaited(early=False)
        chosen = {} if demand else self._choose(busy=bool(self._insisting) or fetches.awaited(early=True))
        for key in self._in_turn:
            if key not in chosen and key not in self._insisting and (flight := self._own.get(key)):
                flight.hold(not flight.readers)
        self._in_turn = list(chosen)
        for need in chosen.values():
            self._open(need).hold(False)
        if demand and self._opens_early and (first := self._first_missing()) and first.wish.key not in self._own:
            self._open(first).hold(True)
        if self._journal:
            self._say_why_waiting(self._journal, demand)

    def _expire(self, now_s: float) -> None:
        while self._expiries.first_rank() < now_s:
            plan = self._expiries.pop()
            if not plan.session.visits[-1].closed:
                self._expiries.push(now_s + _OVERDUE_S, next(self._numbers), plan)
            else:
                self._keep(plan.session, {}, "the viewer seems to have left")

    def _cancel_dropped(self) -> None:
        dropped, self._dropped = self._dropped, []
        for key in dropped:
            if key not in self._wishes.needs and (flight := self._own.get(key)):
                flight.cancel_if_unwanted()
                if self._journal and flight.over:
                    self._journal.note("cancelled", key, "no plan wants it any more")

    def _start_timed(self, now_s: float) -> None:
        """Also sets the timer for the next."""
        while (start_s := self._starts.first_rank()) <= now_s + _EARLY_S:
            need = self._starts.pop()
            if need.wish.start_s is None:
                self._pressing[need.wish.key] = need
            elif need.fits and self._to_fetch(need):
                self._insisting.add(need.wish.key)
                self._open(need).hold(False)
        if self._timer:
            self._timer.cancel()
        self._timer = self._fetches.clock.call_later(start_s - now_s, self.step) if start_s < math.inf else None

    def _choose(self, busy: bool) -> dict[Key, Need]:
        self._pressing = {key: need for key, need in self._pressing.items() if need.live and self._to_fetch(need)}
        first = None if busy else self._first_missing()
        # While a session waits for one segment, its next cannot be pressing.
        pressing = [need for need in self._pressing.values() if need.session.visits[-1].ready_s is not None]
        return {need.wish.key: need for need in (first, *pressing) if need and need.fits}

    def _first_missing(self) -> Need | None:
        while (need := self._missing.first()) and not self._to_fetch(need):
            self._missing.pop()
        return need if need and need.fits else None

    def _to_fetch(self, need: Need) -> bool:
        key = need.wish.key
        if flight := self._fetches.running(key):
            return self._own.get(key) is flight and not flight.readers
        return key not in self._tried and key not in self._own and not self._fetches.fresh(key, need.session.headers)

    def _open(self, need: Need) -> SharedFetch:
        fetches, session, (key, init, *_) = self._fetches, need.session, need.wish
        if key not in self._own:
            if init and not fetches.running(init) and not fetches.fresh(init, session.headers):
                fetches.prefetch(init, session.headers)
            self._tried.add(key)
            self._own[key] = fetches.prefetch(key, session.headers)
            if self._journal:
                self._waiting.pop((session, key), None)
                self._journal.note("started", key, "", session, self._own[key].number)
        return self._own[key]
