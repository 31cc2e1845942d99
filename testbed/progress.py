"""A progress bar on standard error, in a terminal, a notebook or a log."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from rich.console import Console
from tqdm import tqdm

_FILE_WIDTH = 400
"""In characters. It is wide enough that no table is folded."""
_BAR_FORMAT = "{bar:30} {percentage:3.0f} % {elapsed} elapsed"


def plain_console(stderr: bool = False) -> Console:
    """Returns a console that never reads a user's text as markup, and never folds a table that goes to a file."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else _FILE_WIDTH
    return Console(stderr=stderr, force_jupyter=False, markup=False, highlight=False, emoji=False, width=width)


@contextlib.contextmanager
def progress(
    opening: str, steps: int, bar: bool = True, shown: bool = True
) -> Iterator[tuple[Callable[[float], None], Callable[[str], None]]]:
    """Yields two functions: one that is told how many steps are done, and one that prints a line above the bar.

    Without the `bar` only lines are written, which leaves the terminal to a debugger. Unless `shown`, nothing is.
    """
    is_drawn = shown and bar and steps > 0

    def say(line: str) -> None:
        if shown:
            tqdm.write(line, file=sys.stderr)

    say(opening)
    with tqdm(total=steps, bar_format=_BAR_FORMAT, mininterval=2, miniters=0, disable=not is_drawn) as meter:

        def advance(done: float) -> None:
            meter.update(min(done, steps) - meter.n)

        yield advance, say
