"""Prefetching that gives way: the picks of all sessions are fetched one at a time, most pressing first.

A client's own fetch pauses all prefetches. A pick that is nearly due does not wait for its turn. Nothing is fetched
that the store has no room to keep until it is needed, and what no plan wants any more is cancelled.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from cache_node.fetching.flight import Flight
from cache_node.journal import Journal
from cache_node.knowledge.backhaul import Backhaul
from cache_node.knowledge.sessions import Session
from cache_node.storage.entry import Key
from cache_node.storage.store import Store
from dashcore.clock import Clock, Timer
from dashcore.fetch import Headers

_OVERDUE_S = 60.0
_LEAD_FACTOR = 1.5
STORED, ON_ITS_WAY = "it is stored already", "it is on its way already"


class Fetches(Protocol):
    """What prefetching needs of the cache's upstream side."""

    clock: Clock
    store: Store
    backhaul: Backhaul

    def flights(self) -> Iterable[Flight]: ...

    def running(self, key: Key) -> Flight | None: ...

    def fresh(self, key: Key, headers: Headers) -> bool: ...

    def prefetch(self, key: Key, headers: Headers) -> Flight: ...


class Wish(NamedTuple):
    """A pick that has been turned into an object and a time."""

    key: Key
    init: Key | None
    segment: int
    size_bytes: float
    due_s: float
    firm: bool
    """It is the session's very next request, and its time is known."""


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
        self._plans: dict[Session, list[Wish]] = {}
        self._wishes: dict[Key, dict[Session, Wish]] = {}
        self._own: dict[Key, Flight] = {}
        self._tried: set[Key] = set()
        self._timer: Timer | None = None
        self._stepping = False

    def needed_s(self, key: Key) -> float:
        """When a plan next needs an object. One that several want counts as needed that many times sooner."""
        wishes = self._wishes.get(key)
        if not wishes:
            return math.inf
        now_s, due_s = self._fetches.clock.now(), min([wish.due_s for wish in wishes.values()])
        return min(due_s, now_s + (due_s - now_s) / len(wishes))

    def replace(self, session: Session, plan: list[Wish]) -> None:
        self._set(session, plan, "the next plan does not have it" if plan else "the plan is now empty")
        for wish in plan if self._journal else ():
            self._enter(session, wish.key)
        self.step()

    def _enter(self, session: Session, key: Key) -> None:
        assert self._journal
        if self._fetches.running(key) or self._fetches.fresh(key, session.headers):
            self._journal.note("skipped", key, ON_ITS_WAY if self._fetches.running(key) else STORED, session)
        else:
            self._waiting.setdefault((session, key), "")

    def _say_why_waiting(self, journal: Journal, demand: bool) -> None:
        fitting = {key for key, _ in self._missing()}
        for (session, key), said in list(self._waiting.items()):
            if self._fetches.running(key) or self._fetches.fresh(key, session.headers):
                del self._waiting[session, key]
                journal.note("skipped", key, "it has been fetched for another request", session)
                continue
            reason = "a viewer's own fetch goes first" if demand else "another prefetch goes first"
            if key not in fitting:
                reason = "the store has no room for it beside the picks that are due sooner"
            if reason != said:
                self._waiting[session, key] = reason
                journal.note("waiting", key, reason, session)

    def passed(self, session: Session) -> None:
        """The session has made a request, so the picks for that segment and earlier ones are moot."""
        plan = [] if session.sought else self._plans.get(session, [])
        self._set(
            session, [wish for wish in plan if wish.segment > session.index], "the viewer has reached or passed it"
        )

    def _set(self, session: Session, plan: list[Wish], why_dropped: str) -> None:
        for wish in self._plans.pop(session, ()):
            if self._journal and all(wish.key != each.key for each in plan) and (session, wish.key) in self._waiting:
                del self._waiting[session, wish.key]
                self._journal.note("dropped", wish.key, why_dropped, session)
            self._tried.discard(wish.key)
            if (wishes := self._wishes.get(wish.key)) and wishes.pop(session, None) and not wishes:
                del self._wishes[wish.key]
        if plan:
            self._plans[session] = plan
        for wish in plan:
            self._wishes.setdefault(wish.key, {}).setdefault(session, wish)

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
        if self._timer:
            self._timer.cancel()
        for session, plan in list(self._plans.items()):
            if plan[0].due_s < now_s - _OVERDUE_S and session.visits[-1].delivered_s is not None:
                self._set(session, [], "the viewer seems to have left")
        for key, flight in list(self._own.items()):
            if key not in self._wishes and not flight.over:
                flight.cancel_if_unwanted()
                if self._journal and flight.over:
                    self._journal.note("cancelled", key, "no plan wants it any more")
            if flight.over:
                del self._own[key]
        flights = [flight for flight in fetches.flights() if flight.readers and not flight.over]
        demand = not all(flight.early for flight in flights)
        chosen = {} if demand else self._choose(now_s, busy=bool(flights))
        for key, flight in self._own.items():
            flight.hold(key not in chosen and not flight.readers)
        opened = self._choose(now_s, busy=False) if demand and self._opens_early else chosen
        for key, (session, wish) in opened.items():
            if key not in self._own:
                if wish.init and not fetches.running(wish.init) and not fetches.fresh(wish.init, session.headers):
                    fetches.prefetch(wish.init, session.headers)
                self._tried.add(key)
                self._own[key] = fetches.prefetch(key, session.headers)
                self._own[key].hold(key not in chosen)
                if self._journal:
                    self._waiting.pop((session, key), None)
                    self._journal.note("started", key, "", session, self._own[key].number)
        if self._journal:
            self._say_why_waiting(self._journal, demand)

    def _choose(self, now_s: float, busy: bool) -> dict[Key, tuple[Session, Wish]]:
        """What should be running. Sets the timer for when that changes by itself."""
        backhaul, chosen, wake_s = self._fetches.backhaul, {}, math.inf
        bytes_per_s = (backhaul.typical_bps or math.inf) / 8
        for key, wishes in self._missing():
            session, wish = min(wishes.items(), key=lambda pair: pair[1].due_s)
            start_s = wish.due_s - _LEAD_FACTOR * (wish.size_bytes / bytes_per_s + backhaul.round_trip_s)
            # While a session waits for one segment, its next cannot be pressing.
            firm = wish.firm and session.visits[-1].ready_s is not None
            if not busy or (firm and start_s <= now_s + 1e-3):
                chosen[key], busy = (session, wish), True
            elif firm:
                wake_s = min(wake_s, start_s)
        if wake_s < math.inf:
            self._timer = self._fetches.clock.call_later(wake_s - now_s, self.step)
        return chosen

    def _missing(self) -> Iterator[tuple[Key, dict[Session, Wish]]]:
        fetches = self._fetches
        room, in_segments = fetches.store.capacity
        for key in sorted(self._wishes, key=self.needed_s):
            wishes = self._wishes[key]
            session, wish = next(iter(wishes.items()))
            room -= 1 if in_segments else wish.size_bytes
            if room < 0:
                return
            if flight := fetches.running(key):
                if self._own.get(key) is flight and not flight.readers:
                    yield key, wishes
            elif key not in self._tried and key not in self._own and not fetches.fresh(key, session.headers):
                yield key, wishes
