"""Where what a plug-in prints goes, and the whole traceback of what it raises: into files beside the run's logs."""

import io
import sys
import traceback
from pathlib import Path
from typing import IO, NoReturn

from dashcore.errors import RunError

PRINTS, TRACEBACK = ".prints.log", ".traceback.log"


class PrintsFile(io.TextIOBase):
    """It is made only when there is something to write."""

    def __init__(self, stem: Path) -> None:
        self._path = stem.with_name(stem.name + PRINTS)
        self._file: IO[str] | None = None

    def write(self, text: str) -> int:
        self._file = self._file or self._path.open("a", 1, "utf-8", "backslashreplace")
        return self._file.write(text)

    def flush(self) -> None:
        if self._file and not self._file.closed:
            self._file.flush()

    def close(self) -> None:
        if self._file:
            self._file.close()


def whole_traceback(error: BaseException) -> str:
    """With the causes that a short message has left out."""
    link: BaseException | None = error
    while link:
        link.__suppress_context__, link = False, link.__cause__ or link.__context__
    return "".join(traceback.format_exception(error))


def keep_traceback(stem: Path, error: BaseException) -> None:
    stem.with_name(stem.name + TRACEBACK).write_text(whole_traceback(error), "utf-8", "backslashreplace")


def refuse_breakpoints() -> None:
    """For a process that has no terminal, and whose input a debugger would swallow."""

    def refuse(*_: object, **__: object) -> NoReturn:
        caller = sys._getframe(1)
        place = f"{caller.f_code.co_filename}, line {caller.f_lineno}"
        raise RunError(f"{place}: breakpoint() works only with --backend sim --debug")

    sys.breakpointhook = refuse
