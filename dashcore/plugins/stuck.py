"""Notices a call into a user's code that does not return, and names the line at which it stands.

A second thread samples the watched thread's call stack twice a second. As long as the outermost frame of the user's
code is the very same frame object, one call is still running.
"""

import contextlib
import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType

from dashcore.errors import InputError, RunError
from dashcore.plugins.loading import user_files
from dashcore.units import parse_duration

VARIABLE = "TESTBED_PATIENCE"
"""The environment variable that says how long one call may take."""

# Both times are our choice. The second must be a multiple of the first.
_SAMPLE_EVERY_S = 0.5
_WARN_AFTER_S = 8.0
_DEBUGGERS = ("bdb.py", "pydevd_frame.py", "pydevd.py")


def patience_s(usual: str = "30s") -> float:
    """Returns how long one call may take: what the environment says, or else `usual`, and two samples at least."""
    try:
        return max(parse_duration(os.environ.get(VARIABLE, usual)), 2 * _SAMPLE_EVERY_S)
    except InputError as error:
        raise InputError(f"{VARIABLE}: {error}") from None


@contextlib.contextmanager
def watching(end: Callable[[str], object] | None = None, limit_s: Callable[[], float] = patience_s) -> Iterator[None]:
    """Raises RunError in the block if a call into a user's code takes longer than the limit.

    That cannot wake a call that sleeps. So a process that has nothing to lose passes `end`, which is given the
    message and does not return.
    """
    limit_s()  # A limit that cannot be read is to fail here, and not in the other thread.
    # The first two frames are this generator's and its caller's in contextlib, which ends at once.
    callers = list(_stack(sys._getframe()))[2:]
    watcher = _StackWatcher(callers, end, limit_s)
    threading.Thread(target=watcher.watch, daemon=True).start()
    try:
        yield
    except _Stop:
        raise RunError(watcher.message) from None
    finally:
        watcher.block_ended.set()


class _Stop(BaseException):
    """Is raised inside the stuck call. No `except Exception` of the user's can swallow it."""


class _StackWatcher:
    """Watches the thread that made it."""

    def __init__(
        self, callers: list[FrameType], end: Callable[[str], object] | None, limit_s: Callable[[], float]
    ) -> None:
        self.block_ended = threading.Event()
        self.message = ""
        self._thread = threading.get_ident()
        self._callers = set(callers)
        """The frames around the block. They may be a user's script, which rightly lasts as long as the block."""
        self._end = end
        self._limit_s = limit_s

    def watch(self) -> None:
        """Samples the stack until the block ends or a call has to be stopped."""
        call: FrameType | None = None
        # Samples are counted, and not wall time, so that a machine that was suspended has lost nothing.
        running_s = 0.0
        while not self.block_ended.wait(_SAMPLE_EVERY_S):
            frames = self._users_frames()
            outermost = frames[-1] if frames else None
            if outermost is None or outermost is not call:
                call = outermost
                running_s = 0.0
                continue
            running_s += _SAMPLE_EVERY_S
            innermost = frames[0]
            where = f"{innermost.f_code.co_filename}, line {innermost.f_lineno}: {outermost.f_code.co_name}()"
            if running_s >= self._limit_s():
                self._stop(where)
                return
            if running_s == _WARN_AFTER_S:
                print(f"{where} has not returned for {_WARN_AFTER_S:g} s", file=sys.stderr, flush=True)

    def _users_frames(self) -> list[FrameType]:
        """Returns the frames of users' code in the block, innermost first. There are none while a debugger waits."""
        if not user_files:
            return []
        found = []
        for frame in _stack(sys._current_frames().get(self._thread)):
            if frame in self._callers:
                break
            if frame.f_code.co_filename.endswith(_DEBUGGERS):
                return []
            if frame.f_code.co_filename in user_files:
                found.append(frame)
        return found

    def _stop(self, where: str) -> None:
        self.message = (
            f"{where} did not return within {self._limit_s():g} s, and was stopped; "
            f"if it is only slow, set {VARIABLE}=10min"
        )
        if self._end:
            self._end(self.message)
        else:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(self._thread), ctypes.py_object(_Stop))


def _stack(frame: FrameType | None) -> Iterator[FrameType]:
    """Yields a frame and its callers, from the innermost outward."""
    while frame:
        yield frame
        frame = frame.f_back
