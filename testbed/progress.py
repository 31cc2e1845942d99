"""A progress bar on standard error. Where that is not a terminal, the bar is written once, at the end."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

_FILE_WIDTH = 400
"""In characters. It is wide enough that no table is folded."""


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
    console = plain_console(stderr=True)
    console.quiet = not shown
    columns = [BarColumn(), TextColumn("{task.percentage:>3.0f} %"), TimeElapsedColumn(), TextColumn("elapsed")]
    meter = Progress(*columns, console=console, refresh_per_second=2, disable=not (shown and bar and steps))
    task = meter.add_task("", total=steps)

    def advance(done: float) -> None:
        meter.update(task, completed=done)

    def say(line: str) -> None:
        console.print(line, soft_wrap=True)

    say(opening)
    with meter:
        yield advance, say
