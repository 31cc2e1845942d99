"""What the plans of all sessions want, in order of need, and how much of it the store can hold.

No operation here looks at all plans, so a request costs the same however many sessions there are.
"""

import heapq
import math
from dataclasses import dataclass
from itertools import count
from typing import Generic, NamedTuple, Protocol, TypeVar

from cache_node.entry import Key
from cache_node.knowledge.sessions import Session
from dashcore.units import Amount

_MIN_SWEEP = 256


class Wish(NamedTuple):
    """A pick that has been turned into an object and a time."""

    key: Key
    init: Key | None
    segment: int
    size_bytes: float
    due_s: float
    firm: bool
    """It is the session's very next request, and its time is known."""
    start_s: float | None = None


@dataclass(slots=True, eq=False)
class Need:
    """An object that plans want, with the soonest of their wishes. It is replaced whenever one of these changes."""

    session: Session
    wish: Wish
    needed_s: float
    number: int
    fits: bool = False
    """Whether the store can hold it beside all that is needed sooner."""
    live: bool = True


class _Mortal(Protocol):
    live: bool


_Item = TypeVar("_Item", bound=_Mortal)


class Queue(Generic[_Item]):
    """A priority queue, lowest rank first. An item is taken out by clearing its `live`."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, _Item]] = []
        self._sweep_at = _MIN_SWEEP

    def push(self, rank: float, tie: int, item: _Item) -> None:
        heapq.heappush(self._heap, (rank, tie, item))
        if len(self._heap) > self._sweep_at:
            self._heap = [each for each in self._heap if each[2].live]
            heapq.heapify(self._heap)
            self._sweep_at = _MIN_SWEEP + 2 * len(self._heap)

    def first(self) -> _Item | None:
        heap = self._heap
        while heap and not heap[0][2].live:
            heapq.heappop(heap)
        return heap[0][2] if heap else None

    def first_rank(self) -> float:
        return self._heap[0][0] if self.first() else math.inf

    def pop(self) -> _Item:
        """The item that `first` has just found."""
        return heapq.heappop(self._heap)[2]


class PrefetchQueue:
    """The needs, divided into the soonest, which fit the store together, and the rest."""

    def __init__(self, capacity: Amount) -> None:
        self._room, self._in_segments = capacity
        self.needs: dict[Key, Need] = {}
        self._wishes: dict[Key, dict[Session, Wish]] = {}
        self._fitting: Queue[Need] = Queue()
        """The latest first."""
        self._rest: Queue[Need] = Queue()
        self._numbers = count()

    def add(self, session: Session, wish: Wish, now_s: float) -> Need:
        wishes = self._wishes.setdefault(wish.key, {})
        wishes[session] = wish
        old = self.needs.get(wish.key)
        if old and old.session is not session and old.wish.due_s <= wish.due_s:
            session, wish = old.session, old.wish
        elif old and old.session is session and len(wishes) > 1 and old.wish.due_s < wish.due_s:
            session, wish = min(wishes.items(), key=_due_s)
        return self._renew(old, session, wish, len(wishes), now_s)

    def remove(self, session: Session, key: Key, now_s: float) -> Need | None:
        """Returns what other sessions still need of it."""
        wishes, old = self._wishes[key], self.needs[key]
        del wishes[session]
        if wishes:
            soonest = min(wishes.items(), key=_due_s) if old.session is session else (old.session, old.wish)
            return self._renew(old, *soonest, len(wishes), now_s)
        self._retire(old)
        del self._wishes[key], self.needs[key]
        return None

    def _size(self, need: Need) -> float:
        return 1 if self._in_segments else round(need.wish.size_bytes)

    def _retire(self, need: Need) -> None:
        need.live = False
        if need.fits:
            self._room += self._size(need)

    def _renew(self, old: Need | None, session: Session, wish: Wish, wanted: int, now_s: float) -> Need:
        """What several want counts as needed that many times sooner."""
        if old:
            self._retire(old)
        needed_s = wish.due_s if wanted == 1 else min(wish.due_s, now_s + (wish.due_s - now_s) / wanted)
        need = self.needs[wish.key] = Need(session, wish, needed_s, next(self._numbers))
        if needed_s < self._rest.first_rank():
            self._admit(need)
        else:
            self._rest.push(needed_s, need.number, need)
        return need

    def _admit(self, need: Need) -> None:
        need.fits = True
        self._room -= self._size(need)
        self._fitting.push(-need.needed_s, -need.number, need)

    def settle(self) -> None:
        """Brings every need's `fits` up to date."""
        while self._room < 0 and self._fitting.first():
            need = self._fitting.pop()
            need.fits = False
            self._room += self._size(need)
            self._rest.push(need.needed_s, need.number, need)
        while (first := self._rest.first()) and self._size(first) <= self._room:
            self._admit(self._rest.pop())


def _due_s(pair: tuple[Session, Wish]) -> float:
    return pair[1].due_s
