"""A progress bar on standard error, or a line for each tenth where that is not a terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


def plain_console(stderr: bool = False) -> Console:
    """A user's text is never read as markup, and a table that goes to a file is never folded."""
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 400
    return Console(stderr=stderr, force_jupyter=False, markup=False, highlight=False, emoji=False, width=width)


@contextlib.contextmanager
def progress(
    opening: str, steps: int, bar: bool = True, shown: bool = True
) -> Iterator[tuple[Callable[[float], None], Callable[[str], None]]]:
    """Without the `bar` only lines are written, which leaves the terminal to a debugger."""
    console = plain_console(stderr=True)
    live = shown and bar and console.is_terminal

    def say(line: str) -> None:
        if shown:
            console.print(line, soft_wrap=True)

    say(opening)
    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TextColumn("elapsed")
    with Progress(*columns, console=console, transient=True, refresh_per_second=2, disable=not live) as meter:
        task, tenths = meter.add_task("", total=steps), 0

        def advance(done: float) -> None:
            nonlocal tenths
            meter.update(task, completed=done)
            if not live and int(10 * done / steps) > tenths:
                tenths = int(10 * done / steps)
                line = f"[{'#' * tenths:10}] {10 * tenths} %"
                if shown and "ipykernel" in sys.modules:
                    print(f"\r{line}", end="\n" * (tenths == 10), file=sys.stderr, flush=True)
                else:
                    say(line)

        yield advance, say
