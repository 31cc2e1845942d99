"""Keeps what a plug-in prints, and the whole traceback of what it raises, in files beside the run's logs."""

import io
import sys
import traceback
from pathlib import Path
from typing import IO, NoReturn

from dashcore.errors import RunError

PRINTS = ".prints.log"
TRACEBACK = ".traceback.log"


class PrintsFile(io.TextIOBase):
    """Stands in for `sys.stdout`. Its file is made only when there is something to write."""

    def __init__(self, stem: Path) -> None:
        self._path = stem.with_name(stem.name + PRINTS)
        self._file: IO[str] | None = None

    def write(self, text: str) -> int:
        if self._file is None:
            self._file = self._path.open("a", buffering=1, encoding="utf-8", errors="backslashreplace")
        return self._file.write(text)

    def flush(self) -> None:
        if self._file and not self._file.closed:
            self._file.flush()

    def close(self) -> None:
        if self._file:
            self._file.close()


def whole_traceback(error: BaseException) -> str:
    """Formats a traceback with all its causes, even those that `raise ... from None` has hidden."""
    link: BaseException | None = error
    while link:
        link.__suppress_context__ = False
        link = link.__cause__ or link.__context__
    return "".join(traceback.format_exception(error))


def keep_traceback(stem: Path, error: BaseException) -> None:
    """Writes an exception's whole traceback to a file whose name starts with `stem`."""
    stem.with_name(stem.name + TRACEBACK).write_text(whole_traceback(error), "utf-8", "backslashreplace")


def refuse_breakpoints() -> None:
    """Makes `breakpoint()` fail, in a process that has no terminal and whose input a debugger would swallow."""

    def refuse(*_: object, **__: object) -> NoReturn:
        caller = sys._getframe(1)
        place = f"{caller.f_code.co_filename}, line {caller.f_lineno}"
        raise RunError(f"{place}: breakpoint() works only with --backend sim --debug")

    sys.breakpointhook = refuse
