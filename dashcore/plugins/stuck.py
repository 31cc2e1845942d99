"""Notices a call into a user's code that does not return, and names the line at which it stands."""

import contextlib
import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType

from dashcore.errors import InputError, RunError
from dashcore.plugins.finding import user_files
from dashcore.units import parse_duration

VARIABLE = "TESTBED_PATIENCE"
_LOOK_S = 0.5
_NOTICE_S = 8.0
_DEBUGGERS = ("bdb.py", "pydevd_frame.py", "pydevd.py")


def patience_s(usual: str = "30s") -> float:
    try:
        return max(parse_duration(os.environ.get(VARIABLE, usual)), 2 * _LOOK_S)
    except InputError as error:
        raise InputError(f"{VARIABLE}: {error}") from None


class _Stop(BaseException):
    """No `except Exception` of the user's can swallow it."""


def _users_frames(frame: FrameType | None, outside: set[int]) -> list[FrameType]:
    """From the innermost outward. There are none while a debugger waits."""
    found = []
    while frame and id(frame) not in outside:
        if frame.f_code.co_filename.endswith(_DEBUGGERS):
            return []
        if frame.f_code.co_filename in user_files:
            found.append(frame)
        frame = frame.f_back
    return found


def _interrupt(thread: int) -> None:
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(_Stop))


@contextlib.contextmanager
def watching(end: Callable[[str], object] | None = None, limit_s: Callable[[], float] = patience_s) -> Iterator[None]:
    """A call that takes longer than the limit raises RunError here.

    That cannot wake a call that sleeps. So a process that has nothing to lose passes `end`, which is given the
    message and does not return.
    """
    thread, over, said = threading.get_ident(), threading.Event(), list[str]()
    outside, frame = list[FrameType](), sys._getframe().f_back
    while frame:
        outside, frame = [*outside, frame], frame.f_back
    # The first two are this generator's caller in contextlib, and end at once.
    known, _ = set(map(id, outside[1:])), limit_s()

    def watch() -> None:
        call, looks = None, 0
        # Looks are counted, and not wall time, so that a machine that was suspended has lost nothing.
        while not over.wait(_LOOK_S):
            frames = _users_frames(sys._current_frames().get(thread), known) if user_files else []
            call, looks = (call, looks + 1) if frames and frames[-1] is call else (frames[-1] if frames else None, 0)
            if not looks:
                continue
            where = f"{frames[0].f_code.co_filename}, line {frames[0].f_lineno}: {frames[-1].f_code.co_name}()"
            if looks * _LOOK_S >= limit_s():
                said.append(
                    f"{where} did not return within {limit_s():g} s, and was stopped; "
                    f"if it is only slow, set {VARIABLE}=10min"
                )
                end(said[0]) if end else _interrupt(thread)
                return
            if looks * _LOOK_S == _NOTICE_S:
                print(f"{where} has not returned for {_NOTICE_S:g} s", file=sys.stderr, flush=True)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except _Stop:
        raise RunError(said[0]) from None
    finally:
        over.set()
