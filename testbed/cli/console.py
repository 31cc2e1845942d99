"""What a study prints: progress on standard error, results on standard output."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from testbed.harness import Attempt, expected_s

if TYPE_CHECKING:
    from testbed.analysis.results import Results
    from testbed.report.tables import Table as Shown

_MOST_ROWS = 40


def _console(stderr: bool = False) -> Console:
    """A user's text is never read as markup, and a table that goes to a file is never folded."""
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 400
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


def outlook(attempts: list[Attempt], total: int) -> str:
    time_s = expected_s(attempts)
    words = f"{len(attempts)} run{'' if len(attempts) == 1 else 's'}"
    if len(attempts) < total:
        words += f" to do ({total - len(attempts)} already done)"
    if speeds := sorted({attempt.speed for attempt in attempts if attempt.speed}):
        words += f" at speed {speeds[0]:g}" + (f" to {speeds[-1]:g}" if len(speeds) > 1 else "")
    return f"{words}, expected to take about " + (f"{time_s:.0f} s" if time_s < 120 else f"{time_s / 60:.0f} min")


def list_runs(attempts: list[Attempt], total: int) -> None:
    for attempt in attempts:
        swept = "".join(f"  {key}={value}" for key, value in attempt.run.point.swept.items())
        print(f"{attempt.run.id}  seed={attempt.run.seed}{swept}")
    print(outlook(attempts, total))


@contextlib.contextmanager
def progress(opening: str, steps: int) -> Iterator[tuple[Callable[[float], None], Callable[[str], None]]]:
    console = _console(stderr=True)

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


def _print_table(console: Console, shown: "Shown") -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for position, word in enumerate(shown.header):
        table.add_column(
            word.replace(" (", "\n("), justify="left" if position < shown.labels else "right", overflow="fold"
        )
    for row in shown.rows[:_MOST_ROWS]:
        table.add_row(*row)
    console.print(table)
    if len(shown.rows) > _MOST_ROWS:
        console.print(f"... and {len(shown.rows) - _MOST_ROWS} more rows.")


def closing_table(results: "Results", out: Path) -> None:
    from testbed.report import findings, tables

    console = _console()
    _print_table(console, tables.main_table(results))
    for table in tables.differences(results):
        console.print(f"\n{table.title}")
        _print_table(console, table)
    for line in [
        *findings.cautions(results),
        "",
        f"Results: {out.absolute()}",
        f"Report:  {out.absolute() / 'report.html'}",
    ]:
        console.print(line, soft_wrap=True)
