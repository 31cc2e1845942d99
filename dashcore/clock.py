"""Time as the player and the cache see it: scenario seconds, whether they pass on a wall clock or in a simulator.

`Clock` is the interface. `SimulatedClock`, here, is the simulator's, and `dashcore.net.loop.WallClock` is the real one.
"""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Any, Protocol


class Timer(Protocol):
    """A call that is yet to be made."""

    def cancel(self) -> None:
        """Keeps the call from being made."""


class Clock(Protocol):
    """Tells scenario time, and calls back later."""

    def now(self) -> float:
        """Returns the scenario time in seconds."""

    def call_later(self, delay_s: float, callback: Callable[[], object]) -> Timer:
        """Calls back after this much scenario time, and never before returning."""


class _SimulatedTimer(list[Any]):
    """A timer of the virtual clock, as the list [due time, order of setting, callback].

    Being a list, it is its own entry in the heap, and is compared without a call into Python.
    """

    __slots__ = ()

    def cancel(self) -> None:
        # It stays in the heap, and is passed over when it is due.
        self[2] = None


class SimulatedClock:
    """The clock of a discrete-event simulation, which jumps from one timer to the next.

    Timers that are due together fire in the order in which they were set, so a run repeats exactly.
    """

    def __init__(self) -> None:
        self._now_s = 0.0
        self._timers: list[_SimulatedTimer] = []
        self._order = count()
        self._stopped = False

    def stop(self) -> None:
        """Makes `run` return, with the clock as it stands."""
        self._stopped = True

    def now(self) -> float:
        return self._now_s

    def call_later(self, delay_s: float, callback: Callable[[], object]) -> Timer:
        due_s = self._now_s + delay_s if delay_s > 0 else self._now_s
        timer = _SimulatedTimer((due_s, next(self._order), callback))
        heappush(self._timers, timer)
        return timer

    def run(self, until_s: float | None = None) -> None:
        """Fires timers until none is left, or until the clock shows `until_s`."""
        timers = self._timers
        while timers and not self._stopped:
            if until_s is not None and timers[0][0] > until_s:
                break
            due_s, _, callback = heappop(timers)
            if callback:
                self._now_s = due_s
                callback()
        if until_s is not None and not self._stopped:
            self._now_s = max(self._now_s, until_s)
