"""A progress bar on standard error, or a line for each tenth where that is not a terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


def plain_console(stderr: bool = False) -> Console:
    """A user's text is never read as markup, and a table that goes to a file is never folded."""
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 400
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


@contextlib.contextmanager
def progress(opening: str, steps: int) -> Iterator[tuple[Callable[[float], None], Callable[[str], None]]]:
    console = plain_console(stderr=True)

    def say(line: str) -> None:
        console.print(line, soft_wrap=True)

    say(opening)
    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TextColumn("elapsed")
    with Progress(
        *columns, console=console, transient=True, refresh_per_second=2, disable=not console.is_terminal
    ) as bar:
        task, tenths = bar.add_task("", total=steps), 0

        def advance(done: float) -> None:
            nonlocal tenths
            bar.update(task, completed=done)
            if not console.is_terminal and int(10 * done / steps) > tenths:
                tenths = int(10 * done / steps)
                say(f"[{'#' * tenths:10}] {10 * tenths} %")

        yield advance, say
