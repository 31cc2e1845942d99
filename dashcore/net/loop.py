"""Runs an event loop, keeps scenario time on it, and measures how late its timers fire."""

import asyncio
import signal
import sys
import time
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from dashcore.clock import Timer
from dashcore.events import Lateness
from dashcore.plugins.loading import exit_as_error

T = TypeVar("T")
# How often lateness is sampled, in scenario time and at most in wall time. Both are our choice.
_TICK_S = 0.5
_MIN_WALL_TICK_S = 0.05


@exit_as_error()
def run(main: Callable[[], Coroutine[Any, Any, T]], strict: bool = True) -> T:
    """Runs `main`. If `strict`, an exception in any callback ends it too, so that no fault goes unseen."""
    failures: list[BaseException] = []

    async def guarded() -> T:
        task = asyncio.current_task()

        def fail(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
            if task and "exception" in context:
                failures.append(context["exception"])
                task.cancel()

        if strict:
            asyncio.get_running_loop().set_exception_handler(fail)
        return await main()

    try:
        if sys.platform == "win32":
            return asyncio.run(guarded())
        # Imported here because Windows does not have it.
        import uvloop

        return uvloop.run(guarded())
    except asyncio.CancelledError:
        if failures:
            raise failures[0] from None
        raise


async def until_terminated() -> None:
    """Waits until the process gets SIGTERM."""
    ended = asyncio.Event()
    if sys.platform != "win32":
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, ended.set)
    await ended.wait()


class WallClock:
    """Runs `speed` times as fast as the wall, and reads zero when time.monotonic() reads `epoch`."""

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self.epoch = time.monotonic()
        self._loop = asyncio.get_running_loop()

    def now(self) -> float:
        return (time.monotonic() - self.epoch) * self.speed

    def call_later(self, delay_s: float, callback: Callable[[], object]) -> Timer:
        return self._loop.call_later(delay_s / self.speed, callback)


class LatenessMeter:
    """Sets a timer again and again, to learn how long this process waits for the processor."""

    def __init__(self, clock: WallClock) -> None:
        self._clock = clock
        self._ticks = 0
        self._total_s = 0.0
        self._worst_s = 0.0
        self._set_timer()

    def _set_timer(self) -> None:
        step_s = max(_TICK_S, _MIN_WALL_TICK_S * self._clock.speed)
        self._due_s = self._clock.now() + step_s
        self._clock.call_later(step_s, self._tick)

    def _tick(self) -> None:
        late_s = max(self._clock.now() - self._due_s, 0.0)
        self._ticks += 1
        self._total_s += late_s
        self._worst_s = max(self._worst_s, late_s)
        self._set_timer()

    def reading(self) -> Lateness:
        """Returns the lateness so far. A timer that is overdue at this moment counts towards the worst."""
        now_s = self._clock.now()
        return Lateness(
            time_s=now_s,
            mean_s=self._total_s / max(self._ticks, 1),
            worst_s=max(self._worst_s, now_s - self._due_s),
        )
